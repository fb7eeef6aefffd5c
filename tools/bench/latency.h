/* A histogram of durations whose buckets are under 1% wide. Zero it to begin. */
#pragma once

#include <stdint.h>

enum { LATENCY_STEP_BITS = 7 };

struct latency {
	uint64_t count;
	uint64_t total_ns;
	uint64_t max_ns;
	uint64_t buckets[(65 - LATENCY_STEP_BITS) << LATENCY_STEP_BITS];
};

void latency_add(struct latency *latency, uint64_t duration_ns);
/* A duration that `percent` of the samples did not exceed; 0 if there are none. */
uint64_t latency_percentile_ns(const struct latency *latency, double percent);
