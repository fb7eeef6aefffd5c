#include "tests/simulation/memory_store.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

static size_t sectors_of(const struct memory_store *store)
{
	return store->store.size_bytes / SECTOR_BYTES;
}

static bool clash(const struct store_request *a, const struct store_request *b)
{
	if (a->op == STORE_FLUSH || b->op == STORE_FLUSH)
		return a->op == b->op;
	return a->op != STORE_EXTENT && b->op != STORE_EXTENT &&
	       a->offset_bytes < b->offset_bytes + b->length_bytes &&
	       b->offset_bytes < a->offset_bytes + a->length_bytes;
}

static void begin_flush(struct memory_store *store)
{
	for (size_t sector = 0; sector < sectors_of(store); sector++) {
		store->flushing[sector] = store->unsynced[sector] ? FLUSHING : NOT_FLUSHING;
		if (store->unsynced[sector])
			memcpy(store->flush_bytes + sector * SECTOR_BYTES,
			       store->visible + sector * SECTOR_BYTES, SECTOR_BYTES);
	}
}

static void submit(struct store *base, struct store_request *request)
{
	struct memory_store *store = container_of(base, struct memory_store, store);

	for (size_t i = 0; i < store->pending_count; i++)
		assert(!clash(store->pending[i], request));
	if (request->op == STORE_FLUSH)
		begin_flush(store);
	else
		assert(request->length_bytes &&
		       request->offset_bytes + request->length_bytes <= base->size_bytes);
	store->pending = reallocarray(store->pending, store->pending_count + 1, sizeof(void *));
	assert(store->pending);
	store->pending[store->pending_count++] = request;
}

static bool inherits(const struct store *base, uint64_t offset_bytes, uint64_t length_bytes)
{
	const struct memory_store *store = container_of(base, struct memory_store, store);

	return !memchr(store->changed + offset_bytes / SECTOR_BYTES, true,
		       length_bytes / SECTOR_BYTES);
}

static bool lucky(uint64_t luck, size_t sector)
{
	return luck >> sector % 64 & 1;
}

static void change(struct memory_store *store, size_t sector, const void *bytes)
{
	if (bytes)
		memcpy(store->visible + sector * SECTOR_BYTES, bytes, SECTOR_BYTES);
	else
		memset(store->visible + sector * SECTOR_BYTES, 0, SECTOR_BYTES);
	store->unsynced[sector] = store->changed[sector] = true;
	if (store->flushing[sector])
		store->flushing[sector] = FLUSHING_OUTDATED;
}

/* A failed read leaves rubbish in some of its buffers; a failed write changes some sectors. */
static void copy(struct memory_store *store, const struct store_request *request, int error,
		 uint64_t luck)
{
	size_t sector = request->offset_bytes / SECTOR_BYTES;

	for (const struct iovec *iov = request->iov; iov < request->iov + request->iov_count;
	     iov++) {
		assert(((uintptr_t)iov->iov_base | iov->iov_len) % SECTOR_BYTES == 0);
		for (size_t at = 0; at < iov->iov_len; at += SECTOR_BYTES, sector++) {
			char *buffer = (char *)iov->iov_base + at;

			if (request->op == STORE_WRITE) {
				if (!error || lucky(luck, sector))
					change(store, sector, buffer);
			} else if (error) {
				memset(buffer, 0xee, SECTOR_BYTES);
			} else {
				memcpy(buffer, store->visible + sector * SECTOR_BYTES,
				       SECTOR_BYTES);
			}
		}
	}
	assert(sector * SECTOR_BYTES == request->offset_bytes + request->length_bytes);
}

static void end_flush(struct memory_store *store)
{
	for (size_t sector = 0; sector < sectors_of(store); sector++) {
		if (store->flushing[sector])
			memcpy(store->durable + sector * SECTOR_BYTES,
			       store->flush_bytes + sector * SECTOR_BYTES, SECTOR_BYTES);
		if (store->flushing[sector] == FLUSHING)
			store->unsynced[sector] = false;
	}
}

/* As Linux does: no later flush tries these again, and they stay readable only for a while. */
static void fail_flush(struct memory_store *store, uint64_t luck)
{
	store->flush_failures++;
	for (size_t sector = 0; sector < sectors_of(store); sector++) {
		if (store->unsynced[sector] && !lucky(luck, sector))
			memcpy(store->visible + sector * SECTOR_BYTES,
			       store->durable + sector * SECTOR_BYTES, SECTOR_BYTES);
		store->unsynced[sector] = false;
	}
}

static bool is_mapped(const struct memory_store *store, uint64_t offset_bytes)
{
	static const uint8_t zeros[SECTOR_BYTES];

	return memcmp(store->visible + offset_bytes, zeros, SECTOR_BYTES) != 0;
}

static void find_extent(const struct memory_store *store, struct store_request *request)
{
	uint64_t run_bytes = SECTOR_BYTES;

	request->mapped = is_mapped(store, request->offset_bytes);
	while (run_bytes < request->length_bytes &&
	       is_mapped(store, request->offset_bytes + run_bytes) == request->mapped)
		run_bytes += SECTOR_BYTES;
	request->length_bytes = run_bytes;
}

static void discard(struct memory_store *store, const struct store_request *request, uint64_t luck)
{
	size_t end = (request->offset_bytes + request->length_bytes) / SECTOR_BYTES;

	for (size_t sector = request->offset_bytes / SECTOR_BYTES; sector < end; sector++)
		if (lucky(luck, sector))
			change(store, sector, NULL);
}

void memory_store_complete(struct memory_store *store, size_t index, int error, uint64_t luck)
{
	struct store_request *request = store->pending[index];

	memmove(&store->pending[index], &store->pending[index + 1],
		(--store->pending_count - index) * sizeof(void *));
	if (request->op == STORE_FLUSH && error)
		fail_flush(store, luck);
	else if (request->op == STORE_FLUSH)
		end_flush(store);
	else if (request->op == STORE_DISCARD)
		discard(store, request, error ? luck : UINT64_MAX);
	else if (request->op == STORE_EXTENT)
		find_extent(store, request);
	else
		copy(store, request, error, luck);
	request->done(request, error);
}

void memory_store_settle(struct memory_store *stores, size_t count, struct cache *cache)
{
	for (bool busy = true; busy;) {
		busy = cache_run(cache);
		for (struct memory_store *store = stores; store < stores + count; store++) {
			busy |= store->pending_count;
			if (store->pending_count)
				memory_store_complete(store, 0, 0, 0);
		}
	}
}

void memory_store_init(struct memory_store *store, uint64_t size_bytes)
{
	*store = (struct memory_store){
		.store = { .size_bytes = size_bytes, .submit = submit, .inherits = inherits },
		.visible = calloc(size_bytes, 1),
		.durable = calloc(size_bytes, 1),
		.flush_bytes = malloc(size_bytes),
		.unsynced = calloc(size_bytes / SECTOR_BYTES, sizeof(*store->unsynced)),
		.changed = calloc(size_bytes / SECTOR_BYTES, sizeof(*store->changed)),
		.flushing = calloc(size_bytes / SECTOR_BYTES, sizeof(*store->flushing)),
	};
	assert(store->visible && store->durable && store->flush_bytes && store->unsynced &&
	       store->changed && store->flushing);
}

void memory_store_destroy(struct memory_store *store)
{
	free(store->visible);
	free(store->durable);
	free(store->flush_bytes);
	free(store->unsynced);
	free(store->changed);
	free(store->flushing);
	free(store->pending);
}
