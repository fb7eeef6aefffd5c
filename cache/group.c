/* An object is a run of addresses that are joined to their neighbours, so it takes no memory. */
#include "cache/group.h"

#include "cache/read.h"

enum { LENGTH_BITS = 12, BLOCKS_PER_SLOT = 4 };

_Static_assert(CACHE_MAX_GROUP_BYTES / 512 < 1 << LENGTH_BITS, "a length fits beside its tag");

bool groups_init(struct cache *cache)
{
	return array_init(&cache->evicted_objects, &cache->arena, sizeof(uint32_t));
}

void groups_destroy(struct cache *cache)
{
	array_destroy(&cache->evicted_objects);
}

void groups_fit(struct cache *cache)
{
	array_fit(&cache->evicted_objects, cache->capacity_blocks / BLOCKS_PER_SLOT + 1);
}

static bool are_joined(const struct address *before, const struct address *after)
{
	return before && after && before->joins_next && after->joins_previous;
}

struct extent group_extent(const struct cache_volume *volume, uint64_t block)
{
	const struct address *start = address_resolve(volume, block);
	uint64_t most = group_blocks(volume->cache);
	struct extent object = { block, block + 1 };

	for (const struct address *at = start, *next;
	     at && at->joins_previous && object.end - object.first < most;
	     at = next, object.first--) {
		next = address_resolve(volume, object.first - 1);
		if (!are_joined(next, at))
			break;
	}
	for (const struct address *at = start, *next;
	     at && at->joins_next && object.end - object.first < most &&
	     object.end < volume_blocks(volume);
	     at = next, object.end++) {
		next = address_resolve(volume, object.end);
		if (!are_joined(at, next))
			break;
	}
	return object;
}

static void set_joins(const struct cache_volume *volume, struct extent extent, bool joined)
{
	for (uint64_t block = extent.first; block < extent.end; block++) {
		struct address *address = address_resolve(volume, block);

		if (address) {
			address->joins_previous = joined && block > extent.first;
			address->joins_next = joined && block + 1 < extent.end;
		}
	}
}

static void promote(struct cache_volume *volume, uint64_t first, uint64_t end)
{
	for (uint64_t block = first; block < end; block++) {
		struct address *address = address_resolve(volume, block);

		address->used = true;
		content_touch(volume->cache, address->content);
	}
}

void group_accessed(struct cache_request *request)
{
	struct cache_volume *volume = request->volume;
	const struct range *range = &request->range;
	struct extent run = { request->run_first, range->end };

	if (!group_admits(request)) {
		/* Its beginning passed for a small object until now. */
		if (range->first - run.first <= group_blocks(volume->cache))
			set_joins(volume, (struct extent){ run.first, range->first }, false);
		return;
	}
	if (run.end - run.first == 1 && !request->grouped)
		return;

	struct extent object = group_extent(volume, range->end - 1);

	volume->cache->work += object.end - object.first;
	if (object.first > run.first) {
		set_joins(volume, run, true);
	} else if (run.first == range->first && !request->missed &&
		   object.end - object.first > run.end - run.first) {
		/* The rest of a run is the same use, and does not count again. */
		promote(volume, object.first, run.first);
		promote(volume, run.end, object.end);
		volume->counters.group_promotions++;
	}
}

/* Overlays have their objects in common. */
static uint64_t object_hash(const struct cache_volume *volume, uint64_t first)
{
	return table_mix(address_key(volume->config.base ? volume->config.base : volume, first));
}

static uint32_t tag_of(uint64_t hash)
{
	return (uint32_t)(hash >> 32) >> LENGTH_BITS << LENGTH_BITS;
}

void group_evicted(struct cache_volume *volume, struct extent object)
{
	uint64_t hash = object_hash(volume, object.first);
	uint32_t *slot = array_slot(&volume->cache->evicted_objects, (uint32_t)hash);

	*slot = tag_of(hash) | (uint32_t)(object.end - object.first);
	volume->counters.group_evictions++;
}

void group_missed(struct cache_request *request)
{
	struct cache_volume *volume = request->volume;
	uint64_t hash = object_hash(volume, request->range.first);
	uint32_t *slot = array_slot(&volume->cache->evicted_objects, (uint32_t)hash);
	uint32_t length = *slot ^ tag_of(hash);

	if (length >> LENGTH_BITS)
		return;

	uint64_t end = MIN(request->range.first + length, volume_blocks(volume));

	*slot = 0;
	if (end > request->range.end && read_ahead_range(volume, request->range.end, end))
		volume->counters.group_loads++;
}
