/*
 * A replacement policy orders the contents that have an address. It need not know which are pinned
 * or dirty: the cache removes such a victim, and restores it once it is free.
 */
#pragma once

#include "cache/lineup.h"

/* From `victim`: it has done a step of its search, and should be asked again. */
enum { POLICY_NOT_YET = CONTENT_ZERO };

struct policy {
	void (*insert)(struct policy *policy, uint32_t id);
	void (*touch)(struct policy *policy, uint32_t id);
	/* The content to evict next, which stays until removed; CONTENT_NONE if there is none. */
	uint32_t (*victim)(struct policy *policy, bool hurry);
	/* It is `evicted` if it goes for want of room. */
	void (*remove)(struct policy *policy, uint32_t id, bool evicted);
	/* Takes back a removed victim, as the next to go. */
	void (*restore)(struct policy *policy, uint32_t id);
	/* Optional: gives back the memory that remembers evicted contents. */
	void (*forget)(struct policy *policy);
	void (*destroy)(struct policy *policy);
};

/* NULL when out of memory. */
struct policy *lru_create(struct cache *cache);
struct policy *arc_create(struct cache *cache);
struct policy *s3fifo_create(struct cache *cache);

/* How many contents fit. That varies with what else takes memory, so a full cache's count serves.
 */
static inline uint32_t policy_capacity(const struct cache *cache)
{
	return MIN(cache->content_count, cache->content_limit);
}
