#include "cache/transfer.h"

#include <errno.h>

#include "cache/content.h"
#include "cache/detour.h"

/* Handing a request to the kernel takes about as long as so many blocks' worth of other work. */
enum { TRANSFER_WORK = 64 };

struct transfer {
	struct store_request io;
	struct cache_request *request;
	transfer_done *done;
	uint64_t first, end;
	struct iovec iov[];
};

static size_t transfer_bytes(uint64_t blocks)
{
	return sizeof(struct transfer) + blocks * sizeof(struct iovec);
}

static void count(struct cache_counters *counters, enum store_op op, uint64_t bytes, int error)
{
	if (error) {
		counters->backend_errors++;
	} else if (op == STORE_READ) {
		counters->backend_reads++;
		counters->backend_read_bytes += bytes;
	} else if (op == STORE_WRITE) {
		counters->backend_writes++;
		counters->backend_write_bytes += bytes;
	}
}

static void transfer_ended(struct store_request *io, int error)
{
	struct transfer *transfer = container_of(io, struct transfer, io);
	struct cache_request *request = transfer->request;
	struct cache_volume *volume = request->volume;
	uint64_t first = transfer->first, end = transfer->end;

	error = error_from_store(error);
	count(&request->asker->volume->counters, io->op,
	      volume_offset(volume, end) - volume_offset(volume, first), error);
	request_fail(request, error);
	if (io->op == STORE_WRITE || io->op == STORE_DISCARD) {
		volume->sync.needed = true;
		volume_wake(volume);
	}
	if (io->op == STORE_EXTENT && !error) {
		request->mapped = io->mapped;
		request->length_bytes = io->length_bytes;
	}
	if (volume->site)
		detour_moved(request, first, end);
	if (transfer->done)
		transfer->done(request, first, end, error);
	pool_put(&volume->cache->pool, transfer, transfer_bytes(end - first));
	request_transferred(request);
}

static struct transfer *transfer_create(struct cache_request *request, enum store_op op,
					uint64_t first, uint64_t end)
{
	struct transfer *transfer =
		pool_get(&request->volume->cache->pool, transfer_bytes(end - first));

	if (!transfer) {
		request_fail(request, -ENOMEM);
		return NULL;
	}
	*transfer = (struct transfer){
		.io = { .op = op, .iov = transfer->iov, .done = transfer_ended },
		.request = request,
		.first = first,
		.end = end,
	};
	request->transfers++;
	request->volume->cache->work += TRANSFER_WORK;
	return transfer;
}

static void append(struct store_request *io, char *data, size_t bytes)
{
	struct iovec *next = &io->iov[io->iov_count];

	if (io->iov_count && (char *)next[-1].iov_base + next[-1].iov_len == data) {
		next[-1].iov_len += bytes;
	} else {
		*next = (struct iovec){ data, bytes };
		io->iov_count++;
	}
}

static void transfer_run(struct cache_request *request, enum store_op op, uint64_t first,
			 uint64_t end, transfer_done *done)
{
	struct cache_volume *volume = request->volume;
	const struct cache *cache = volume->cache;
	struct transfer *transfer = transfer_create(request, op, first, end);

	if (!transfer) {
		done(request, first, end, -ENOMEM);
		return;
	}
	transfer->done = done;
	transfer->io.offset_bytes = volume_offset(volume, first);
	transfer->io.length_bytes = volume_offset(volume, end) - transfer->io.offset_bytes;
	for (uint64_t block = first; block < end; block++) {
		uint64_t bytes = volume_offset(volume, block + 1) - volume_offset(volume, block);

		append(&transfer->io, content_data(cache, request_block(request, block)->content),
		       MIN(bytes, cache->payload_bytes));
	}
	volume->config.store->submit(volume->config.store, &transfer->io);
}

void transfer_ignored(struct cache_request *request, uint64_t first, uint64_t end, int error)
{
	(void)request, (void)first, (void)end, (void)error;
}

void transfer_pending(struct cache_request *request, enum store_op op, uint64_t first, uint64_t end,
		      transfer_done *done)
{
	for (uint64_t stop; (stop = request_take_run(request, PENDING_STORE, &first, end)) > first;
	     first = stop)
		transfer_run(request, op, first, stop, done);
}

void transfer_range(struct cache_request *request, enum store_op op)
{
	struct store *store = request->volume->config.store;
	struct transfer *transfer = transfer_create(request, op, 0, 0);

	if (!transfer)
		return;
	transfer->io.offset_bytes = request->offset_bytes;
	transfer->io.length_bytes = request->length_bytes;
	store->submit(store, &transfer->io);
}
