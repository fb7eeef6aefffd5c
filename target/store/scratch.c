/*
 * A program cannot say where a file should lie. But XFS puts each new folder in another allocation
 * group, and ext4 spreads the children of a "top" folder; so each area is made in its own.
 */
#include "target/store/scratch.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "target/store/folder.h"

enum { NAME_BYTES = 64, ALIGN_BYTES = 4096 };

static void mark_as_top(int folder)
{
	int flags;

	if (ioctl(folder, FS_IOC_GETFLAGS, &flags))
		return;
	flags |= FS_TOPDIR_FL;
	ioctl(folder, FS_IOC_SETFLAGS, &flags);
}

static int make_area(struct scratch *scratch, unsigned index, int folder, const char *name)
{
	struct backing *file = &scratch->areas[index].backing;

	if (mkdirat(folder, name, 0700))
		return -errno;
	file->fd = openat(folder, name, O_CLOEXEC | O_RDWR | O_TMPFILE | O_EXCL, 0600);
	if (file->fd < 0 || fallocate(file->fd, 0, 0, (off_t)scratch->area_bytes))
		return -errno;
	file->size_bytes = scratch->area_bytes;
	return extents_read(&scratch->extents[index], file) ? 0 : -EOPNOTSUPP;
}

/* ext4 starts its search for a place from a hash of the folder's name. */
static int make_areas(struct scratch *scratch, const char *path)
{
	int folder = open(path, O_CLOEXEC | O_RDONLY | O_DIRECTORY), error = 0;
	char names[SCRATCH_AREAS][NAME_BYTES];
	unsigned count = 0;

	if (folder < 0)
		return -errno;
	mark_as_top(folder);
	for (; count < SCRATCH_AREAS && !error; count++) {
		snprintf(names[count], NAME_BYTES, "%.32s-%u", basename(path), count);
		error = make_area(scratch, count, folder, names[count]);
	}
	while (count--)
		unlinkat(folder, names[count], AT_REMOVEDIR);
	close(folder);
	return error;
}

int scratch_create(struct scratch **created, const char *disk_path, uint64_t size_bytes,
		   uint32_t block_bytes)
{
	struct scratch *scratch = calloc(1, sizeof(*scratch));
	char parent[PATH_MAX], path[PATH_MAX + NAME_BYTES];
	int error;

	if (!scratch || asprintf(&scratch->label, "scratch beside %s", disk_path) < 0) {
		free(scratch);
		return -ENOMEM;
	}
	for (unsigned i = 0; i < SCRATCH_AREAS; i++)
		scratch->areas[i].backing = (struct backing){ .fd = -1, .align_bytes = 1 };
	scratch->area_bytes = size_bytes / SCRATCH_AREAS / ALIGN_BYTES * ALIGN_BYTES;
	snprintf(path, sizeof(path), "%s/.deja-XXXXXX", folder_of(disk_path, parent));
	error = mkdtemp(path) ? 0 : -errno;
	if (!error) {
		error = make_areas(scratch, path);
		rmdir(path);
	}
	for (unsigned i = 0; i < SCRATCH_AREAS && !error; i++)
		backing_go_direct(&scratch->areas[i].backing, block_bytes);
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
