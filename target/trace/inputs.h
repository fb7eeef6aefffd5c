/* Inside the reader: the files that the user's paths stand for. */
#pragma once

#include "target/trace/buffer.h"
#include "target/trace/source.h"

struct input {
	struct source source; /* open while it has a stream */
	bool regular;	      /* it can be opened again */
	uint64_t size_bytes;
	size_t position; /* among the inputs */

	/* The reader's own. */
	uint32_t first_device;
	uint64_t first_ns;
	struct input *successor;
};

/* Appends a pointer to an input for each file, once, with a folder's in natural order. */
int inputs_find(struct catalog *catalog, char *const *paths, size_t count, struct buffer *inputs);
void inputs_free(struct buffer *inputs);

/* Opens it and reads its first record. Returns as trace_next() does. */
int input_open(struct input *input);
void input_close(struct input *input);
