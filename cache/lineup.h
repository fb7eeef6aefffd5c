/* Contents in order of age, linked through their `newer` and `older`. */
#pragma once

#include "cache/content.h"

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
