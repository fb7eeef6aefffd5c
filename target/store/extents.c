#include "target/store/extents.h"

#include <linux/fiemap.h>
#include <linux/fs.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

/* A file in more pieces than this is sampled, so that neither time nor memory grows with it. */
enum { MAX_MARKS = 4096 };

/* Finds the first extent that ends after the offset. 1, 0 if there is none, or -1. */
static int next_extent(int fd, uint64_t offset_bytes, struct fiemap_extent *extent)
{
	union {
		struct fiemap map;
		char room[sizeof(struct fiemap) + sizeof(struct fiemap_extent)];
	} query = { .room = { 0 } };

	query.map.fm_start = offset_bytes;
	query.map.fm_length = FIEMAP_MAX_OFFSET - offset_bytes;
	query.map.fm_extent_count = 1;
	if (ioctl(fd, FS_IOC_FIEMAP, &query))
		return -1;
	*extent = query.map.fm_extents[0];
	return query.map.fm_mapped_extents > 0;
}

bool extents_read(struct extents *extents, const struct backing *file)
{
	uint64_t stride_bytes = file->size_bytes / MAX_MARKS + 1;
	struct fiemap_extent extent;
	int found = 0;

	*extents = (struct extents){ .marks = calloc(MAX_MARKS, sizeof(*extents->marks)) };
	for (uint64_t at = 0; extents->marks && extents->count < MAX_MARKS &&
			      (found = next_extent(file->fd, at, &extent)) > 0;) {
		if (!(extent.fe_flags & FIEMAP_EXTENT_UNKNOWN))
			extents->marks[extents->count++] =
				(struct extent_mark){ extent.fe_logical, extent.fe_physical };
		at = MAX(extent.fe_logical + extent.fe_length, at + stride_bytes);
	}
	if (extents->marks && (found >= 0 || extents->count))
		return true;
	extents_free(extents);
	return false;
}

uint64_t extents_locate(const struct extents *extents, uint64_t offset_bytes)
{
	const struct extent_mark *mark = extents->marks;

	if (!extents->count)
		return UINT64_MAX;
	for (size_t count = extents->count; count > 1; count -= count / 2)
		if (mark[count / 2].offset_bytes <= offset_bytes)
			mark += count / 2;
	return mark->position_bytes + offset_bytes - MIN(offset_bytes, mark->offset_bytes);
}

void extents_free(struct extents *extents)
{
	free(extents->marks);
	*extents = (struct extents){ 0 };
}

static int read_flag(dev_t device, const char *up)
{
	char path[sizeof("/sys/dev/block/4294967295:4294967295/../queue/rotational")];
	FILE *file;
	int flag;

	snprintf(path, sizeof(path), "/sys/dev/block/%u:%u/%squeue/rotational", major(device),
		 minor(device), up);
	file = fopen(path, "re");
	if (!file)
		return -1;
	flag = fgetc(file) == '1';
	fclose(file);
	return flag;
}

/* A partition has no queue of its own. */
int extents_rotate(const struct backing *file)
{
	struct stat status;

	if (fstat(file->fd, &status))
		return -1;

	dev_t device = file->device ? status.st_rdev : status.st_dev;
	int flag = read_flag(device, "");

	return flag < 0 ? read_flag(device, "../") : flag;
}
