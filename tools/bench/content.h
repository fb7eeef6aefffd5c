/*
 * Incompressible data that is a function of its place on the disk and a version, so that any part
 * of it can be made again to check a read.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum { CONTENT_BLOCK_BYTES = 4096, CONTENT_POOL = 256 };

struct content {
	uint64_t noise[CONTENT_BLOCK_BYTES / sizeof(uint64_t)];
	uint64_t seed;
	double duplicate_share; /* of blocks, which take one of CONTENT_POOL contents */
};

void content_init(struct content *content, uint64_t seed, double duplicate_share);
void content_make(const struct content *content, uint64_t version, uint64_t offset_bytes,
		  uint8_t *to, size_t bytes);
/* How many leading bytes of `data` are what content_make() gives. */
size_t content_match(const struct content *content, uint64_t version, uint64_t offset_bytes,
		     const uint8_t *data, size_t bytes);
