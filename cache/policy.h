/*
 * A replacement policy orders the contents that have an address. It need not know which are pinned
 * or dirty: the cache removes such a victim, and restores it once it is free.
 */
#pragma once

#include "cache/content.h"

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

/* Contents in order of age, through their `newer` and `older`. Zero it to begin. */
struct lineup {
	uint32_t newest, oldest;
	uint32_t count;
};

static inline void lineup_link(struct cache *cache, struct lineup *lineup, uint32_t id,
			       uint32_t newer, uint32_t older)
{
	struct content *content = content_at(cache, id);

	content->newer = newer;
	content->older = older;
	*(newer ? &content_at(cache, newer)->older : &lineup->newest) = id;
	*(older ? &content_at(cache, older)->newer : &lineup->oldest) = id;
	lineup->count++;
}

static inline void lineup_add_newest(struct cache *cache, struct lineup *lineup, uint32_t id)
{
	lineup_link(cache, lineup, id, CONTENT_NONE, lineup->newest);
}

static inline void lineup_add_oldest(struct cache *cache, struct lineup *lineup, uint32_t id)
{
	lineup_link(cache, lineup, id, lineup->oldest, CONTENT_NONE);
}

static inline void lineup_remove(struct cache *cache, struct lineup *lineup, uint32_t id)
{
	const struct content *content = content_at(cache, id);
	uint32_t newer = content->newer, older = content->older;

	*(newer ? &content_at(cache, newer)->older : &lineup->newest) = older;
	*(older ? &content_at(cache, older)->newer : &lineup->oldest) = newer;
	lineup->count--;
}
