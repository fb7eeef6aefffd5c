/*
 * CACHE_LEARN reads the blocks that the map does not know into blank contents, which are never
 * published. So the policy hears of none, and nothing is evicted but to make room for one slice.
 */
#include <errno.h>

#include "cache/map.h"
#include "cache/transfer.h"

static void record(struct cache_request *request)
{
	struct cache_volume *volume = request->volume;

	for (uint64_t block = request->range.first; block < request->range.end; block++) {
		uint32_t content = request_block(request, block)->content;

		if (!content || request->error)
			continue;

		struct digest digest =
			content_at(volume->cache, content)->flags & CONTENT_INDEXED
				? digest_of_content(volume, content)
				: digest_of_bytes(volume, content_data(volume->cache, content));

		volume->counters.indexed_blocks++;
		map_observe(volume, block, &digest);
	}
	request_finish(request);
}

static void record_soon(struct cache_request *request)
{
	request_yield(request, record);
}

static void gather(struct cache_request *request)
{
	struct cache_volume *volume = request->volume;

	for (uint64_t block = request_advance(request); block < request->cursor; block++) {
		struct cache_block *entry = request_block(request, block);
		const struct address *address = address_find(volume, block);

		if (digest_known(pager_entry(volume, block)) || volume_inherits(volume, block))
			continue;
		entry->content = address ? content_hold(volume->cache, address->content)
					 : content_create(volume->cache);
		entry->pending = address ? PENDING_NONE : PENDING_STORE;
	}
	transfer_pending(request, STORE_READ, request->range.first, request->cursor,
			 transfer_ignored);
	request_await(request, record_soon);
}

void learn_begin(struct cache_request *request)
{
	struct cache_volume *volume = request->volume;

	request->length_bytes =
		MIN(request->length_bytes,
		    volume_offset(volume, request->range.end) - request->offset_bytes);
	if (volume->map) {
		pager_pin(request, request->range.first, request->range.end, gather);
	} else {
		request->error = -ENOENT;
		request_finish(request);
	}
}
