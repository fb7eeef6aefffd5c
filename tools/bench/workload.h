/*
 * What is sent to one LUN: which block is next, whether it is read or written, and what it should
 * then hold. A block here is one request's worth of the LUN.
 */
#pragma once

#include "tools/bench/access.h"
#include "tools/bench/options.h"
#include "tools/bench/session.h"

#define WORKLOAD_UNKNOWN UINT64_MAX /* as a task's version: the read cannot be checked */

struct workload {
	const struct bench_options *options;
	uint32_t sector_bytes;
	uint64_t blocks;
	struct zipf zipf;
	uint64_t random;
	uint64_t first_version; /* random, so that no two runs write the same data */
	uint64_t writes;
	uint32_t *stamps; /* by block, when writes are verified */
};

/* One connection's place in its share of the blocks. */
struct cursor {
	uint64_t next, end;
};

/* Returns NULL, or why this LUN does not suit the options. */
const char *workload_init(struct workload *workload, const struct bench_options *options,
			  uint64_t sectors, uint32_t sector_bytes);
void workload_destroy(struct workload *workload);
struct cursor workload_share(const struct workload *workload, uint64_t connection);

/* Each of these fills in a task, or returns false when the cursor has none left. */
bool workload_next(struct workload *workload, struct cursor *cursor, struct task *task);
bool workload_next_read_back(struct workload *workload, struct cursor *cursor, struct task *task);
void workload_done(struct workload *workload, const struct task *task);
