/* The distinct blocks of a trace, in a temporary file and found by digest. Zero one to start. */
#pragma once

#include <stdio.h>

#include "target/trace/map.h"
#include "target/trace/record.h"

struct block_file {
	FILE *file;
	uint64_t bytes;
	struct map places;
};

/* These return 0 or a negative errno. Threads may get at the same time. */
int block_file_put(struct block_file *blocks, struct trace_digest digest, const void *data,
		   size_t bytes);
/* -ENOENT if it was never put. The zero digest is always known. */
int block_file_get(const struct block_file *blocks, struct trace_digest digest, void *data,
		   size_t bytes);
void block_file_clear(struct block_file *blocks);
