#include "tools/sim/shelf.h"

#include <errno.h>
#include <string.h>

struct place {
	uint64_t block;
	size_t index;
};

static void get(const struct shelf *shelf, uint64_t block, char *to)
{
	const struct place *place = map_find(&shelf->places, &block);

	if (place)
		memcpy(to, shelf->payloads.data + place->index * shelf->payload_bytes,
		       shelf->payload_bytes);
	else
		memset(to, 0, shelf->payload_bytes);
}

static void put(struct shelf *shelf, uint64_t block, const char *from)
{
	struct place *place = map_find(&shelf->places, &block);
	size_t count = shelf->payloads.bytes / shelf->payload_bytes;

	if (!place && buffer_resize(&shelf->payloads, (count + 1) * shelf->payload_bytes) &&
	    (place = map_put(&shelf->places, &block, NULL)))
		place->index = count;
	if (place)
		memcpy(shelf->payloads.data + place->index * shelf->payload_bytes, from,
		       shelf->payload_bytes);
	else
		shelf->disks->error = -ENOMEM;
}

static void discard(struct shelf *shelf, uint64_t first, uint64_t end)
{
	static const char zeros[TRACE_BLOCK_BYTES];

	for (uint64_t block = first; block < end; block++)
		if (map_find(&shelf->places, &block))
			put(shelf, block, zeros);
}

static void submit(struct store *store, struct store_request *request)
{
	struct shelf *shelf = container_of(store, struct shelf, store);
	uint64_t block = request->offset_bytes / shelf->block_bytes;

	if (request->op == STORE_DISCARD)
		discard(shelf, block, block + request->length_bytes / shelf->block_bytes);
	for (const struct iovec *iov = request->iov; iov < request->iov + request->iov_count;
	     iov++) {
		for (size_t at = 0; at < iov->iov_len; at += shelf->payload_bytes, block++) {
			if (request->op == STORE_READ)
				get(shelf, block, (char *)iov->iov_base + at);
			else
				put(shelf, block, (char *)iov->iov_base + at);
		}
	}
	if (shelf->used)
		shelf->used(shelf, request);
	disks_accept(shelf->disks, request);
}

void shelf_init(struct shelf *shelf, struct disks *disks, uint64_t size_bytes, uint32_t block_bytes,
		uint32_t payload_bytes)
{
	*shelf = (struct shelf){
		.store = { .size_bytes = size_bytes, .submit = submit },
		.disks = disks,
		.block_bytes = block_bytes,
		.payload_bytes = payload_bytes,
		.places = MAP_OF(struct place, block),
	};
}

void shelf_destroy(struct shelf *shelf)
{
	map_clear(&shelf->places);
	buffer_clear(&shelf->payloads);
}
