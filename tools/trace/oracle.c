#include "tools/trace/oracle.h"

#include <endian.h>
#include <errno.h>

#include "cache/list.h"
#include "target/trace/map.h"

enum { BATCH_REFERENCES = 4096, NS_PER_SECOND = 1000000000 };

struct reference {
	uint32_t seconds;
	uint64_t object;
	uint32_t size_bytes;
	uint64_t next_position; /* counted from 1; all ones for never */
} __attribute__((packed));

struct next_use {
	uint64_t object, position;
};

int oracle_add(FILE *spool, const struct trace_record *record, bool by_content)
{
	uint64_t end = trace_end_block(record, TRACE_BLOCK_BYTES);

	for (uint64_t block = trace_first_block(record, TRACE_BLOCK_BYTES); block < end; block++) {
		struct reference reference = {
			.seconds = htole32((uint32_t)(record->time_ns / NS_PER_SECOND)),
			.object = htole64(trace_address(record->device->index, block)),
			.size_bytes = htole32(TRACE_BLOCK_BYTES),
		};
		struct trace_digest digest;

		if (by_content && trace_block_digest(record, TRACE_BLOCK_BYTES, block, &digest))
			reference.object = htole64(digest.high ^ digest.low);
		if (!fwrite(&reference, sizeof(reference), 1, spool))
			return -errno;
	}
	return 0;
}

static int link_batch(FILE *spool, struct map *uses, size_t first, size_t count)
{
	struct reference batch[BATCH_REFERENCES];
	off_t offset_bytes = (off_t)(first * sizeof(*batch));

	if (fseeko(spool, offset_bytes, SEEK_SET) ||
	    fread(batch, sizeof(*batch), count, spool) < count)
		return -EIO;
	for (size_t i = count; i--;) {
		uint64_t object = batch[i].object;
		struct next_use *use = map_put(uses, &object, NULL);

		if (!use)
			return -ENOMEM;
		batch[i].next_position = htole64(use->position ? use->position : UINT64_MAX);
		use->position = first + i + 1;
	}
	if (fseeko(spool, offset_bytes, SEEK_SET) ||
	    fwrite(batch, sizeof(*batch), count, spool) < count)
		return -errno;
	return 0;
}

int oracle_write(FILE *spool, FILE *out)
{
	struct map uses = MAP_OF(struct next_use, object);
	size_t left = (size_t)ftello(spool) / sizeof(struct reference), bytes;
	int error = fflush(spool) ? -errno : 0;
	char buffer[BUFSIZ];

	while (left && !error) {
		size_t count = MIN(left, BATCH_REFERENCES);

		left -= count;
		error = link_batch(spool, &uses, left, count);
	}
	map_clear(&uses);
	if (!error && fseeko(spool, 0, SEEK_SET))
		error = -errno;
	while (!error && (bytes = fread(buffer, 1, sizeof(buffer), spool)))
		fwrite(buffer, 1, bytes, out);
	return ferror(spool) && !error ? -EIO : error;
}
