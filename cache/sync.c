#include "cache/sync.h"

#include "cache/writeback.h"

/* A delta that is held takes a whole frame beside its patch, and pins its reference too. */
static uint64_t held_limit(const struct cache *cache)
{
	return (uint64_t)cache->capacity_blocks * (cache->config.delta ? 3 : 5) / 8;
}

bool sync_crowded(const struct cache_volume *volume)
{
	const struct cache *cache = volume->cache;

	return volume_over_share(volume, volume->held.dirty + volume->held.written,
				 cache->held.dirty + cache->held.written, held_limit(cache));
}

void sync_mark_written(struct cache_volume *volume, struct address *address)
{
	unsigned state = ADDRESS_WRITTEN + volume->sync.epoch;

	if (address->state == state)
		return;
	address_set_state(volume, address, state);
	queue_push(&volume->sync.queue, &volume->cache->arena, address_block(address));
}

void sync_doubt(const struct cache_request *request)
{
	struct sync *sync = &request->volume->sync;

	sync->doubts++;
	sync->needed = true;
	sync->distrusted |= sync_failed_during(request);
	volume_wake(request->volume);
}

static void judge(struct cache_request *request)
{
	if (sync_failed_during(request))
		request_fail(request, request->volume->sync.error);
}

void sync_wait(struct cache_request *request, request_step *next)
{
	struct sync *sync = &request->volume->sync;

	if (sync->needed) {
		request_sleep(request, &sync->next_waiters, next);
		volume_wake(request->volume);
	} else if (sync->in_flight) {
		request_sleep(request, &sync->waiters, next);
	} else {
		judge(request);
		next(request);
	}
}

static void synced(struct store_request *io, int error)
{
	struct cache_volume *volume = container_of(io, struct cache_volume, sync.io);
	struct sync *sync = &volume->sync;

	sync->in_flight = false;
	sync->failing = error;
	volume->cache->unfinished--;
	if (error) {
		volume->counters.backend_errors++;
		volume->writeback.backing_off = true;
		sync->error = error_from_store(error);
		sync->failures++;
		sync->needed = sync->recovering = true;
		sync->mark = sync->queue.pushed;
		/* What a failed write left cannot be written again: we never knew what it was. */
		sync->distrusted = !sync_trusts_store(volume);
	} else {
		volume->counters.backend_flushes++;
		sync->doubts_cleared = sync->doubts_covered;
	}
	list_for_each(node, &sync->waiters) {
		struct cache_request *request = container_of(node, struct cache_request, link);

		judge(request);
		request_wake(request);
	}
	volume_wake(volume);
}

static void start(struct cache_volume *volume)
{
	struct sync *sync = &volume->sync;

	list_for_each(node, &sync->next_waiters) {
		list_remove(node);
		list_append(&sync->waiters, node);
	}
	sync->mark = sync->queue.pushed;
	sync->epoch ^= 1;
	sync->doubts_covered = sync->doubts;
	sync->needed = false;
	sync->in_flight = true;
	sync->io = (struct store_request){ .op = STORE_FLUSH, .done = synced };
	volume->cache->unfinished++;
	volume->config.store->submit(volume->config.store, &sync->io);
}

/* Applies the latest sync's result to the blocks that it has decided. True once that is done. */
static bool settle(struct cache_volume *volume)
{
	struct sync *sync = &volume->sync;

	for (unsigned i = 0; sync->queue.popped < sync->mark; i++) {
		if (i == SLICE_ENTRIES)
			return false;

		struct address *address =
			address_find(volume, queue_pop(&sync->queue, &volume->cache->arena));

		volume->cache->work++;
		if (!address || address->state < ADDRESS_WRITTEN)
			continue;
		if (sync->recovering)
			writeback_mark_dirty(volume, address);
		else if (address->state != ADDRESS_WRITTEN + sync->epoch)
			address_set_state(volume, address, ADDRESS_CLEAN);
	}
	if (sync->recovering) {
		sync->recovering = false;
		writeback_extend_waits(volume);
	}
	return true;
}

/* Early enough that the sync is over before any write has to wait for it. */
static bool pressed(const struct cache_volume *volume)
{
	const struct cache *cache = volume->cache;
	uint64_t queued = queue_length(&volume->sync.queue);

	return queued && !volume_resting(volume) &&
	       volume_over_share(volume, queued, MAX(queued, cache->held.written),
				 cache->capacity_blocks / 8);
}

void sync_run(struct cache_volume *volume)
{
	if (volume->sync.in_flight)
		return;
	if (!settle(volume))
		volume_wake(volume);
	else if (!list_empty(&volume->sync.next_waiters) || pressed(volume))
		start(volume);
}

void sync_reset(struct cache_volume *volume)
{
	queue_clear(&volume->sync.queue, &volume->cache->arena);
	volume->sync = (struct sync){ 0 };
	list_init(&volume->sync.waiters);
	list_init(&volume->sync.next_waiters);
}
