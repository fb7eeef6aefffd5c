/*
 * A replacement policy orders the contents that have an address. It need not know which are pinned
 * or dirty: the cache removes such a victim, and restores it once it is free.
 */
#pragma once

#include "cache/lineup.h"

struct policy {
	void (*insert)(struct policy *policy, uint32_t id);
	void (*touch)(struct policy *policy, uint32_t id);
	/* The content to evict next, which stays until removed; CONTENT_NONE if there is none. */
	uint32_t (*victim)(struct policy *policy);
	void (*remove)(struct policy *policy, uint32_t id);
	/* Takes back a removed victim, as the next to go. */
	void (*restore)(struct policy *policy, uint32_t id);
	void (*destroy)(struct policy *policy);
};

/* NULL when out of memory. */
struct policy *lru_create(struct cache *cache);
