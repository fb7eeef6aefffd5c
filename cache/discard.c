/*
 * A discard is made durable before the cache forgets the range. Nothing would be left from which to
 * repeat it if a later flush of the store failed.
 */
#include <string.h>

#include "cache/map.h"
#include "cache/sync.h"
#include "cache/transfer.h"
#include "cache/volume.h"
#include "cache/write.h"
#include "cache/writeback.h"

/* The rest of the block exists only here, so it stays, with the discarded part zeroed. */
static void zero_part(struct cache_request *request, struct address *address)
{
	struct cache_volume *volume = request->volume;
	struct cache *cache = volume->cache;
	struct span span = request_span(request, address_block(address));

	if (cache->config.tokens)
		return;
	memcpy(cache->scratch, content_data(cache, address->content), cache->payload_bytes);
	memset(cache->scratch + span.start, 0, span.end - span.start);

	uint64_t block = address_block(address);
	uint32_t content = content_intern(volume, block, cache->scratch);

	address_remove(cache, address, true);
	writeback_mark_dirty(volume, address_add(volume, block, content));
	content_release(cache, content);
}

static void forget(struct cache_request *request, struct address *address)
{
	if (request->error)
		writeback_distrust(request->volume, address);
	else if (address_is_dirty(address) && !request_covers(request, address_block(address)))
		zero_part(request, address);
	else
		address_remove(request->volume->cache, address, true);
}

static void sweep_blocks(struct cache_request *request)
{
	for (uint64_t block = request_advance(request); block < request->cursor; block++) {
		struct address *address = address_find(request->volume, block);

		if (address)
			forget(request, address);
	}
	if (request->cursor < request->range.end)
		request_yield(request, sweep_blocks);
	else
		request_finish(request);
}

/* Downwards, because an address only ever moves down, into a gap: none can be missed. */
static void sweep_addresses(struct cache_request *request)
{
	struct cache *cache = request->volume->cache;
	uint64_t first_key = address_key(request->volume, request->range.first);
	uint64_t blocks = request->range.end - request->range.first;

	request->cursor = MIN(request->cursor, cache->addresses.count);
	for (unsigned i = 0; i < SLICE_ENTRIES && request->cursor > 1; i++) {
		struct address *address = address_at(cache, (uint32_t)--request->cursor);

		if (address->key - first_key < blocks)
			forget(request, address);
	}
	cache->work += SLICE_ENTRIES;
	if (request->cursor > 1)
		request_yield(request, sweep_addresses);
	else
		request_finish(request);
}

static void sweep(struct cache_request *request)
{
	uint32_t addresses = request->volume->cache->addresses.count;

	if (request->error)
		sync_doubt(request);
	if (request->range.end - request->range.first <= addresses) {
		sweep_blocks(request);
	} else {
		request->cursor = addresses;
		sweep_addresses(request);
	}
}

static void discarded(struct cache_request *request)
{
	if (request->error)
		sweep(request);
	else
		sync_wait(request, sweep);
}

void discard_begin(struct cache_request *request)
{
	transfer_range(request, STORE_DISCARD);
	request_await(request, discarded);
}

void forget_begin(struct cache_request *request)
{
	struct cache_volume *volume = request->volume;

	request->offset_bytes = 0;
	request->length_bytes = volume->size_bytes;
	request->range.end = volume_blocks(volume);
	if (volume_idle_but_one(volume) && volume->map) {
		map_forget(request);
	} else if (volume_idle_but_one(volume)) {
		/* With these empty, nothing can start while the sweep takes its turns. */
		volume_reset(volume);
		sweep(request);
	} else {
		request_sleep(request, &volume->forgetting, forget_begin);
	}
}
