/*
 * A program cannot say where a file should lie. But XFS puts each new folder in another allocation
 * group, ext4 scatters the children of a "top" folder, and in both an inode's number tells its
 * place. So many folders are made, and those that are most evenly spaced each get a file.
 */
#include "target/store/spread.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

#include "target/store/backing.h"
#include "target/store/folder.h"

enum {
	CANDIDATES = 8 * SPREAD_FILES,
	NAME_BYTES = 64,
	SEED_BYTES =
		128 << 10, /* ext4 packs files of up to 64 KiB together, wherever they belong */
};

struct candidate {
	char name[NAME_BYTES];
	uint64_t inode;
};

static void mark_as_top(int folder)
{
	int flags;

	if (ioctl(folder, FS_IOC_GETFLAGS, &flags))
		return;
	flags |= FS_TOPDIR_FL;
	ioctl(folder, FS_IOC_SETFLAGS, &flags);
}

static int write_zeros(int fd, uint64_t offset_bytes, size_t bytes)
{
	char *zeros = calloc(1, bytes);
	struct backing file = { .fd = fd, .align_bytes = 1 };
	int error = zeros ? backing_write(&file, zeros, offset_bytes, bytes) : -ENOMEM;

	free(zeros);
	return error;
}

/* Only for a file that nobody has open for writing does ext4 look for space near the inode. */
static int seed(int folder, const char *name, size_t bytes)
{
	int fd = openat(folder, name, O_CLOEXEC | O_WRONLY | O_CREAT | O_EXCL, 0600);
	int error = fd < 0 ? -errno : write_zeros(fd, 0, bytes);

	if (fd >= 0)
		close(fd);
	if (error)
		return error;
	fd = openat(folder, name, O_CLOEXEC | O_RDONLY);
	error = fd < 0 || fdatasync(fd) ? -errno : 0;
	if (fd >= 0)
		close(fd);
	return error;
}

/*
 * ext4 gives fallocate() the space after its latest large allocation, whichever file that was for.
 * A write that continues the seed makes it this one's.
 */
static int make_file(int *fd, int folder, const struct candidate *place, uint64_t bytes)
{
	size_t seed_bytes = MIN(bytes / 2, SEED_BYTES);
	char name[NAME_BYTES + sizeof("/area")];
	int error;

	snprintf(name, sizeof(name), "%s/area", place->name);
	error = seed(folder, name, seed_bytes);
	if (!error && (*fd = openat(folder, name, O_CLOEXEC | O_RDWR)) < 0)
		error = -errno;
	unlinkat(folder, name, 0);
	if (!error)
		error = write_zeros(*fd, seed_bytes, seed_bytes);
	if (!error && (fdatasync(*fd) || fallocate(*fd, 0, 0, (off_t)bytes)))
		error = -errno;
	return error;
}

/* The one nearest the middle of this file's share of the disk. */
static const struct candidate *choose(const struct candidate *all, unsigned file)
{
	uint64_t low = UINT64_MAX, high = 0, best_distance = UINT64_MAX;
	const struct candidate *best = all;

	for (unsigned i = 0; i < CANDIDATES; i++) {
		low = MIN(low, all[i].inode);
		high = MAX(high, all[i].inode);
	}

	uint64_t goal = low + (high - low) / SPREAD_FILES / 2 * (2 * file + 1);

	for (unsigned i = 0; i < CANDIDATES; i++) {
		uint64_t distance = MAX(all[i].inode, goal) - MIN(all[i].inode, goal);

		if (distance < best_distance) {
			best_distance = distance;
			best = &all[i];
		}
	}
	return best;
}

/* ext4 starts its search for a place from a hash of the folder's name, so `stem` is random. */
static int make_files(int fds[SPREAD_FILES], int folder, const char *stem, uint64_t bytes)
{
	struct candidate all[CANDIDATES] = { 0 };
	struct stat status;
	unsigned count = 0;
	int error = 0;

	mark_as_top(folder);
	for (; count < CANDIDATES && !error; count++) {
		snprintf(all[count].name, NAME_BYTES, "%.32s-%u", stem, count);
		if (mkdirat(folder, all[count].name, 0700) ||
		    fstatat(folder, all[count].name, &status, 0))
			error = -errno;
		else
			all[count].inode = status.st_ino;
	}
	for (unsigned i = 0; i < SPREAD_FILES && !error; i++)
		error = make_file(&fds[i], folder, choose(all, i), bytes);
	while (count--)
		unlinkat(folder, all[count].name, AT_REMOVEDIR);
	return error;
}

int spread_create(int fds[SPREAD_FILES], const char *path, uint64_t file_bytes)
{
	char parent[PATH_MAX], top[PATH_MAX + NAME_BYTES];
	int folder, error;

	for (unsigned i = 0; i < SPREAD_FILES; i++)
		fds[i] = -1;
	snprintf(top, sizeof(top), "%s/.deja-XXXXXX", folder_of(path, parent));
	if (!mkdtemp(top))
		return -errno;
	folder = open(top, O_CLOEXEC | O_RDONLY | O_DIRECTORY);
	error = folder < 0 ? -errno : make_files(fds, folder, basename(top), file_bytes);
	if (folder >= 0)
		close(folder);
	rmdir(top);
	return error;
}
