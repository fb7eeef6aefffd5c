/* What `deja bench` was asked to do. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "tools/url.h"

enum bench_pattern { BENCH_RANDOM, BENCH_SEQUENTIAL, BENCH_ZIPF };
enum bench_data { BENCH_NEW, BENCH_FIXED };

extern const char *const bench_pattern_names[];
extern const char *const bench_data_names[];

struct bench_options {
	struct url *urls; /* the caller frees it, whatever parsing returned */
	size_t url_count;
	const char *initiator;

	uint64_t request_bytes;
	uint64_t depth;	      /* on each connection */
	uint64_t connections; /* to each LUN */
	uint64_t span_bytes;  /* 0 for the whole LUN */
	unsigned pattern;
	double zipf_exponent;

	double write_percent;
	unsigned data;
	double duplicate_percent;
	uint64_t seed;

	double seconds; /* 0 for no limit */
	double timeout_seconds;
	bool once;
	bool flush;
	bool verify;
	bool destroy_data;
	bool json;
	bool help;
};

/* Returns false once it has said what is wrong. */
bool bench_parse_options(struct bench_options *options, int argc, char **argv);
void bench_print_help(void);
