#include "tools/study/images.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cache/address.h"
#include "target/store/foreign.h"
#include "target/store/overlay_format.h"
#include "target/trace/record.h"
#include "tools/study/figures.h"
#include "tools/study/sharing.h"

enum { CHUNK_BYTES = 256 << 10, MIB = 1 << 20 };

struct held_content {
	struct trace_digest digest;
	uint64_t images;
	uint32_t first, last; /* images, + 1 */
};

/* The blocks of such a file are not the disk's, so figures about them would mislead. */
static const char *check_raw(struct images *images, const uint8_t *start)
{
	static const struct {
		const char *format, *magic;
	} others[] = {
		{ "vdi", "<<< " },
		{ "gzip", "\x1f\x8b\x08" },
		{ "zstd", "\x28\xb5\x2f\xfd" },
		{ "xz", "\3757zXZ" },
	};
	const char *format = foreign_format_of(start);

	if (overlay_header_decode(&(struct overlay_header){ 0 }, start) != -EMEDIUMTYPE)
		return "is an overlay, which holds only changes; make a raw image of it with `deja overlay export`";
	for (size_t i = 0; i < ARRAY_SIZE(others); i++)
		if (!memcmp(start, others[i].magic, strlen(others[i].magic)))
			format = others[i].format;
	if (!format)
		return NULL;
	snprintf(images->fault, sizeof(images->fault),
		 "is a %s file, not a raw image; convert it, or add --raw", format);
	return images->fault;
}

static bool count_block(struct images *images, struct image *image, const uint8_t *block)
{
	struct trace_digest digest = trace_digest_of(block, images->block_bytes);
	uint32_t number = (uint32_t)(image - images->list) + 1;
	struct held_content *content;

	if (trace_digest_is_zero(digest))
		return true;
	content = map_put(&images->contents, &digest, NULL);
	if (!content)
		return false;
	image->data_blocks++;
	if (content->last == number)
		return true;
	if (!content->first) {
		content->first = number;
		image->own_contents++;
	} else if (content->first == content->last) {
		images->list[content->first - 1].own_contents--;
	}
	content->last = number;
	content->images |= sharing_bit(number - 1);
	image->contents++;
	return true;
}

/* Where the file system cannot tell of holes, as on a pipe, this stays put. */
static uint64_t skip_hole(int fd, uint64_t at_bytes)
{
	off_t data = lseek(fd, (off_t)at_bytes, SEEK_DATA);

	if (data < 0 && errno == ENXIO)
		data = lseek(fd, 0, SEEK_END);
	if (data < 0)
		return at_bytes;
	at_bytes = MAX(at_bytes, (uint64_t)data / TRACE_BLOCK_BYTES * TRACE_BLOCK_BYTES);
	lseek(fd, (off_t)at_bytes, SEEK_SET);
	return at_bytes;
}

static ssize_t read_chunk(int fd, uint8_t *chunk)
{
	size_t bytes = 0;
	ssize_t got = 1;

	while (bytes < CHUNK_BYTES && (got = read(fd, chunk + bytes, CHUNK_BYTES - bytes)) > 0)
		bytes += (size_t)got;
	if (bytes < CHUNK_BYTES)
		memset(chunk + bytes, 0, CHUNK_BYTES - bytes);
	return got < 0 ? -1 : (ssize_t)bytes;
}

static const char *read_image(struct images *images, struct image *image, int fd)
{
	uint8_t chunk[CHUNK_BYTES];
	const char *fault;
	ssize_t bytes;

	posix_fadvise(fd, 0, 0, POSIX_FADV_SEQUENTIAL);
	do {
		image->bytes = skip_hole(fd, image->bytes);
		bytes = read_chunk(fd, chunk);
		if (bytes < 0)
			return strerror(errno);
		fault = image->bytes || images->raw ? NULL : check_raw(images, chunk);
		if (fault)
			return fault;
		for (ssize_t at = 0; at < bytes; at += images->block_bytes)
			if (!count_block(images, image, chunk + at))
				return strerror(ENOMEM);
		image->bytes += (uint64_t)bytes;
		if (progress_due(&images->progress))
			progress_draw(&images->progress, images->done_bytes + image->bytes,
				      "image %td of %u", image - images->list + 1, images->count);
	} while (bytes == CHUNK_BYTES);
	images->done_bytes += image->bytes;
	return NULL;
}

