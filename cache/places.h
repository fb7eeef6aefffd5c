/* For analysis: where cached blocks stand in the policy's queues. It walks the whole cache. */
#pragma once

#include "cache/cache.h"

struct cache_place {
	uint32_t queue; /* a number for each of the policy's lists; 0 for none */
	uint32_t depth; /* how many contents in it are newer */
};

/* A table for cache_place_of(), good until the cache changes, to be freed. NULL: no memory. */
struct cache_place *cache_places(const struct cache *cache);
struct cache_place cache_place_of(const struct cache_place *places,
				  const struct cache_volume *volume, uint64_t block);
