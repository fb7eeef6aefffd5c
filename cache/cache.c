/* The cache's entry points: its life, the checks on each request, and the run of postponed work. */
#include <assert.h>
#include <errno.h>
#include <stdlib.h>

#include "cache/delta.h"
#include "cache/duplicate.h"
#include "cache/group.h"
#include "cache/map.h"
#include "cache/policy.h"
#include "cache/read.h"
#include "cache/recall.h"
#include "cache/reclaim.h"
#include "cache/shrink.h"
#include "cache/similar.h"
#include "cache/twin.h"
#include "cache/volume.h"
#include "cache/write.h"
#include "cache/writeback.h"

enum {
	RUN_WORK = 2048, /* blocks and entries in one cache_run() */
	STEP_WORK = 4,
	POOL_IDLE_BYTES = 2 << 20,
};

/* Address space only: what "free" metadata may grow to before it is evicted after all. */
#define TEXTBOOK_METADATA_BYTES (UINT64_C(16) << 30)

static void set_limits(struct cache *cache)
{
	const struct cache_config *config = &cache->config;

	if (config->textbook_blocks) {
		cache->capacity_blocks = cache->content_limit =
			MIN(config->textbook_blocks, UINT32_C(1) << 31);
		cache->frame_limit = cache->content_limit +
				     (uint32_t)(TEXTBOOK_METADATA_BYTES >> cache->block_shift);
	} else {
		/* Any frame may become a page, which costs an entry in its array's directory. */
		cache->capacity_blocks = cache->frame_limit =
			(uint32_t)(config->size_bytes / (config->block_bytes + sizeof(uint32_t)));
		cache->content_limit = UINT32_MAX;
	}
}

static bool reserve_memory(struct cache *cache)
{
	/* Half of the second spare is for the metadata of what the first one holds. */
	uint64_t most_frames = cache->config.max_size_bytes >> cache->block_shift;
	uint32_t frames = (uint32_t)MAX(cache->frame_limit, most_frames) +
			  (uint32_t)(2 * SPARE_BYTES >> cache->block_shift);

	cache->payloads = cache->config.tokens ? &cache->token_arena : &cache->arena;
	return arena_init(&cache->arena, cache->config.block_bytes, frames) &&
	       (!cache->config.tokens || arena_init(cache->payloads, CACHE_TOKEN_BYTES, frames));
}

static void fit_tables(struct cache *cache)
{
	if (cache->config.delta)
		similar_fit(cache);
	if (cache->config.group_bytes) {
		groups_fit(cache);
		twins_fit(cache);
	}
}

static bool create_parts(struct cache *cache)
{
	static struct policy *(*const create_policy[])(struct cache *) = {
		[CACHE_POLICY_LRU] = lru_create,
		[CACHE_POLICY_ARC] = arc_create,
		[CACHE_POLICY_S3FIFO] = s3fifo_create,
	};

	if (!reserve_memory(cache) || !contents_init(cache) || !addresses_init(cache))
		return false;
	if (cache->config.delta && !(deltas_init(cache) && similar_init(cache)))
		return false;
	if (cache->config.group_bytes && !(groups_init(cache) && twins_init(cache)))
		return false;
	fit_tables(cache);
	cache->policy = create_policy[cache->config.policy](cache);
	return cache->policy;
}

struct cache *cache_create(const struct cache_config *config)
{
	assert(config->block_bytes == 512 || config->block_bytes == MAX_BLOCK_BYTES);
	assert(config->textbook_blocks ||
	       (config->size_bytes >= CACHE_MIN_BYTES && config->size_bytes <= CACHE_MAX_BYTES));

	struct cache *cache = calloc(1, sizeof(*cache));

	if (!cache)
		return NULL;
	cache->config = *config;
	cache->config.max_size_bytes =
		MIN(MAX(config->size_bytes, config->max_size_bytes), CACHE_MAX_BYTES);
	cache->config.delta &=
		config->index == CACHE_INDEX_CONTENT && !config->tokens && !config->textbook_blocks;
	cache->config.group_bytes =
		config->textbook_blocks ? 0 : MIN(config->group_bytes, CACHE_MAX_GROUP_BYTES);
	cache->block_shift = (unsigned)__builtin_ctz(config->block_bytes);
	cache->payload_bytes = config->tokens ? CACHE_TOKEN_BYTES : config->block_bytes;
	cache->pool.idle_limit_bytes = POOL_IDLE_BYTES;
	list_init(&cache->ready);
	list_init(&cache->awake);
	list_init(&cache->unsettled);
	list_init(&cache->waiting_recalls);
	set_limits(cache);
	if (!create_parts(cache)) {
		cache_destroy(cache);
		return NULL;
	}
	return cache;
}

