/*
 * Eviction frees frames all over the arena, and freeing those one by one would break up its huge
 * pages. So what is left is moved below a ceiling, and the rest goes back in one piece.
 */
#include "cache/shrink.h"

#include "cache/content.h"

/* Room for requests in flight, so that they do not keep landing above the ceiling. */
enum { HEADROOM_BYTES = 8 << 20 };

void shrink_begin(struct cache *cache)
{
	uint32_t ceiling = cache->frame_limit + (HEADROOM_BYTES >> cache->block_shift);

	cache->shrink = (struct shrink){
		.wanted = true, .used = cache->arena.used + (HEADROOM_BYTES >> cache->block_shift)
	};
	arena_set_ceiling(&cache->arena, ceiling);
}

/* Moves page number `page` of all the arrays together. False past the last. */
static bool lower_page(struct cache *cache, uint32_t page)
{
	for (struct list *node = cache->arena.arrays.next; node != &cache->arena.arrays;
	     node = node->next) {
		struct array *array = container_of(node, struct array, link);

		if (page < array->pages) {
			arena_lower(&cache->arena, &array->frames[page]);
			return true;
		}
		page -= array->pages;
	}
	return false;
}

static bool lower_content(struct cache *cache, uint32_t id)
{
	if (id >= cache->contents.count)
		return false;

	struct content *content = content_at(cache, id);

	if (content->first_address && !content->holds && !(content->flags & CONTENT_DELTA))
		arena_lower(&cache->arena, &content->frame);
	return true;
}

bool shrink_slice(struct cache *cache)
{
	struct shrink *shrink = &cache->shrink;

	if (!shrink->wanted || shrink->waiting)
		return false;
	if (arena_tidy(&cache->arena))
		return true;
	if (cache->arena.touched <= cache->arena.ceiling) {
		*shrink = (struct shrink){ 0 };
		arena_set_ceiling(&cache->arena, cache->arena.capacity);
		return false;
	}
	for (unsigned i = 0; i < SLICE_BLOCKS; i++) {
		if (lower_page(cache, shrink->page)) {
			shrink->page++;
		} else if (!lower_content(cache, shrink->content++)) {
			*shrink = (struct shrink){ .wanted = true, .waiting = true };
			return false;
		}
	}
	return true;
}
