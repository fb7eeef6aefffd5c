/*
 * HCCache's object-indexed pool. One hash over a small object finds where an equal one was seen,
 * and each block is then compared with its twin there, in place of a lookup of its own.
 */
#pragma once

#include "cache/request.h"

struct twin {
	const struct cache_volume *volume; /* NULL if there is none */
	uint64_t shift;			   /* from a block of the object to its twin */
};

bool twins_init(struct cache *cache);
void twins_destroy(struct cache *cache);
/* Sizes its table for the cache's capacity. */
void twins_fit(struct cache *cache);

/* Looks up the request's blocks from `first` to `end`, and notes them for later ones. */
struct twin twin_find(const struct cache_request *request, uint64_t first, uint64_t end,
		      const void *(*bytes_of)(const struct cache_request *request, uint64_t block));
/* The content that the block probably equals, or CONTENT_NONE. */
uint32_t twin_content(const struct twin *twin, uint64_t block);
