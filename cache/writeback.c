/*
 * Dirty blocks are stored oldest first, each by a job that takes its dirty neighbours along. A job
 * orders itself only against other changes of the store, so reads and deferred writes pass it.
 *
 * A waiter needs every block that was dirty when it came. It waits until the queue has been served
 * up to its mark, and then for the jobs that exist at that moment.
 */
#include "cache/writeback.h"

#include <errno.h>

#include "cache/group.h"
#include "cache/sync.h"
#include "cache/transfer.h"

enum { MAX_JOBS = 64, MAX_AGE_TICKS = 5 };

#define NO_TICKET UINT64_MAX

struct job {
	struct cache_request request;
	struct list link;
	uint64_t ticket;
};

static uint64_t dirty_limit(const struct cache *cache)
{
	return (uint64_t)cache->capacity_blocks * 3 / 8;
}

bool writeback_full(const struct cache_volume *volume)
{
	return volume_over_share(volume, volume->held.dirty, volume->cache->held.dirty,
				 dirty_limit(volume->cache));
}

void writeback_mark_dirty(struct cache_volume *volume, struct address *address)
{
	if (address->state == ADDRESS_DIRTY)
		return;
	address_set_state(volume, address, ADDRESS_DIRTY);
	queue_push(&volume->writeback.queue, &volume->cache->arena, address_block(address));
	volume_wake(volume);
}

void writeback_distrust(struct cache_volume *volume, struct address *address)
{
	if (address->state == ADDRESS_CLEAN)
		address_remove(volume->cache, address, true);
	else
		writeback_mark_dirty(volume, address);
}

/* Waiters learn of the failure, but wait on: whatever else can be stored should be. */
static void job_failed(struct cache_volume *volume, uint64_t first, uint64_t end, int error)
{
	volume->writeback.backing_off = true;
	list_for_each(node, &volume->writeback.waiters)
		request_fail(container_of(node, struct cache_request, link), error);
	for (uint64_t block = first; block < end; block++) {
		struct address *address = address_find(volume, block);

		if (address && address_is_dirty(address))
			writeback_mark_dirty(volume, address);
	}
}

static void job_stored(struct cache_request *request, uint64_t first, uint64_t end, int error)
{
	struct cache_volume *volume = request->volume;

	if (error || sync_failed_during(request)) {
		job_failed(volume, first, end, error ? error : volume->sync.error);
		return;
	}
	for (uint64_t block = first; block < end; block++) {
		struct address *address = address_find(volume, block);

		if (address->content == request_block(request, block)->content)
			sync_mark_written(volume, address);
	}
}

static void job_begin(struct cache_request *request)
{
	struct cache_volume *volume = request->volume;

	request->sync_failures = volume->sync.failures;
	if (!request_reserve(request)) {
		job_failed(volume, request->range.first, request->range.end, -ENOMEM);
		request_finish(request);
		return;
	}
	/* While the job waited, a direct write or a discard may have dealt with some. */
	for (uint64_t block = request_advance(request); block < request->cursor; block++) {
		const struct address *address = address_find(volume, block);

		if (address && address_is_dirty(address))
			*request_block(request, block) = (struct cache_block){
				.content = content_hold(volume->cache, address->content),
				.pending = PENDING_STORE,
			};
	}
	transfer_pending(request, STORE_WRITE, request->range.first, request->cursor, job_stored);
	request_await(request, request_finish);
}

static void job_done(struct cache_request *request)
{
	struct job *job = container_of(request, struct job, request);
	struct cache_volume *volume = request->volume;

	list_remove(&job->link);
	volume->writeback.job_count--;
	pool_put(&volume->cache->pool, job, sizeof(*job));
	volume_wake(volume);
}

static bool claim(struct cache_volume *volume, uint64_t block)
{
	struct address *address = address_find(volume, block);

	volume->cache->work++;
	if (!address || address->state != ADDRESS_DIRTY)
		return false;
	address->state = ADDRESS_CLAIMED;
	return true;
}

static void start_job(struct cache_volume *volume, uint64_t claimed)
{
	struct writeback *writeback = &volume->writeback;
	uint64_t blocks = volume_blocks(volume);
	struct extent object = group_extent(volume, claimed);
	uint64_t first = claimed, end = claimed + 1;

	/* The other dirty blocks of its object go too, across any clean ones. */
	for (uint64_t block = end; block < MIN(object.end, first + SLICE_BLOCKS); block++)
		end = claim(volume, block) ? block + 1 : end;
	for (uint64_t block = first; block > object.first && end - block < SLICE_BLOCKS; block--)
		first = claim(volume, block - 1) ? block - 1 : first;
	while (end - first < SLICE_BLOCKS && end < blocks && claim(volume, end))
		end++;
	while (end - first < SLICE_BLOCKS && first && claim(volume, first - 1))
		first--;

	struct job *job = pool_get(&volume->cache->pool, sizeof(*job));

	if (!job) {
		job_failed(volume, first, end, -ENOMEM);
		return;
	}
	*job = (struct job){
		.request = { .op = CACHE_FLUSH, .done = job_done },
		.ticket = ++writeback->job_tickets,
	};
	list_append(&writeback->jobs, &job->link);
	writeback->job_count++;
	request_init(&job->request, volume, first, end, RANGE_STORE);
	request_enqueue(&job->request, job_begin);
}

