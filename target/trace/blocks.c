#include "target/trace/blocks.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "target/trace/reader.h"

struct place {
	struct trace_digest digest;
	uint64_t offset_bytes;
};

int block_file_put(struct block_file *blocks, struct trace_digest digest, const void *data,
		   size_t bytes)
{
	struct place *place;
	ssize_t written;
	bool added;

	if (!blocks->file) {
		blocks->places = MAP_OF(struct place, digest);
		blocks->file = trace_temporary_file();
	}
	if (!blocks->file)
		return -errno;
	place = map_put(&blocks->places, &digest, &added);
	if (!place || !added)
		return place ? 0 : -ENOMEM;
	place->offset_bytes = blocks->bytes;
	written = pwrite(fileno(blocks->file), data, bytes, (off_t)blocks->bytes);
	blocks->bytes += bytes;
	if (written < 0)
		return -errno;
	return (size_t)written == bytes ? 0 : -ENOSPC;
}

int block_file_get(const struct block_file *blocks, struct trace_digest digest, void *data,
		   size_t bytes)
{
	const struct place *place = map_find(&blocks->places, &digest);

	if (trace_digest_is_zero(digest)) {
		memset(data, 0, bytes);
		return 0;
	}
	if (!place)
		return -ENOENT;
	return pread(fileno(blocks->file), data, bytes, (off_t)place->offset_bytes) ==
			       (ssize_t)bytes
		       ? 0
		       : -EIO;
}

void block_file_clear(struct block_file *blocks)
{
	map_clear(&blocks->places);
	if (blocks->file)
		fclose(blocks->file);
	*blocks = (struct block_file){ 0 };
}
