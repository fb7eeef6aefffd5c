#include "cache/directory.h"

#include <stdlib.h>

enum { HINTS_SHARE = 32, HEAT_SHARE = 128 };

struct directory *directory_create(struct cache *cache)
{
	struct directory *directory = calloc(1, sizeof(*directory));

	if (!directory)
		return NULL;
	list_init(&directory->scratches);
	if (array_init(&directory->hints, &cache->arena, DIRECTORY_WAYS * sizeof(struct hint)) &&
	    array_init(&directory->heat, &cache->arena, sizeof(struct heat))) {
		array_fit(&directory->hints, directory->hints.page_items);
		array_fit(&directory->heat, directory->heat.page_items);
		return directory;
	}
	directory_destroy(directory);
	return NULL;
}

void directory_destroy(struct directory *directory)
{
	if (!directory)
		return;
	array_destroy(&directory->heat);
	array_destroy(&directory->hints);
	free(directory);
}

/* What was in the table is then mostly in the wrong place, and so is forgotten. */
static bool approach(struct array *array, uint32_t pages)
{
	pages = MIN(MAX(pages, 1), INT32_MAX / array->page_items);
	if (array->pages < pages)
		array_fit(array, MIN(pages, array->pages + SLICE_BLOCKS) * array->page_items);
	else if (array->pages > pages)
		array_fit(array, (array->pages - MIN(array->pages - pages, SLICE_ENTRIES)) *
					 array->page_items);
	return array->pages != pages;
}

bool directory_fit(struct cache *cache)
{
	struct directory *directory = cache->directory;
	bool heated = !list_empty(&directory->scratches);

	return approach(&directory->hints, cache->capacity_blocks / HINTS_SHARE) ||
	       approach(&directory->heat, heated ? cache->capacity_blocks / HEAT_SHARE : 0);
}

static struct hint *ways_of(const struct cache_volume *volume, const struct digest *digest,
			    uint32_t *tag)
{
	uint64_t key = digest_key(volume->cache, volume->config.share_group, digest);

	*tag = (uint32_t)(key >> 32) | 1;
	return array_slot(&volume->cache->directory->hints, (uint32_t)key);
}

void directory_add(const struct cache_volume *volume, uint64_t block, const struct digest *digest,
		   uint32_t lap)
{
	struct hint hint = { .address = address_key(volume, block), .lap = lap };

	if (!digest_known(digest))
		return;

	struct hint *ways = ways_of(volume, digest, &hint.tag);
	struct hint *chosen = &ways[table_mix(hint.address + hint.tag) % DIRECTORY_WAYS];

	for (struct hint *way = ways; way < ways + DIRECTORY_WAYS; way++) {
		if (way->address == hint.address && way->tag) {
			chosen = way;
			break;
		}
		if (!way->tag)
			chosen = way;
	}
	*chosen = hint;
}

void directory_remove(const struct cache_volume *volume, uint64_t block,
		      const struct digest *digest)
{
	uint32_t tag;
	struct hint *ways = ways_of(volume, digest, &tag);

	for (struct hint *way = ways; way < ways + DIRECTORY_WAYS; way++)
		if (way->address == address_key(volume, block) && way->tag == tag)
			way->tag = 0;
}

unsigned directory_find(const struct cache_volume *volume, const struct digest *digest,
			struct hint found[DIRECTORY_WAYS])
{
	uint32_t tag;
	const struct hint *ways = ways_of(volume, digest, &tag);
	unsigned count = 0;

	for (unsigned i = 0; i < DIRECTORY_WAYS && digest_known(digest); i++)
		if (ways[i].tag == tag)
			found[count++] = ways[i];
	return count;
}

/* A newcomer wears the entry down, and takes it once that is cold. */
void directory_warm(const struct cache_volume *volume, uint64_t first, uint64_t end,
		    const struct digest *digest)
{
	uint64_t key = table_mix(digest_key(volume->cache, volume->id, digest));
	struct heat *heat = array_slot(&volume->cache->directory->heat, (uint32_t)key);
	struct heat now = { address_key(volume, first), (uint32_t)(key >> 32),
			    (uint16_t)(end - first), 1 };

	if (heat->tag == now.tag) {
		now.reads = (uint16_t)MIN(heat->reads + 1, UINT16_MAX);
	} else if (heat->reads > 1) {
		heat->reads--;
		return;
	}
	*heat = now;
}
