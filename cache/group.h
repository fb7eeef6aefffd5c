/*
 * HCCache's small objects: the blocks of one request or sequential run, up to `group_bytes`. They
 * are loaded, promoted, evicted and written back together, since a request that misses one block
 * waits as long as one that misses all.
 */
#pragma once

#include "cache/address.h"
#include "cache/request.h"

struct extent {
	uint64_t first, end;
};

bool groups_init(struct cache *cache);
void groups_destroy(struct cache *cache);
/* Sizes its tables for the cache's capacity. */
void groups_fit(struct cache *cache);

/* For a read or write that has succeeded: makes its blocks an object, or promotes the one it is in.
 */
void group_accessed(struct cache_request *request);
/* For a read that has missed: loads the rest of an evicted object that began there. */
void group_missed(struct cache_request *request);
/* Notes the extent of an object that is being evicted. */
void group_evicted(struct cache_volume *volume, struct extent object);
/* The object that a cached block belongs to; just the block, if none. */
struct extent group_extent(const struct cache_volume *volume, uint64_t block);

static inline uint64_t group_blocks(const struct cache *cache)
{
	return cache->config.group_bytes >> cache->block_shift;
}

/* Whether the request is all or part of a small object. */
static inline bool group_admits(const struct cache_request *request)
{
	return request->range.end - request->run_first <= group_blocks(request->volume->cache);
}
