/*
 * Each run of misses is handed to a request of its own, which fills in the entries of the one that
 * asked. It pins the map, takes what is cached, loads the rest, and records what it has loaded.
 */
#include "cache/recall.h"

#include <errno.h>

#include "cache/detour.h"
#include "cache/duplicate.h"
#include "cache/map.h"
#include "cache/read.h"

/* Each wait is for another's load of the same content. A few, so that none can starve. */
enum { MAX_WAITS = 4, MAX_WAIT_TICKS = 2 };

struct recall {
	struct cache_request request;
	struct cache_request *parent;
	struct list waiters;
	bool seeks; /* and the volume has replicas */
	struct list waiting_link;
	unsigned waits, ticks;
	unsigned claim_count;
	uint16_t claims[SLICE_BLOCKS];
	bool loads[SLICE_BLOCKS];
};

static struct recall *recall_of(struct cache_request *request)
{
	return container_of(request, struct recall, request);
}

static uint64_t key_of(struct cache_volume *volume, uint64_t block)
{
	const struct digest *digest = pager_entry(volume, block);

	return digest_known(digest) ? digest_key(volume->cache, volume->config.share_group, digest)
				    : 0;
}

static void recall_done(struct cache_request *request)
{
	struct recall *recall = recall_of(request);
	struct cache_request *parent = recall->parent;
	struct cache *cache = request->volume->cache;

	for (unsigned i = 0; i < recall->claim_count; i++)
		if (cache->claims[recall->claims[i]].waiters == &recall->waiters)
			cache->claims[recall->claims[i]] = (struct map_claim){ 0 };
	list_for_each(node, &recall->waiters)
		request_wake(container_of(node, struct cache_request, link));
	request_fail(parent, request->error);
	pool_put(&cache->pool, recall, sizeof(*recall));
	request_transferred(parent);
}

static void record(struct cache_request *request)
{
	for (uint64_t block = request->range.first; block < request->range.end; block++) {
		if (!recall_of(request)->loads[block - request->range.first] || request->error)
			continue;

		struct digest digest = digest_of_content(request->asker->volume,
							 request_block(request, block)->content);

		map_observe(request->volume, block, &digest);
		if (recall_of(request)->seeks)
			duplicate_heard(request->volume, block, request->range.end, &digest);
		recall_of(request)->seeks = false;
	}
	request_finish(request);
}

/* Digests are slow, so they wait for cache_run(), which rations its work. */
static void record_soon(struct cache_request *request)
{
	request_yield(request, record);
}

static void load_rest(struct cache_request *request)
{
	uint32_t count = 0;

	for (uint64_t block = request->range.first; block < request->range.end; block++)
		count += request_block(request, block)->pending == PENDING_STORE;
	request->cursor = request->range.end;
	if (count)
		read_from_store(request, request->range.first, count);
	request_await(request, record_soon);
}

static void claim(struct recall *recall, uint64_t block)
{
	struct cache_volume *volume = recall->request.volume;
	uint64_t key = key_of(volume, block);

	recall->loads[block - recall->request.range.first] = true;
	if (!key)
		return;
	recall->claims[recall->claim_count++] = key % MAP_CLAIMS;
	volume->cache->claims[key % MAP_CLAIMS] = (struct map_claim){ key, &recall->waiters };
}

/* Who is loading the block's content already, if anyone. */
static struct list *claimant(struct cache_volume *volume, uint64_t block)
{
	uint64_t key = key_of(volume, block);
	const struct map_claim *claim = &volume->cache->claims[key % MAP_CLAIMS];

	return key && claim->key == key ? claim->waiters : NULL;
}

static bool take_known(struct cache_request *request, uint64_t block)
{
	struct cache_volume *volume = request->volume, *asking = request->asker->volume;
	uint32_t content = digest_find(volume, pager_entry(volume, block));

	if (!content)
		return false;
	request_block(request, block)->pending = PENDING_NONE;
	read_take_cached(request->asker, block, address_add(volume, block, content));
	asking->counters.remembered_hits++;
	if (asking->tap)
		asking->tap->loaded(asking->tap, block, content);
	return true;
}

static void consult(struct cache_request *request)
{
	struct recall *recall = recall_of(request);
	uint64_t first = request->range.first, end = request->range.end;
	struct list *other = NULL;
	bool missing = false;

	list_remove(&recall->waiting_link);
	request->volume->cache->work += end - first;
	for (uint64_t block = first; block < end; block++) {
		if (request_block(request, block)->pending != PENDING_STORE ||
		    take_known(request, block))
			continue;
		missing = true;
		other = other ?: claimant(request->volume, block);
	}
	if (!missing) {
		request_finish(request);
	} else if (other && recall->waits++ < MAX_WAITS) {
		list_append(&request->volume->cache->waiting_recalls, &recall->waiting_link);
		request_sleep(request, other, consult);
	} else {
		for (uint64_t block = first; block < end; block++)
			if (request_block(request, block)->pending == PENDING_STORE)
				claim(recall, block);
		recall->seeks = request->volume->site && detour_would_seek(request);
		if (recall->seeks)
			detour_try(request);
		request_await(request, load_rest);
	}
}

void recall_tick(struct cache *cache)
{
	list_for_each(node, &cache->waiting_recalls) {
		struct recall *recall = container_of(node, struct recall, waiting_link);

		if (++recall->ticks < MAX_WAIT_TICKS)
			continue;
		recall->waits = MAX_WAITS;
		request_wake(&recall->request);
	}
}

static void recall_begin(struct cache_request *request)
{
	pager_pin(request, request->range.first, request->range.end, consult);
}

static void start(struct cache_request *request, uint64_t first, uint64_t end)
{
	struct recall *recall = pool_get(&request->volume->cache->pool, sizeof(*recall));

	if (!recall) {
		request_fail(request, -ENOMEM);
		return;
	}
	*recall = (struct recall){ .request = { .op = CACHE_PREFETCH, .done = recall_done },
				   .parent = request };
	list_init(&recall->waiters);
	list_init(&recall->waiting_link);
	request_init(&recall->request, request->volume, first, end, 0);
	recall->request.asker = request->asker;
	recall->request.blocks = request_block(request, first);
	for (uint64_t block = first; block < end; block++)
		request_block(request, block)->pending = PENDING_STORE;
	request->transfers++;
	request_enqueue(&recall->request, recall_begin);
}

/* By runs, because a base's request may be marking the entries between them as its own. */
void recall_pending(struct cache_request *request, uint64_t first)
{
	for (uint64_t end;
	     (end = request_take_run(request, PENDING_STORE, &first, request->cursor)) > first;
	     first = end)
		start(request, first, end);
}
