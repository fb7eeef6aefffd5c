/*
 * A write loads what it only partly replaces, turns each block into a content, and points the
 * address at it. A deferred write does that at once and leaves the block dirty. A direct write does
 * it when the store has the block, so the cache never shows bytes that the store has refused.
 */
#include "cache/write.h"

#include <errno.h>
#include <string.h>

#include "cache/group.h"
#include "cache/map.h"
#include "cache/read.h"
#include "cache/reclaim.h"
#include "cache/sync.h"
#include "cache/transfer.h"
#include "cache/twin.h"
#include "cache/writeback.h"

static uint64_t *event_counter(struct cache_counters *counters, const struct cache_event *event,
			       bool content_hit)
{
	if (event->outcome == CACHE_SILENT)
		return &counters->silent_writes;
	if (event->outcome == CACHE_MISS)
		return content_hit ? &counters->unmapped_write_content_hits
				   : &counters->unmapped_write_content_misses;
	if (event->orphans)
		return &counters->private_writes;
	return content_hit ? &counters->shared_write_content_hits
			   : &counters->shared_write_content_misses;
}

static struct address *commit(struct cache_request *request, uint64_t block,
			      struct address *address)
{
	struct cache_volume *volume = request->volume;
	struct cache_block *entry = request_block(request, block);
	bool content_hit = entry->content == CONTENT_ZERO ||
			   content_at(volume->cache, entry->content)->first_address;
	struct cache_event event = { .request = request,
				     .block = block,
				     .content = entry->content };

	if (address) {
		event.old_content = address->content;
		request->grouped |= address->joins_previous || address->joins_next;
		if (address->content == entry->content)
			entry->outcome = CACHE_SILENT;
		else
			event.orphans = !address_is_shared(address);
		address_point(volume->cache, address, entry->content);
	} else {
		entry->outcome = CACHE_MISS;
		address = address_add(volume, block, entry->content);
	}
	event.address = address->key;
	event.history = &address->history;
	event.outcome = entry->outcome;
	++*event_counter(&volume->counters, &event, content_hit);
	if (volume->observer)
		volume->observer->write(volume->observer, &event);
	return address;
}

static void stored(struct cache_request *request, uint64_t first, uint64_t end, int error)
{
	struct cache_volume *volume = request->volume;

	if (error)
		sync_doubt(request);
	for (uint64_t block = first; block < end; block++) {
		struct address *address = address_find(volume, block);

		if (error) {
			if (address)
				writeback_distrust(volume, address);
		} else if (sync_failed_during(request)) {
			writeback_mark_dirty(volume, commit(request, block, address));
		} else {
			sync_mark_written(volume, commit(request, block, address));
		}
	}
}

/* Where a block's part of the request lies in a buffer that holds all of it. */
static const char *part_of(const struct cache_request *request, const void *buffer, uint64_t block)
{
	uint64_t start_bytes = MAX(volume_offset(request->volume, block), request->offset_bytes);

	return (const char *)buffer + (start_bytes - request->offset_bytes);
}

/* The whole block as the write leaves it. Valid until the next call. */
static const void *new_bytes(const struct cache_request *request, uint64_t block)
{
	struct cache *cache = request->volume->cache;

	if (cache->config.tokens)
		return (const char *)request->data +
		       (block - request->range.first) * CACHE_TOKEN_BYTES;

	struct span span = request_span(request, block);
	const char *part = part_of(request, request->data, block);
	uint32_t old = request_block(request, block)->content;

	if (span.end - span.start == cache->payload_bytes && !(request->flags & CACHE_OR))
		return part;
	/* With nothing loaded, this is all of a short last block, which is padded with zeros. */
	memcpy(cache->scratch, content_data(cache, old ? old : CONTENT_ZERO), cache->payload_bytes);
	if (request->flags & CACHE_OR)
		for (size_t i = span.start; i < span.end; i++)
			cache->scratch[i] = (char)(cache->scratch[i] | part[i - span.start]);
	else
		memcpy(cache->scratch + span.start, part, span.end - span.start);
	return cache->scratch;
}

/* Of a block that a write leaves as it was: whether every promise holds without storing it. */
static bool may_skip(const struct cache_request *request, const struct address *address)
{
	const struct cache_volume *volume = request->volume;

	if (address->state == ADDRESS_CLEAN)
		return sync_trusts_store(volume);
	return !request->direct || !(address_is_dirty(address) || volume->sync.recovering);
}

/* The object is looked up only once some block of it turns out to have changed. */
struct lookup {
	bool done;
	struct twin twin;
};

