/* How long commands take, from their arrival until their reply has been sent. */
#pragma once

#include <stdint.h>
#include <sys/param.h>

/* X(enumerator, label) */
#define LATENCY_KINDS(X)        \
	X(LATENCY_READ, "read") \
	X(LATENCY_WRITE, "write") X(LATENCY_FLUSH, "flush") X(LATENCY_OTHER, "other")

#define LATENCY_ENUMERATOR(name, label) name,

enum latency_kind { LATENCY_KINDS(LATENCY_ENUMERATOR) LATENCY_KIND_COUNT };

/* Each bucket's bound is twice the one before, and the last has none. */
enum { LATENCY_FIRST_BOUND_US = 16, LATENCY_BUCKETS = 22 };

struct latency_histogram {
	uint64_t buckets[LATENCY_BUCKETS];
	uint64_t sum_us;
};

static inline void latency_count(struct latency_histogram *histogram, uint64_t took_us)
{
	uint64_t steps = took_us ? (took_us - 1) / LATENCY_FIRST_BOUND_US : 0;
	int bucket = steps ? 64 - __builtin_clzll(steps) : 0;

	histogram->buckets[MIN(bucket, LATENCY_BUCKETS - 1)]++;
	histogram->sum_us += took_us;
}
