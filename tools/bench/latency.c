#include "tools/bench/latency.h"

#include "cache/list.h"

enum { STEPS = 1 << LATENCY_STEP_BITS };

/* A bucket's number is a small floating-point form of its durations: exponent, then top bits. */
void latency_add(struct latency *latency, uint64_t duration_ns)
{
	unsigned shift = (unsigned)(63 - LATENCY_STEP_BITS - __builtin_clzll(duration_ns | STEPS));

	latency->buckets[shift * STEPS + (duration_ns >> shift)]++;
	latency->count++;
	latency->total_ns += duration_ns;
	latency->max_ns = MAX(latency->max_ns, duration_ns);
}

static uint64_t bucket_end_ns(uint64_t bucket)
{
	uint64_t shift = bucket < STEPS ? 0 : bucket / STEPS - 1;

	return ((bucket - shift * STEPS + 1) << shift) - 1;
}

uint64_t latency_percentile_ns(const struct latency *latency, double percent)
{
	uint64_t seen = 0;

	for (size_t bucket = 0; bucket < ARRAY_SIZE(latency->buckets); bucket++) {
		seen += latency->buckets[bucket];
		if (seen && (double)seen * 100 >= (double)latency->count * percent)
			return MIN(bucket_end_ns(bucket), latency->max_ns);
	}
	return 0;
}