/* Finds a wrong name before the long part, and the total for the progress line. */
static const char *measure(const struct image *image, uint64_t *total_bytes, bool *known)
{
	struct stat status;

	if (stat(image->path, &status))
		return strerror(errno);
	if (S_ISDIR(status.st_mode))
		return "is a folder; name the images in it";
	if (S_ISCHR(status.st_mode))
		return "is a character device, not a disk image";
	*total_bytes += (uint64_t)status.st_size;
	*known &= S_ISREG(status.st_mode);
	return NULL;
}

const char *images_read(struct images *images, const struct image **failed)
{
	const char *fault = NULL;
	uint64_t total_bytes = 0;
	bool known = true;

	images->contents = MAP_OF(struct held_content, digest);
	for (uint32_t i = 0; i < images->count && !fault; i++)
		fault = measure(*failed = &images->list[i], &total_bytes, &known);
	progress_begin(&images->progress, "Reading", known ? total_bytes : 0);
	for (uint32_t i = 0; i < images->count && !fault; i++) {
		int fd = open(images->list[i].path, O_RDONLY | O_CLOEXEC);

		*failed = &images->list[i];
		fault = fd < 0 ? strerror(errno) : read_image(images, &images->list[i], fd);
		if (fd >= 0)
			close(fd);
	}
	progress_end(&images->progress);
	return fault;
}

/* Each entry has up to two hash buckets. A little more leaves room for a read in flight. */
static json_t *cache_bytes_json(const struct images *images, uint64_t addresses, uint64_t contents)
{
	const uint64_t buckets_bytes = 2 * sizeof(uint32_t);
	uint64_t bytes = addresses * (sizeof(struct address) + buckets_bytes) +
			 contents * (sizeof(struct content) + buckets_bytes + images->block_bytes);

	return figure_count(howmany(bytes + bytes / 100 + MIB, MIB) * MIB);
}

static json_t *common_json(const struct images *images)
{
	struct map sets = SHARING_EMPTY;
	const struct held_content *content;
	size_t cursor = 0;
	json_t *matrix;

	while ((content = map_next(&images->contents, &cursor)) &&
	       sharing_add(&sets, content->images))
		;
	matrix = content ? NULL : sharing_json(&sets, images->count);
	map_clear(&sets);
	return matrix;
}

static json_t *counts_json(uint64_t bytes, uint64_t blocks, uint64_t data_blocks, uint64_t contents)
{
	return json_pack("{so so so so so}", "bytes", figure_count(bytes), "blocks",
			 figure_count(blocks), "zero_blocks", figure_count(blocks - data_blocks),
			 "distinct_contents", figure_count(contents), "static_similarity",
			 figure_ratio(data_blocks, contents));
}

json_t *images_json(const struct images *images)
{
	uint64_t blocks = 0, data_blocks = 0, contents = images->contents.count;
	json_t *list = json_array(), *result;

	for (const struct image *at = images->list; at < images->list + images->count; at++) {
		uint64_t count = howmany(at->bytes, images->block_bytes);
		json_t *image = json_pack("{so so}", "name", figure_name(at->path), "own_contents",
					  figure_count(at->own_contents));

		image = figure_merge(image,
				     counts_json(at->bytes, count, at->data_blocks, at->contents));
		list = figure_append(list, image);
		blocks += count;
		data_blocks += at->data_blocks;
	}
	result =
		figure_merge(json_pack("{si si}", "version", 1, "block_bytes", images->block_bytes),
			     counts_json(images->done_bytes, blocks, data_blocks, contents));
	return figure_merge(
		result,
		json_pack("{so so so so so}", "cache_bytes",
			  cache_bytes_json(images, data_blocks, contents), "cache_with_zeros_bytes",
			  cache_bytes_json(images, blocks, contents), "address_cache_bytes",
			  cache_bytes_json(images, data_blocks, data_blocks), "images", list,
			  "common_contents", common_json(images)));
}
