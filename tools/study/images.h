/* The contents of raw disk images, counted. Memory grows with the distinct contents alone. */
#pragma once

#include <jansson.h>

#include "target/trace/map.h"
#include "tools/progress.h"

struct image {
	const char *path;
	uint64_t bytes;
	uint64_t data_blocks; /* those that are not all zeros */
	uint64_t contents;
	uint64_t own_contents; /* that no other image has */
};

/* Fill in the first part, and zero the rest. */
struct images {
	struct image *list;
	uint32_t count;
	uint32_t block_bytes;
	bool raw; /* take even an image that starts as a container format does */

	struct map contents;
	struct progress progress;
	uint64_t done_bytes;
	char fault[80];
};

/* Reads them all. Returns NULL, or what went wrong with `*failed`. */
const char *images_read(struct images *images, const struct image **failed);
/* As docs/studying.md describes it. NULL when out of memory. */
json_t *images_json(const struct images *images);
