/*
 * Follows a few sequential streams in each volume. The window is half of what the stream has read
 * so far, so a stream that ends has wasted at most a third of its disk reads.
 */
#include "cache/address.h"
#include "cache/read.h"

enum {
	MIN_WINDOW_BYTES = 32 << 10,
	MAX_WINDOW_BYTES = 8 << 20,
	MAX_IN_FLIGHT_BYTES = 16 << 20,
};

/* The stream that a read continues; NULL if it starts one. */
static struct stream *follow(struct cache_volume *volume, uint64_t first, uint64_t end)
{
	struct stream *stalest = volume->streams;
	uint64_t now = volume->counters.read_requests;

	for (struct stream *stream = volume->streams; stream < volume->streams + STREAMS;
	     stream++) {
		/* Unaligned reads share a block with the one before. */
		if (stream->last_use && (first == stream->end || first + 1 == stream->end)) {
			stream->end = end;
			stream->last_use = now;
			return stream;
		}
		if (stream->last_use < stalest->last_use)
			stalest = stream;
	}
	*stalest = (struct stream){ .first = first, .end = end, .last_use = now };
	return NULL;
}

static void ahead_done(struct cache_request *request)
{
	struct cache *cache = request->volume->cache;

	cache->ahead_blocks -= request->range.end - request->range.first;
	pool_put(&cache->pool, request, sizeof(*request));
}

static bool load_ahead(struct cache_volume *volume, uint64_t first, uint64_t end)
{
	struct cache *cache = volume->cache;
	uint64_t limit = MIN(MAX_IN_FLIGHT_BYTES >> cache->block_shift, cache->capacity_blocks / 8);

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

void read_ahead(struct cache_volume *volume, uint64_t first, uint64_t end)
{
	const struct cache *cache = volume->cache;
	struct stream *stream = follow(volume, first, end);

	if (!stream)
		return;

	uint64_t most = MIN(MAX_WINDOW_BYTES >> cache->block_shift, cache->capacity_blocks / 16);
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

		if (next <= stream->ahead_end || !load_ahead(volume, stream->ahead_end, next))
			return;
		stream->ahead_end = next;
	} while (stream->ahead_end + piece <= goal);
}