static uint32_t new_content(struct cache_request *request, uint64_t block, uint32_t old,
			    struct lookup *lookup)
{
	struct cache_volume *volume = request->volume;
	const void *bytes = new_bytes(request, block);
	uint32_t content = content_if_equal(volume, bytes, old);

	if (content)
		return content;
	if (!lookup->done && group_admits(request)) {
		*lookup = (struct lookup){ true,
					   twin_find(request, block, request->cursor, new_bytes) };
		bytes = new_bytes(request, block);
	}
	content = content_if_equal(volume, bytes, twin_content(&lookup->twin, block));
	return content ? content : content_intern(volume, block, bytes);
}

static void write_block(struct cache_request *request, uint64_t block, struct lookup *lookup)
{
	struct cache_volume *volume = request->volume;
	struct cache *cache = volume->cache;
	struct cache_block *entry = request_block(request, block);
	struct address *address = address_resolve(volume, block);
	uint32_t old = address ? address->content : CONTENT_NONE;
	uint32_t content = new_content(request, block, old, lookup);

	if (entry->content)
		content_release(cache, entry->content);
	entry->content = content;
	if (volume->map)
		address = map_write(volume, block, content, address);
	if (address && content == address->content && may_skip(request, address)) {
		request->needs_sync |= address->state != ADDRESS_CLEAN;
		commit(request, block, address);
	} else if (request->direct) {
		request->needs_sync = true;
		entry->pending = PENDING_STORE;
	} else {
		if (address && address_volume(cache, address) != volume)
			address = NULL;
		writeback_mark_dirty(volume, commit(request, block, address));
	}
	/* Afterwards, because a silent write or a duplicate needs no room. */
	if (reclaim_needed(cache, 0))
		reclaim_for(cache, 1);
}

static void write_end(struct cache_request *request)
{
	if (request->volume->cache->config.group_bytes && !request->error)
		group_accessed(request);
	if (request->durable && request->needs_sync && !request->error)
		sync_wait(request, request_finish);
	else
		request_finish(request);
}

static void write_slice(struct cache_request *request)
{
	if (request->error) {
		request_await(request, request_finish);
		return;
	}

	uint64_t first = request_advance(request);
	struct lookup lookup = { 0 };

	address_prefetch(request->volume, first, request->cursor);
	for (uint64_t block = first; block < request->cursor; block++)
		write_block(request, block, &lookup);
	if (request->direct)
		transfer_pending(request, STORE_WRITE, first, request->cursor, stored);
	request_continue(request, write_slice, write_end);
}

static void compare_block(struct cache_request *request, uint64_t block)
{
	struct span span = request_span(request, block);
	const char *expected = part_of(request, request->expected, block);
	const char *actual =
		content_data(request->volume->cache, request_block(request, block)->content) +
		span.start;

	if (!memcmp(expected, actual, span.end - span.start))
		return;
	while (*expected == *actual++)
		expected++;
	request->mismatch_bytes = (uint32_t)(expected - (const char *)request->expected);
	request->error = -EILSEQ;
}

static void compare_slice(struct cache_request *request)
{
	for (uint64_t block = request_advance(request); block < request->cursor; block++)
		if (!request->error)
			compare_block(request, block);
	request_continue(request, compare_slice, write_slice);
}

static bool reads_all(const struct cache_request *request)
{
	return request->expected || request->flags & CACHE_OR;
}

/* An inherited block is read to see if the write leaves it so, since that saves space for good. */
static bool needs_old(const struct cache_request *request, uint64_t block)
{
	return reads_all(request) || !request_covers(request, block) ||
	       volume_inherits(request->volume, block);
}

static void load_slice(struct cache_request *request)
{
	read_slice(request, needs_old);
	request_continue(request, load_slice, request->expected ? compare_slice : write_slice);
}

request_step *write_plan(struct cache_request *request)
{
	const struct cache_volume *volume = request->volume;
	bool crowded = sync_crowded(volume);

	/* The store is taking nothing off our hands, and there is no room to keep more. */
	if (crowded && volume->sync.failing) {
		request->error = volume->sync.error;
		return request_finish;
	}
	/* A textbook cache can evict any block, so it must hold none back. */
	request->durable =
		request->flags & CACHE_FUA || crowded || volume->cache->config.textbook_blocks;
	request->direct = request->durable || !volume->config.write_back || writeback_full(volume);
	if (request->direct)
		request->range.uses |= RANGE_STORE;
	return volume->map ? map_write_begin : write_first_step(request);
}

request_step *write_first_step(const struct cache_request *request)
{
	const struct cache_volume *volume = request->volume;

	if (reads_all(request) || volume->config.base ||
	    (request->offset_bytes | request->length_bytes) &
		    (volume->cache->config.block_bytes - 1))
		return load_slice;
	return write_slice;
}
