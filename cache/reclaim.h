/* Keeps data and metadata together within the cache's size. Any call may move addresses. */
#pragma once

#include "cache/core.h"

/* Evicts to make room for so many new blocks, but gives up before the loop would feel it. */
void reclaim_for(struct cache *cache, uint32_t blocks);
/* Catches up on what reclaim_for() left. True if there is more to do. */
bool reclaim_slice(struct cache *cache);

static inline bool reclaim_needed(const struct cache *cache, uint32_t blocks)
{
	return cache->arena.used + cache->token_arena.used + blocks > cache->frame_limit ||
	       cache->content_count > cache->content_limit;
}
