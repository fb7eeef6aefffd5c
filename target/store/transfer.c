/* Blocking reads and writes of a backing file, for long copies and for headers. */
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "target/store/backing.h"
#include "target/store/ceph.h"

int backing_read(const struct backing *backing, void *data, uint64_t offset_bytes, size_t bytes)
{
	if (backing->ceph)
		return backing->ceph->module->read(backing->ceph->session, data, offset_bytes,
						   bytes);
	for (size_t done = 0; done < bytes;) {
		ssize_t got = pread(backing->fd, (char *)data + done, bytes - done,
				    (off_t)(offset_bytes + done));

		if (got <= 0)
			return got ? -errno : -ENODATA;
		done += (size_t)got;
	}
	return 0;
}

/* A short write is followed by another, which tells the cause. */
int backing_write(const struct backing *backing, const void *data, uint64_t offset_bytes,
		  size_t bytes)
{
	for (size_t done = 0; done < bytes;) {
		ssize_t written = pwrite(backing->fd, (const char *)data + done, bytes - done,
					 (off_t)(offset_bytes + done));

		if (written <= 0)
			return written ? -errno : -EIO;
		done += (size_t)written;
	}
	return 0;
}

bool backing_is_zero(const char *data, size_t bytes)
{
	return !data[0] && !memcmp(data, data + 1, bytes - 1);
}

int backing_report(struct backing_progress *progress, uint64_t done_bytes, uint64_t total_bytes)
{
	if (!progress)
		return 0;
	progress->total_bytes = total_bytes;
	progress->done_bytes = done_bytes;
	if (progress->advanced)
		progress->advanced(progress);
	return progress->cancel ? -ECANCELED : 0;
}
