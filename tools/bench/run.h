/* One run of the load generator, from login to logout. */
#pragma once

#include "tools/bench/latency.h"
#include "tools/bench/options.h"

struct bench_result {
	struct latency latency;
	uint64_t reads;
	uint64_t writes;
	uint64_t retries;
	uint64_t verified_bytes;
	double seconds; /* with the flush */
	double flush_seconds;
	double cpu_seconds; /* our own */
	bool interrupted;
};

/* Fills in a zeroed result. Returns false once it has said what went wrong. */
bool bench_run(const struct bench_options *options, struct bench_result *result);
