#include "cache/places.h"

#include <stdlib.h>

#include "cache/address.h"

static bool heads_a_queue(const struct content *content)
{
	return content->first_address && !content->newer &&
	       !(content->flags & (CONTENT_FREE | CONTENT_PARKED));
}

struct cache_place *cache_places(const struct cache *cache)
{
	struct cache_place *places = calloc(cache->contents.count, sizeof(*places));

	for (uint32_t head = CONTENT_ZERO + 1; places && head < cache->contents.count; head++) {
		if (!heads_a_queue(content_at(cache, head)))
			continue;
		for (uint32_t id = head, depth = 0; id; id = content_at(cache, id)->older)
			places[id] = (struct cache_place){ head, depth++ };
	}
	return places;
}

struct cache_place cache_place_of(const struct cache_place *places,
				  const struct cache_volume *volume, uint64_t block)
{
	const struct address *address = address_resolve(volume, block);

	return places[address ? address->content : CONTENT_NONE];
}
