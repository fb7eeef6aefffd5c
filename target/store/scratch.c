#include "target/store/scratch.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

enum { ALIGN_BYTES = 4096 };

int scratch_create(struct scratch **created, const char *disk_path, uint64_t size_bytes,
		   uint32_t block_bytes)
{
	struct scratch *scratch = calloc(1, sizeof(*scratch));
	int fds[SCRATCH_AREAS], error;

	if (!scratch || asprintf(&scratch->label, "scratch beside %s", disk_path) < 0) {
		free(scratch);
		return -ENOMEM;
	}
	scratch->area_bytes = size_bytes / SCRATCH_AREAS / ALIGN_BYTES * ALIGN_BYTES;
	error = spread_create(fds, disk_path, scratch->area_bytes);
	for (unsigned i = 0; i < SCRATCH_AREAS; i++) {
		struct backing *file = &scratch->areas[i].backing;

		*file = (struct backing){ .fd = fds[i],
					  .size_bytes = scratch->area_bytes,
					  .align_bytes = 1 };
		if (!error && !extents_read(&scratch->extents[i], file))
			error = -EOPNOTSUPP;
		if (!error)
			backing_go_direct(file, block_bytes);
	}
	if (error)
		scratch_destroy(scratch);
	*created = error ? NULL : scratch;
	return error;
}

/* No request crosses from one area to the next, and the cache does not look at the offset again. */
static void submit(struct store *store, struct store_request *request)
{
	struct scratch *scratch = container_of(store, struct scratch, store);
	struct store *area = &scratch->areas[request->offset_bytes / scratch->area_bytes].store;

	request->offset_bytes %= scratch->area_bytes;
	area->submit(area, request);
}

void scratch_start(struct scratch *scratch, struct loop *loop)
{
	scratch->store = (struct store){ .size_bytes = scratch->area_bytes * SCRATCH_AREAS,
					 .submit = submit };
	for (unsigned i = 0; i < SCRATCH_AREAS; i++)
		file_store_init(&scratch->areas[i], loop, scratch->label, scratch->area_bytes);
}

void scratch_stop(struct scratch *scratch)
{
	for (unsigned i = 0; i < SCRATCH_AREAS; i++)
		file_store_stop(&scratch->areas[i]);
}

void scratch_destroy(struct scratch *scratch)
{
	if (!scratch)
		return;
	for (unsigned i = 0; i < SCRATCH_AREAS; i++) {
		backing_close(&scratch->areas[i].backing);
		extents_free(&scratch->extents[i]);
	}
	free(scratch->label);
	free(scratch);
}

uint64_t scratch_locate(const struct scratch *scratch, uint64_t offset_bytes)
{
	return extents_locate(&scratch->extents[offset_bytes / scratch->area_bytes],
			      offset_bytes % scratch->area_bytes);
}