void cache_destroy(struct cache *cache)
{
	if (!cache)
		return;
	for (uint32_t i = 0; i < cache->volume_slots; i++)
		free(cache->volumes[i]);
	free(cache->volumes);
	if (cache->policy)
		cache->policy->destroy(cache->policy);
	maps_destroy(cache);
	twins_destroy(cache);
	groups_destroy(cache);
	similar_destroy(cache);
	deltas_destroy(cache);
	addresses_destroy(cache);
	contents_destroy(cache);
	arena_destroy(&cache->token_arena);
	arena_destroy(&cache->arena);
	pool_trim(&cache->pool);
	free(cache);
}

bool cache_resize(struct cache *cache, uint64_t size_bytes)
{
	assert(size_bytes >= CACHE_MIN_BYTES && !cache->config.textbook_blocks &&
	       !cache->config.tokens);
	if (size_bytes > cache->config.max_size_bytes)
		return false;
	if (size_bytes < cache->config.size_bytes && cache->policy->forget)
		cache->policy->forget(cache->policy);
	cache->config.size_bytes = size_bytes;
	set_limits(cache);
	fit_tables(cache);
	shrink_begin(cache);
	return true;
}

/* Sets the request up for the blocks that its bytes touch, or the first `most` of them. */
static void cover(struct cache_volume *volume, struct cache_request *request, unsigned uses,
		  uint64_t most)
{
	uint64_t size_bytes = volume->size_bytes;

	assert(request->length_bytes && request->length_bytes <= size_bytes &&
	       request->offset_bytes <= size_bytes - request->length_bytes);
	assert((request->offset_bytes | request->length_bytes) % 512 == 0);

	uint64_t first = request->offset_bytes >> volume->cache->block_shift;
	uint64_t end =
		blocks_spanning(volume->cache, request->offset_bytes + request->length_bytes);

	request_init(request, volume, first, first + MIN(end - first, most), uses);
}

static request_step *with_blocks(struct cache_request *request, request_step *step)
{
	if (request_reserve(request))
		return step;
	request->error = -ENOMEM;
	return request_finish;
}

static request_step *admit_read(struct cache_volume *volume, struct cache_request *request)
{
	assert(request->length_bytes <= CACHE_MAX_REQUEST_BYTES);
	cover(volume, request, RANGE_CACHE, UINT64_MAX);
	if (request_is_read(request)) {
		volume->counters.read_requests++;
		volume->counters.read_blocks += request->range.end - request->range.first;

		struct stream *stream =
			streams_follow(&volume->reads, request->range.first, request->range.end);

		request->run_first = stream->first;
		if (stream->first < request->range.first && !volume->cache->config.textbook_blocks)
			read_ahead(volume, stream);
	}
	return with_blocks(request, read_begin);
}

static request_step *admit_write(struct cache_volume *volume, struct cache_request *request)
{
	assert(request->length_bytes <= CACHE_MAX_REQUEST_BYTES);
	assert(!request->expected || !volume->cache->config.tokens);
	cover(volume, request, RANGE_CACHE, UINT64_MAX);
	request->run_first =
		streams_follow(&volume->writes, request->range.first, request->range.end)->first;
	volume->counters.write_requests++;
	volume->counters.write_blocks += request->range.end - request->range.first;
	return with_blocks(request, write_plan(request));
}

static request_step *admit_prefetch(struct cache_volume *volume, struct cache_request *request)
{
	const struct cache *cache = volume->cache;

	cover(volume, request, RANGE_CACHE,
	      MIN((uint32_t)CACHE_MAX_REQUEST_BYTES >> cache->block_shift,
		  cache->capacity_blocks / 4 + 1));
	return with_blocks(request, read_begin);
}

