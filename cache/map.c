#include "cache/map.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>

#include "cache/detour.h"
#include "cache/directory.h"
#include "cache/sync.h"
#include "cache/write.h"

bool cache_attach_map(struct cache_volume *volume, struct cache_map *map)
{
	struct cache *cache = volume->cache;

	assert(!volume->unfinished && !volume->map && cache->config.index == CACHE_INDEX_CONTENT);
	cache->digests = cache->digests ?: digests_create(cache);
	cache->pager = cache->pager ?: pager_create(cache);
	cache->claims = cache->claims ?: calloc(MAP_CLAIMS, sizeof(*cache->claims));
	if (!cache->digests || !cache->pager || !cache->claims)
		return false;
	map->saved = false;
	volume->map = map;
	return true;
}

void maps_destroy(struct cache *cache)
{
	directory_destroy(cache->directory);
	free(cache->claims);
	pager_destroy(cache->pager);
	digests_destroy(cache->digests);
}

/* A short last block is cached with padding, which stops being true when the volume grows. */
static bool is_whole(const struct cache_volume *volume, uint64_t block)
{
	return block < volume->size_bytes >> volume->cache->block_shift;
}

void map_observe(struct cache_volume *volume, uint64_t block, const struct digest *digest)
{
	const struct digest *entry = pager_entry(volume, block);

	if (!digest_known(digest))
		return;
	if (digest_known(entry) && !digest_equal(entry, digest)) {
		volume->counters.map_mismatches++;
		pager_drop(volume, "the disk holds other data than it says");
	}
	/* What a failed write has left can be read now, and yet be gone later. */
	if (is_whole(volume, block) && sync_trusts_store(volume))
		pager_set(volume, block, digest);
}

struct address *map_write(struct cache_volume *volume, uint64_t block, uint32_t content,
			  struct address *address)
{
	if (!is_whole(volume, block))
		return address;

	struct digest digest = digest_of_content(volume, content);

	if (!address && digest_known(&digest) && sync_trusts_store(volume) &&
	    digest_equal(pager_entry(volume, block), &digest)) {
		volume->counters.remembered_silent_writes++;
		return address_add(volume, block, content);
	}
	pager_set(volume, block, &digest);
	return address;
}

void map_finish(struct cache_request *request)
{
	if (request->op == CACHE_WRITE && request->error && request->error != -EILSEQ)
		pager_clear(request->volume, request->range.first, request->range.end);
	pager_unpin(request);
}

static void changing(struct cache_map *map)
{
	map->saved = false;
	map->changes++;
}

/* Digests are slow, so they wait for cache_run(), which rations its work. */
static void write_soon(struct cache_request *request)
{
	request_yield(request, write_first_step(request));
}

void map_write_begin(struct cache_request *request)
{
	changing(request->volume->map);
	pager_pin(request, request->range.first, request->range.end, write_soon);
}

/* A discard's blocks are a head and a tail, each within one page, and whole pages between. */
static uint64_t head_end(const struct cache_request *request)
{
	return MIN(roundup(request->range.first, pager_page_blocks(request->volume->cache)),
		   request->range.end);
}

static uint64_t tail_first(const struct cache_request *request)
{
	uint64_t end = request->range.end;

	return MAX(end - end % pager_page_blocks(request->volume->cache), head_end(request));
}

static void clear_tail(struct cache_request *request)
{
	uint32_t page_blocks = pager_page_blocks(request->volume->cache);

	pager_clear(request->volume, tail_first(request), request->range.end);
	pager_unpin(request);
	pager_erase(request, head_end(request) / page_blocks, tail_first(request) / page_blocks,
		    discard_begin);
}

static void clear_head(struct cache_request *request)
{
	pager_clear(request->volume, request->range.first, head_end(request));
	pager_unpin(request);
	pager_pin(request, tail_first(request), request->range.end, clear_tail);
}

void map_discard_begin(struct cache_request *request)
{
	changing(request->volume->map);
	pager_pin(request, request->range.first, head_end(request), clear_head);
}

void map_forget(struct cache_request *request)
{
	if (request->volume->site)
		detour_detach(request->volume);
	request->volume->map = NULL;
	pager_abandon(request, forget_begin);
}

/* Whether the store durably holds all that the map says. */
static bool is_settled(const struct cache_volume *volume)
{
	return !volume->held.dirty && !volume->sync.needed && !volume->sync.in_flight &&
	       !volume->sync.failing && sync_trusts_store(volume);
}

static void save_end(struct cache_request *request)
{
	struct cache_volume *volume = request->volume;

	if (request->mark != volume->map->changes || !is_settled(volume))
		request_fail(request, -EIO);
	volume->map->saved = !request->error;
	request_finish(request);
}

void map_save_begin(struct cache_request *request)
{
	if (!request->volume->map) {
		request->error = -ENOENT;
		request_finish(request);
		return;
	}
	request->mark = request->volume->map->changes;
	pager_save(request, save_end);
}
