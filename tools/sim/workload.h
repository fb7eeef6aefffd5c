/*
 * Inside the simulator: a trace, made ready to be run many times.
 *
 * A cache that reads ahead, or under a partial write, needs content that the trace shows only
 * later. So loading notes what each block held at first, and each run tracks the changes itself.
 */
#pragma once

#include <stdio.h>

#include "target/trace/blocks.h"
#include "target/trace/buffer.h"
#include "target/trace/map.h"
#include "tools/sim/sim.h"

enum { MAX_TOKENS = CACHE_MAX_REQUEST_BYTES / TRACE_SECTOR_BYTES + 1 }; /* of a step */

enum {
	STEP_COMMAND = 0x80, /* it costs only bus traffic */
	STEP_LOAD,	     /* no request: it only shows content */
};

/* Beside the cache's flags. */
enum {
	STEP_CHANGES = 1 << 5, /* its tokens differ from what the blocks held before */
	STEP_SILENT = 1 << 6,  /* a write that is known to have changed nothing */
	STEP_PARTIAL = 1 << 7, /* a read whose tokens stand for parts of blocks */
	STEP_FLAGS = STEP_CHANGES | STEP_SILENT | STEP_PARTIAL,
};

/* One entry of the spool. A token for each block follows, if `token_count` is not 0. */
struct step {
	uint64_t offset_bytes, length_bytes;
	uint32_t header_bytes, wire_bytes;
	uint16_t token_count;
	uint16_t device;
	uint8_t op;	     /* an enum cache_op, or one of those above */
	uint8_t flags;	     /* the cache's */
	uint16_t elapsed_ms; /* since the step before; a longer pause changes nothing more */
};

struct workload_device {
	struct trace_device facts; /* without the name */
	uint64_t end_bytes;	   /* of the furthest request */
};

struct first_content {
	uint64_t address;
	struct trace_digest token;
	uint64_t latest; /* enough of the latest token to notice a change */
};

struct base_content {
	uint64_t block;
	struct trace_digest token;
};

struct sim_workload {
	uint32_t block_bytes;
	FILE *spool;
	uint64_t spool_bytes;
	struct buffer steps;   /* not yet in the spool */
	struct buffer devices; /* of struct workload_device */
	struct map first_contents;
	bool overlays;
	struct map base_contents;
	struct block_file blocks; /* the bytes behind the tokens, if the trace has them */
	uint64_t time_ms;
};

static inline size_t workload_device_count(const struct sim_workload *workload)
{
	return workload->devices.bytes / sizeof(struct workload_device);
}

static inline struct workload_device *workload_device(const struct sim_workload *workload,
						      size_t index)
{
	return (struct workload_device *)workload->devices.data + index;
}

static inline const struct trace_digest *step_tokens(const struct step *step)
{
	return (const struct trace_digest *)(step + 1);
}

static inline size_t step_bytes(const struct step *step)
{
	return sizeof(*step) + step->token_count * sizeof(struct trace_digest);
}

static inline uint64_t step_address(const struct sim_workload *workload, const struct step *step)
{
	return trace_address(step->device,
			     /* NOLINTNEXTLINE(clang-analyzer-core.Undefined*): steps are whole */
			     step->offset_bytes >> __builtin_ctz(workload->block_bytes));
}

/* The content of a block that the trace never shows: like no other. */
static inline struct trace_digest workload_unknown_token(uint64_t address)
{
	return (struct trace_digest){ UINT64_MAX, address };
}

/* Moves on to the next whole step before `end`. NULL if there is none. */
static inline const struct step *next_step(const char **at, const char *end)
{
	const struct step *step = (const struct step *)*at;
	size_t left_bytes = (size_t)(end - *at);

	if (left_bytes < sizeof(*step) || left_bytes < step_bytes(step))
		return NULL;
	*at += step_bytes(step);
	return step;
}

/* Takes the whole steps among the bytes. Returns their length, or a negative errno. */
typedef ssize_t steps_taker(void *context, const char *start, const char *end);

/* Moves `steps` to the spool. 0 or a negative errno. */
int workload_flush(struct sim_workload *workload);
/*
 * Gives `take` all the spool, until it returns an error. This and the two kinds of run add
 * the bytes that they have passed to `*done_bytes` as they go.
 */
int workload_walk(const struct sim_workload *workload, steps_taker *take, void *context,
		  _Atomic uint64_t *done_bytes);
int optimal_run(const struct sim_workload *workload, struct sim_run *run,
		_Atomic uint64_t *done_bytes);
int workload_run(const struct sim_workload *workload, struct sim_run *run,
		 _Atomic uint64_t *done_bytes);