static bool is_due(const struct cache_volume *volume)
{
	const struct writeback *writeback = &volume->writeback;
	const struct cache *cache = volume->cache;
	uint64_t queued = queue_length(&writeback->queue);

	if (!list_empty(&writeback->waiters) &&
	    writeback->queue.popped <
		    container_of(writeback->waiters.prev, struct cache_request, link)->mark)
		return true;
	return queued && !volume_resting(volume) &&
	       volume_over_share(volume, queued, MAX(queued / 2, cache->held.dirty),
				 dirty_limit(cache) / 2);
}

static void start_jobs(struct cache_volume *volume)
{
	struct writeback *writeback = &volume->writeback;
	struct cache *cache = volume->cache;
	uint64_t work_limit = cache->work + SLICE_ENTRIES;

	while (writeback->job_count < MAX_JOBS && is_due(volume)) {
		if (cache->work >= work_limit) {
			volume_wake(volume);
			return;
		}

		uint64_t block = queue_pop(&writeback->queue, &cache->arena);

		if (claim(volume, block))
			start_job(volume, block);
	}
}

static void wake_waiters(struct writeback *writeback)
{
	uint64_t oldest = list_empty(&writeback->jobs)
				  ? NO_TICKET
				  : container_of(writeback->jobs.next, struct job, link)->ticket;

	list_for_each(node, &writeback->waiters) {
		struct cache_request *request = container_of(node, struct cache_request, link);

		if (writeback->queue.popped < request->mark)
			break;
		if (request->cursor == NO_TICKET)
			request->cursor = writeback->job_tickets;
		if (oldest > request->cursor)
			request_wake(request);
	}
}

void writeback_run(struct cache_volume *volume)
{
	if (volume->sync.recovering)
		return;
	start_jobs(volume);
	wake_waiters(&volume->writeback);
}

static void set_mark(struct cache_request *request)
{
	request->mark = request->volume->writeback.queue.pushed;
	request->cursor = NO_TICKET;
}

void writeback_extend_waits(struct cache_volume *volume)
{
	list_for_each(node, &volume->writeback.waiters)
		set_mark(container_of(node, struct cache_request, link));
}

void writeback_drain(struct cache_request *request, request_step *next)
{
	struct cache_volume *volume = request->volume;

	/* A job in flight may hold the only claim on bytes that have been overwritten since. */
	if (!volume->held.dirty && !volume->writeback.job_count && !volume->sync.recovering) {
		next(request);
		return;
	}
	set_mark(request);
	request_sleep(request, &volume->writeback.waiters, next);
	volume_wake(volume);
}

static void flush_drained(struct cache_request *request)
{
	sync_wait(request, request_finish);
}

void flush_begin(struct cache_request *request)
{
	writeback_drain(request, flush_drained);
}

static void extent_drained(struct cache_request *request)
{
	/* With dirty blocks that the store lacks, "mapped" is the answer that is never wrong. */
	request->mapped = true;
	if (request->error)
		request->error = 0;
	else
		transfer_range(request, STORE_EXTENT);
	request_await(request, request_finish);
}

void extent_begin(struct cache_request *request)
{
	writeback_drain(request, extent_drained);
}

static void old_data_flushed(struct cache_request *request)
{
	request->volume->writeback.flushing = false;
}

static bool is_settled(const struct cache_volume *volume)
{
	return !volume->held.dirty && !volume->held.written && !volume->sync.needed;
}

void writeback_tick(struct cache_volume *volume)
{
	struct writeback *writeback = &volume->writeback;

	writeback->backing_off = false;
	if (is_settled(volume)) {
		writeback->age_ticks = 0;
		queue_clear(&writeback->queue, &volume->cache->arena);
		queue_clear(&volume->sync.queue, &volume->cache->arena);
		list_remove(&volume->unsettled_link);
		return;
	}
	volume_wake(volume);
	if (writeback->flushing || volume_resting(volume) || ++writeback->age_ticks < MAX_AGE_TICKS)
		return;
	writeback->age_ticks = 0;
	writeback->flushing = true;
	writeback->flush = (struct cache_request){ .op = CACHE_FLUSH, .done = old_data_flushed };
	request_init(&writeback->flush, volume, 0, 0, 0);
	request_enqueue(&writeback->flush, flush_begin);
}

void writeback_reset(struct cache_volume *volume)
{
	queue_clear(&volume->writeback.queue, &volume->cache->arena);
	volume->writeback = (struct writeback){ 0 };
	list_init(&volume->writeback.jobs);
	list_init(&volume->writeback.waiters);
}
