#include "cache/read.h"

#include <string.h>

#include "cache/group.h"
#include "cache/recall.h"
#include "cache/reclaim.h"
#include "cache/similar.h"
#include "cache/transfer.h"
#include "cache/twin.h"

enum { MAX_RUN_BLOCKS = 64 };

/* Accounts a block that will be sent, and returns the content to send. */
static uint32_t serve(struct cache_request *request, uint64_t block, struct address *address,
		      enum cache_outcome outcome)
{
	struct cache_volume *volume = request->volume;
	struct cache_event event = {
		.request = request,
		.block = block,
		.address = address->key,
		.history = &address->history,
		.content = address->content,
		.outcome = outcome,
	};

	volume->counters.read_hits += outcome == CACHE_HIT;
	volume->counters.readahead_hits += outcome == CACHE_READ_AHEAD;
	request->missed |= outcome == CACHE_MISS;
	request->grouped |= address->joins_previous || address->joins_next;
	if (volume->observer)
		volume->observer->read(volume->observer, &event);
	request_block(request, block)->outcome = (uint8_t)event.outcome;
	return event.content;
}

/* A run of unaligned reads comes back for the rest of a block. That is still one use. */
static bool resumes(const struct cache_request *request, uint64_t block)
{
	return block == request->range.first && request->run_first < block &&
	       request_span(request, block).start &&
	       !request->volume->cache->config.textbook_blocks;
}

void read_take_cached(struct cache_request *request, uint64_t block, struct address *address)
{
	struct cache *cache = request->volume->cache;
	uint32_t content = address->content;

	if (request->volume->tap && content < cache->memos.count)
		__builtin_prefetch(array_at(&cache->memos, content));
	if (request_is_read(request)) {
		/* Being loaded ahead was this same use, and the policy has heard of it. */
		if (!address->ahead && !resumes(request, block))
			content_touch(cache, content);
		content = serve(request, block, address,
				address->ahead ? CACHE_READ_AHEAD : CACHE_HIT);
		address->used = true;
		address->ahead = false;
	}
	request_block(request, block)->content = content_hold(cache, content);
	if (cache->config.delta && request_is_read(request)) {
		request->volume->counters.delta_hits +=
			!!(content_at(cache, content)->flags & CONTENT_DELTA);
		similar_used(cache, content);
	}
}

void cache_expect(const struct cache_volume *volume, uint64_t block, unsigned stage)
{
	const struct cache *cache = volume->cache;
	uint64_t key = address_key(volume, block);
	const uint32_t *link = table_bucket(&cache->address_table, address_hash(cache, key));

	for (; stage && *link; stage--) {
		const struct address *address = address_at(cache, *link);

		if (stage > 1 && address->key == key) {
			__builtin_prefetch(content_at(cache, address->content));
			return;
		}
		link = &address->chain;
	}
	__builtin_prefetch(link);
}

static const void *loaded_bytes(const struct cache_request *request, uint64_t block)
{
	return content_data(request->volume->cache, request_block(request, block)->content);
}

static void take_loaded(struct cache_request *request, struct cache_volume *owner, uint64_t block,
			uint32_t likely)
{
	struct cache_volume *volume = request->volume;
	struct cache_block *entry = request_block(request, block);
	uint32_t blank = entry->content;

	entry->content = content_publish(volume, block, blank, likely);
	entry->outcome = CACHE_MISS;
	if (entry->content == blank)
		volume->counters.read_miss_content_misses++;
	else
		volume->counters.read_miss_content_hits++;

	struct address *address = address_add(owner, block, entry->content);

	address->ahead = request->ahead;
	volume->counters.readahead_blocks += request->ahead;
	if (volume->tap)
		volume->tap->loaded(volume->tap, block, entry->content);
	if (request_is_read(request))
		serve(request, block, address, CACHE_MISS);
}

void read_loaded(struct cache_request *request, uint64_t first, uint64_t end, int error)
{
	struct cache_volume *owner = request->volume;
	const struct cache *cache = owner->cache;
	size_t last_bytes = volume_offset(owner, end) - volume_offset(owner, end - 1);

	if (error)
		return;
	if (last_bytes < cache->payload_bytes)
		memset(content_data(cache, request_block(request, end - 1)->content) + last_bytes,
		       0, cache->payload_bytes - last_bytes);

	struct twin twin = twin_find(request->asker, first, end, loaded_bytes);

	for (uint64_t block = first; block < end; block++)
		take_loaded(request->asker, owner, block, twin_content(&twin, block));
}

void read_from_store(struct cache_request *request, uint64_t first, uint32_t count)
{
	struct cache *cache = request->volume->cache;

	reclaim_for(cache, count);
	for (uint64_t block = first; block < request->cursor; block++)
		if (request_block(request, block)->pending == PENDING_STORE)
			request_block(request, block)->content = content_create(cache);
	transfer_pending(request, STORE_READ, first, request->cursor, read_loaded);
}

void read_slice(struct cache_request *request,
		bool (*wanted)(const struct cache_request *request, uint64_t block))
{
	uint64_t first = request_advance(request);
	uint32_t own = 0, inherited = 0;

	address_prefetch(request->volume, first, request->cursor);
	for (uint64_t block = first; block < request->cursor; block++) {
		if (wanted && !wanted(request, block))
			continue;

		struct address *address = address_resolve(request->volume, block);

		if (address) {
			read_take_cached(request->asker, block, address);
		} else if (volume_inherits(request->volume, block)) {
			request_block(request, block)->pending = PENDING_BASE;
			inherited++;
		} else {
			request_block(request, block)->pending = PENDING_STORE;
			own++;
		}
	}
	/* Only now, so that making room cannot evict what this request was about to hit. */
	if ((own || inherited) && group_admits(request) && request_is_read(request))
		group_missed(request);
	if (own && request->volume->map)
		recall_pending(request, first);
	else if (own)
		read_from_store(request, first, own);
	if (inherited)
		read_from_base(request, first, request->cursor);
}

static void read_end(struct cache_request *request)
{
	if (request_is_read(request) && !request->error) {
		request->volume->counters.read_request_hits += !request->missed;
		if (request->volume->cache->config.group_bytes)
			group_accessed(request);
	}
	request_finish(request);
}

void read_begin(struct cache_request *request)
{
	read_slice(request, NULL);
	request_continue(request, read_begin, read_end);
}

const void *cache_read_data(const struct cache_request *request, uint64_t at_bytes,
			    size_t *run_bytes)
{
	const struct cache *cache = request->volume->cache;
	size_t block_bytes = cache->config.block_bytes;
	uint64_t block = (request->offset_bytes + at_bytes) >> cache->block_shift;
	size_t skip_bytes = (request->offset_bytes + at_bytes) & (block_bytes - 1);
	const struct cache_block *entry = request_block(request, block);
	const char *data = content_data(cache, entry->content);
	size_t most = MIN(request->range.end - block, MAX_RUN_BLOCKS);
	size_t count = 1;

	if (cache->config.tokens) {
		*run_bytes = CACHE_TOKEN_BYTES;
		return data;
	}
	while (count < most &&
	       content_data(cache, entry[count].content) == data + count * block_bytes)
		count++;
	*run_bytes = MIN(count * block_bytes - skip_bytes, request->length_bytes - at_bytes);
	return data + skip_bytes;
}
