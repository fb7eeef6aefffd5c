#include "cache/twin.h"

#include "cache/group.h"

enum { BLOCKS_PER_SLOT = 8 };

/* It may be stale, which costs only a comparison. */
struct sighting {
	uint32_t tag;
	uint64_t key __attribute__((packed, aligned(4)));
};

bool twins_init(struct cache *cache)
{
	return array_init(&cache->sightings, &cache->arena, sizeof(struct sighting));
}

void twins_destroy(struct cache *cache)
{
	array_destroy(&cache->sightings);
}

void twins_fit(struct cache *cache)
{
	array_fit(&cache->sightings, cache->capacity_blocks / BLOCKS_PER_SLOT + 1);
}

struct twin twin_find(const struct cache_request *request, uint64_t first, uint64_t end,
		      const void *(*bytes_of)(const struct cache_request *request, uint64_t block))
{
	struct cache_volume *volume = request->volume;
	const struct cache *cache = volume->cache;
	uint64_t hash = 0;

	if (end - first < 2 || !group_admits(request) || cache->config.index != CACHE_INDEX_CONTENT)
		return (struct twin){ 0 };
	for (uint64_t block = first; block < end; block++)
		hash = table_mix(hash + content_hash(volume, bytes_of(request, block)));
	volume->counters.content_lookups++;

	struct sighting *slot = array_slot(&cache->sightings, (uint32_t)hash);
	struct sighting seen = *slot;
	uint64_t id = seen.key >> ADDRESS_BLOCK_BITS;
	const struct cache_volume *other = id < cache->volume_slots ? cache->volumes[id] : NULL;

	*slot = (struct sighting){ (uint32_t)(hash >> 32), address_key(volume, first) };
	if (seen.tag != slot->tag || !other ||
	    other->config.share_group != volume->config.share_group)
		return (struct twin){ 0 };
	volume->counters.group_twins++;
	return (struct twin){ other, seen.key - address_key(other, first) };
}

uint32_t twin_content(const struct twin *twin, uint64_t block)
{
	if (!twin->volume || block + twin->shift >= volume_blocks(twin->volume))
		return CONTENT_NONE;

	const struct address *address = address_resolve(twin->volume, block + twin->shift);

	return address ? address->content : CONTENT_NONE;
}
