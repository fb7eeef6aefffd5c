/* Holes: making them, and finding them. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

#include "target/store/backing.h"

enum { PAGE_BYTES = 4096, ZEROS_BYTES = 1 << 20 };

static uint64_t whole_pages(uint64_t bytes)
{
	return howmany(bytes, PAGE_BYTES) * PAGE_BYTES;
}

/* Past the end of a file all is a hole, which would pass lost data off as zeros. */
static int check_length(const struct backing *backing)
{
	struct stat status;

	if (backing->device)
		return 0;
	if (fstat(backing->fd, &status))
		return -errno;
	return (uint64_t)status.st_size < backing->size_bytes ? -ENODATA : 0;
}

/* Zeros less than one unit of alignment. The cache has nothing else in flight for that block. */
static int zero_within_unit(const struct backing *backing, char *buffer, uint64_t start,
			    uint64_t end)
{
	uint64_t unit = start - start % backing->align_bytes;
	ssize_t got = pread(backing->fd, buffer, backing->align_bytes, (off_t)unit);

	if (got != backing->align_bytes)
		return got < 0 ? -errno : -ENODATA;
	memset(buffer + (start - unit), 0, end - start);
	return backing_write(backing, buffer, unit, backing->align_bytes);
}

static int write_zeros(const struct backing *backing, uint64_t start, uint64_t end)
{
	size_t buffer_bytes = MIN(whole_pages(end - start), ZEROS_BYTES);
	uint32_t unit_bytes = backing->align_bytes;
	char *buffer;
	int error = 0;

	if (start == end)
		return 0;
	buffer = aligned_alloc(PAGE_BYTES, buffer_bytes);
	if (!buffer)
		return -ENOMEM;
	for (uint64_t next; start < end && !error; start = next) {
		if (start % unit_bytes || end - start < unit_bytes) {
			next = MIN(end, start - start % unit_bytes + unit_bytes);
			error = zero_within_unit(backing, buffer, start, next);
		} else {
			next = MIN(end - end % unit_bytes, start + buffer_bytes);
			memset(buffer, 0, next - start);
			error = backing_write(backing, buffer, start, next - start);
		}
	}
	free(buffer);
	return error;
}

/* What is a hole already needs no zeros, and should not be filled with them. */
static int zero_mapped(const struct backing *backing, uint64_t start, uint64_t end)
{
	int error = 0;

	for (uint64_t run_bytes; start < end && !error; start += run_bytes) {
		bool mapped;

		run_bytes = end - start;
		error = backing_extent(backing, start, &run_bytes, &mapped);
		if (!error && mapped)
			error = write_zeros(backing, start, start + run_bytes);
	}
	return error;
}

static int punch(const struct backing *backing, uint64_t start, uint64_t end)
{
	if (!fallocate(backing->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)start,
		       (off_t)(end - start)))
		return 0;
	if (errno != EOPNOTSUPP && errno != EINVAL && errno != ENOSYS)
		return -errno;
	return zero_mapped(backing, start, end);
}

/*
 * Only whole pages are punched. A device takes no part of a sector, and a file system would zero
 * the edges through the page cache, beside our direct writes.
 */
int backing_discard(const struct backing *backing, uint64_t offset_bytes, uint64_t length_bytes)
{
	uint64_t end = offset_bytes + length_bytes;
	uint64_t first = MIN(whole_pages(offset_bytes), end);
	uint64_t last = MAX(end - end % PAGE_BYTES, first);
	int error = check_length(backing);

	if (!error && first < last)
		error = punch(backing, first, last);
	return error ?: zero_mapped(backing, offset_bytes, first) ?: zero_mapped(backing, last, end);
}

int backing_extent(const struct backing *backing, uint64_t offset_bytes, uint64_t *length_bytes,
		   bool *mapped)
{
	off_t start = (off_t)offset_bytes, next;
	int error = backing->ceph ? 0 : check_length(backing);

	*mapped = true;
	if (error || backing->device)
		return error;
	next = lseek(backing->fd, start, SEEK_DATA);
	/* To call a range mapped is always safe. */
	if (next < 0 && errno != ENXIO)
		return 0;
	*mapped = next == start;
	if (*mapped)
		next = lseek(backing->fd, start, SEEK_HOLE);
	if (next > start)
		*length_bytes = MIN(*length_bytes, (uint64_t)(next - start));
	return 0;
}
