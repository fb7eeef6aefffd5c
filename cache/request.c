/*
 * A request that finds its blocks free runs without entering the range tree, and enters only if it
 * has to pause. Nothing can come between, because steps never nest. So a hit pays for no ordering.
 */
#include "cache/request.h"

#include <string.h>

#include "cache/map.h"

void request_init(struct cache_request *request, struct cache_volume *volume, uint64_t first,
		  uint64_t end, unsigned uses)
{
	request->error = 0;
	request->missed = request->direct = request->durable = false;
	request->needs_sync = request->ahead = request->grouped = request->pinned = false;
	request->volume = volume;
	request->asker = request;
	request->range.first = request->cursor = request->run_first = first;
	request->range.end = end;
	request->range.uses = uses;
	request->range.ticket = 0;
	request->sync_failures = volume->sync.failures;
	request->transfers = 0;
	request->block_count = 0;
	list_init(&request->link);
	volume->cache->unfinished++;
	volume->unfinished++;
}

bool request_reserve(struct cache_request *request)
{
	struct cache *cache = request->volume->cache;
	size_t count = request->range.end - request->range.first;
	size_t bytes = count * sizeof(struct cache_block);

	if (cache->reserved_blocks + count > SPARE_BYTES >> cache->block_shift)
		return false;
	if (count <= CACHE_INLINE_BLOCKS) {
		request->blocks = request->inline_blocks;
		memset(request->inline_blocks, 0, sizeof(request->inline_blocks));
	} else {
		request->blocks = pool_get(&cache->pool, bytes);
		if (!request->blocks)
			return false;
		memset(request->blocks, 0, bytes);
	}
	request->block_count = (uint32_t)count;
	cache->reserved_blocks += count;
	return true;
}

void cache_release(struct cache_request *request)
{
	uint32_t count = request->block_count;

	if (!count)
		return;

	struct cache *cache = request->volume->cache;

	for (uint32_t i = 0; i < count; i++)
		if (request->blocks[i].content)
			content_release(cache, request->blocks[i].content);
	if (count > CACHE_INLINE_BLOCKS)
		pool_put(&cache->pool, request->blocks, count * sizeof(struct cache_block));
	cache->reserved_blocks -= count;
	request->block_count = 0;
}

void request_wake(struct cache_request *request)
{
	list_remove(&request->link);
	list_append(&request->volume->cache->ready, &request->link);
}

void request_resume(struct cache_request *request)
{
	struct cache *cache = request->volume->cache;

	if (cache->running) {
		request_wake(request);
		return;
	}
	cache->running = true;
	request->step(request);
	cache->running = false;
}

/* A request that has yielded is on the ready list, and goes on from there. */
void request_transferred(struct cache_request *request)
{
	if (!--request->transfers && list_empty(&request->link))
		request_resume(request);
}

/* Whether the request may go on. One that has already run always may. */
static bool enter(struct cache_request *request, request_step *next)
{
	request->step = next;
	return !request->range.uses || request->range.ticket ||
	       range_enter(&request->volume->ranges, &request->range);
}

void request_enqueue(struct cache_request *request, request_step *step)
{
	if (enter(request, step))
		request_wake(request);
}

void request_start(struct cache_request *request, request_step *step)
{
	struct cache_volume *volume = request->volume;

	if (volume->cache->running || range_contended(&volume->ranges, &request->range)) {
		request_enqueue(request, step);
	} else {
		request->step = step;
		request_resume(request);
	}
}

void request_yield(struct cache_request *request, request_step *next)
{
	request_enqueue(request, next);
}

void request_await(struct cache_request *request, request_step *next)
{
	if (request->transfers)
		enter(request, next);
	else
		next(request);
}

void request_sleep(struct cache_request *request, struct list *waiters, request_step *next)
{
	enter(request, next);
	list_append(waiters, &request->link);
}

static void grant(struct range *range)
{
	request_wake(container_of(range, struct cache_request, range));
}

void request_finish(struct cache_request *request)
{
	struct cache_volume *volume = request->volume;

	if (request->pinned)
		map_finish(request);
	if (request->range.ticket)
		range_leave(&volume->ranges, &request->range, grant);
	if (volume->tap && !request->error &&
	    (request_is_read(request) || request->op == CACHE_WRITE))
		volume->tap->finished(volume->tap, request);
	if (request->error || request->op != CACHE_READ)
		cache_release(request);
	volume->cache->unfinished--;
	volume->unfinished--;
	if (!list_empty(&volume->forgetting))
		volume_wake(volume);
	request->done(request);
}
