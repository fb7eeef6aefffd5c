/* Finds the contents that can be kept as deltas, and chooses their references (LPU). */
#pragma once

#include "cache/content.h"

bool similar_init(struct cache *cache);
void similar_destroy(struct cache *cache);
/* Sizes its tables for the cache's capacity. */
void similar_fit(struct cache *cache);

/* For a new, held content that is about to get its first address. */
void similar_arrived(struct cache_volume *volume, uint64_t block, uint32_t id);
/* For a hit. The content must be held. */
void similar_used(struct cache *cache, uint32_t id);
/* Whether the policy's victim is so popular that it should have another lap. Only once. */
bool similar_spares(struct cache *cache, uint32_t id);
