/*
 * The window is half of what the stream has read
 * so far, so a stream that ends has wasted at most a third of its disk reads.
 */
#include "cache/address.h"
#include "cache/read.h"

enum {
	MIN_WINDOW_BYTES = 32 << 10,
	MAX_WINDOW_BYTES = 8 << 20,
	MAX_IN_FLIGHT_BYTES = 16 << 20,
};

static void ahead_done(struct cache_request *request)
{
	struct cache *cache = request->volume->cache;

	cache->ahead_blocks -= request->range.end - request->range.first;
	pool_put(&cache->pool, request, sizeof(*request));
}

bool read_ahead_range(struct cache_volume *volume, uint64_t first, uint64_t end)
{
	struct cache *cache = volume->cache;
	uint64_t limit = MIN((uint32_t)MAX_IN_FLIGHT_BYTES >> cache->block_shift,
			     cache->capacity_blocks / 8);

	if (cache->ahead_blocks + (end - first) > limit)
		return false;

	struct cache_request *request = pool_get(&cache->pool, sizeof(*request));

	if (!request)
		return false;
	*request = (struct cache_request){ .op = CACHE_PREFETCH, .done = ahead_done };
	request_init(request, volume, first, end, RANGE_CACHE);
	request->ahead = true;
	cache->ahead_blocks += end - first;
	request_enqueue(request, request_reserve(request) ? read_begin : request_finish);
	return true;
}

/* A stream through blocks that were cached all along needs no help. */
static bool comes_from_store(const struct cache_volume *volume, uint64_t block)
{
	const struct address *address = address_resolve(volume, block);

	return !address || address->ahead;
}

void read_ahead(struct cache_volume *volume, struct stream *stream)
{
	const struct cache *cache = volume->cache;
	uint64_t end = stream->end;
	uint64_t most =
		MIN((uint32_t)MAX_WINDOW_BYTES >> cache->block_shift, cache->capacity_blocks / 16);
	uint64_t window = MIN((end - stream->first) / 2, most);
	uint64_t goal = MIN(end + window, volume_blocks(volume));
	/* Topping up in pieces keeps the disk's requests large. */
	uint64_t piece = MIN(window / 2, SLICE_BLOCKS);

	stream->ahead_end = MAX(stream->ahead_end, end);
	if (window << cache->block_shift < MIN_WINDOW_BYTES ||
	    stream->ahead_end + piece > end + window || !comes_from_store(volume, end - 1))
		return;
	do {
		uint64_t next = MIN(stream->ahead_end + SLICE_BLOCKS, goal);

		if (next <= stream->ahead_end || !read_ahead_range(volume, stream->ahead_end, next))
			return;
		stream->ahead_end = next;
	} while (stream->ahead_end + piece <= goal);
}
