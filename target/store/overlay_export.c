/* An overlay and its base, written out as one raw image. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "target/store/overlay_file.h"

enum { CHUNK_BYTES = 1 << 20 };

struct copy {
	const struct backing *file, *base, *image;
	struct overlay_map *map;
	uint64_t size_bytes;
	char *chunk, *base_chunk;
};

/* How many whole chunks from `at` on are known to be zeros without a read. */
static int find_hole(const struct copy *copy, uint64_t at, uint64_t *hole_bytes)
{
	/* The map is asked in steps, or each chunk of a long run would scan the rest of it. */
	uint64_t run_bytes = MIN(copy->size_bytes - at, UINT64_C(256) * CHUNK_BYTES);
	uint64_t file_at = at + copy->map->layout.data_offset_bytes;
	bool mapped;
	int error = overlay_map_run(copy->map, at, &run_bytes)
			    ? backing_extent(copy->file, file_at, &run_bytes, &mapped)
			    : backing_extent(copy->base, at, &run_bytes, &mapped);

	*hole_bytes = mapped ? 0 : run_bytes - run_bytes % CHUNK_BYTES;
	return error;
}

static int read_chunk(const struct copy *copy, uint64_t at, uint64_t bytes)
{
	const struct overlay_map *map = copy->map;
	int error;

	if (overlay_map_all(map, at, bytes, false))
		return backing_read(copy->base, copy->chunk, at, bytes);
	error = backing_read(copy->file, copy->chunk, at + map->layout.data_offset_bytes, bytes);
	if (error || overlay_map_all(map, at, bytes, true))
		return error;
	error = backing_read(copy->base, copy->base_chunk, at, MIN(bytes, map->base_bytes - at));
	for (uint64_t done = 0, run_bytes; done < bytes && !error; done += run_bytes) {
		run_bytes = bytes - done;
		if (!overlay_map_run(map, at + done, &run_bytes))
			memcpy(copy->chunk + done, copy->base_chunk + done, run_bytes);
	}
	return error;
}

/* Pages of zeros stay holes. */
static int write_chunk(const struct copy *copy, uint64_t at, uint64_t bytes)
{
	int error = 0;

	for (uint64_t start = 0, end; start < bytes && !error; start = end + OVERLAY_PAGE_BYTES) {
		end = start;
		while (end < bytes &&
		       !backing_is_zero(copy->chunk + end, MIN(OVERLAY_PAGE_BYTES, bytes - end)))
			end = MIN(end + OVERLAY_PAGE_BYTES, bytes);
		error = backing_write(copy->image, copy->chunk + start, at + start, end - start);
	}
	return error;
}

static int copy_all(const struct copy *copy, struct backing_progress *progress)
{
	int error = 0;

	for (uint64_t at = 0, hole_bytes = 0; at < copy->size_bytes && !error;
	     at += MAX(hole_bytes, CHUNK_BYTES)) {
		uint64_t bytes = MIN(CHUNK_BYTES, copy->size_bytes - at);

		error = backing_report(progress, at, copy->size_bytes)
				?: find_hole(copy, at, &hole_bytes);
		if (!error && !hole_bytes)
			error = read_chunk(copy, at, bytes) ?: write_chunk(copy, at, bytes);
	}
	return error ?: backing_settle(copy->image)
		     ?: backing_report(progress, copy->size_bytes, copy->size_bytes);
}

int overlay_export(const struct backing *file, const struct backing *base, struct backing *image,
		   struct backing_progress *progress)
{
	struct copy copy = { .file = file, .base = base, .image = image };
	struct overlay_header header;
	int error = overlay_file_read_header(file, &header);

	if (error)
		return error;
	copy.size_bytes = header.size_bytes;
	copy.map = overlay_map_create(header.base.size_bytes);
	copy.chunk = aligned_alloc(OVERLAY_PAGE_BYTES, CHUNK_BYTES);
	copy.base_chunk = aligned_alloc(OVERLAY_PAGE_BYTES, CHUNK_BYTES);
	error = copy.map && copy.chunk && copy.base_chunk ? 0 : -ENOMEM;
	error = error ?: overlay_file_read_map(file, copy.map)
		      ?: backing_grow(image, copy.size_bytes) ?: copy_all(&copy, progress);
	overlay_map_destroy(copy.map);
	free(copy.chunk);
	free(copy.base_chunk);
	return error;
}