/* Returns the request's first step. */
static request_step *admit(struct cache_volume *volume, struct cache_request *request)
{
	switch (request->op) {
	case CACHE_READ:
		return admit_read(volume, request);
	case CACHE_WRITE:
		return admit_write(volume, request);
	case CACHE_PREFETCH:
		return admit_prefetch(volume, request);
	case CACHE_DISCARD:
		volume->counters.unmap_requests++;
		cover(volume, request, RANGE_CACHE | RANGE_STORE, UINT64_MAX);
		return volume->map ? map_discard_begin : discard_begin;
	case CACHE_LEARN:
		cover(volume, request, RANGE_CACHE,
		      MIN(SLICE_BLOCKS, volume->cache->capacity_blocks / 64 + 1));
		return with_blocks(request, learn_begin);
	case CACHE_SAVE_MAP:
		request_init(request, volume, 0, volume_blocks(volume), RANGE_CACHE);
		return map_save_begin;
	case CACHE_EXTENT:
		cover(volume, request, 0, 0);
		return extent_begin;
	case CACHE_GROW:
		/* A short last block changes its length, so nothing may be at work on it. */
		request_init(request, volume, volume->size_bytes >> volume->cache->block_shift,
			     volume_blocks(volume), RANGE_CACHE);
		return grow_begin;
	case CACHE_FORGET:
		request_init(request, volume, 0, 0, 0);
		return forget_begin;
	case CACHE_FLUSH:
		break;
	}
	volume->counters.flush_requests++;
	request_init(request, volume, 0, 0, 0);
	return flush_begin;
}

void cache_submit(struct cache_volume *volume, struct cache_request *request)
{
	/* What the last request pinned must be gone before this one could hit it. */
	if (volume->cache->config.textbook_blocks)
		reclaim_for(volume->cache, 0);
	request_start(request, admit(volume, request));
}

static bool run_chores(struct cache *cache)
{
	bool more = cache->pager && pager_run(cache);

	if (cache->directory && (directory_fit(cache) || duplicate_run(cache)))
		more = true;
	return reclaim_slice(cache) || more;
}

bool cache_run(struct cache *cache)
{
	uint64_t work_limit = cache->work + RUN_WORK;

	/* In turns, so that neither a flood of requests nor a long flush starves the other. */
	while (!list_empty(&cache->ready) || !list_empty(&cache->awake)) {
		struct list *node = list_pop(&cache->ready);

		if (node)
			request_resume(container_of(node, struct cache_request, link));
		node = list_pop(&cache->awake);
		if (node)
			volume_run(container_of(node, struct cache_volume, awake_link));
		cache->work += STEP_WORK;
		if (cache->work >= work_limit) {
			run_chores(cache);
			return true;
		}
	}
	return run_chores(cache) || shrink_slice(cache);
}

bool cache_wants_tick(const struct cache *cache)
{
	return !list_empty(&cache->unsettled) || cache->shrink.wanted ||
	       (cache->directory && duplicate_wants_tick(cache)) ||
	       !list_empty(&cache->waiting_recalls);
}

void cache_tick(struct cache *cache)
{
	cache->shrink.waiting = false;
	if (cache->directory)
		duplicate_tick(cache);
	recall_tick(cache);
	list_for_each(node, &cache->unsettled)
		writeback_tick(container_of(node, struct cache_volume, unsettled_link));
}

void *cache_memory_ahead(struct cache *cache, size_t *bytes)
{
	return arena_ahead(&cache->arena, cache->frame_limit, bytes);
}

bool cache_busy(const struct cache *cache)
{
	return cache->unfinished;
}

struct cache_gauges cache_gauges(const struct cache *cache)
{
	uint64_t block_bytes = cache->config.block_bytes;
	uint64_t data_frames = (uint64_t)cache->content_frames + deltas_pages(cache);
	uint64_t pages = cache->arena.used + cache->token_arena.used - data_frames;

	return (struct cache_gauges){
		.size_bytes = cache->config.textbook_blocks
				      ? cache->config.textbook_blocks * block_bytes
				      : cache->config.size_bytes,
		.block_bytes = block_bytes,
		.data_bytes = data_frames * block_bytes,
		.deltas = deltas_count(cache),
		.delta_bytes = deltas_pages(cache) * block_bytes,
		.metadata_bytes = pages * (block_bytes + sizeof(uint32_t)),
		.dirty_bytes = cache->held.dirty * block_bytes,
		.addresses = cache->address_table.count,
		.contents = cache->content_count,
	};
}
