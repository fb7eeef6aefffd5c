#include "target/store/map_file.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <time.h>
#include <unistd.h>
#include <xxhash.h>

#define MAGIC "deja-map"
#define NS_PER_SECOND UINT64_C(1000000000)

enum { VERSION = 1, ZFS_MAGIC = 0x2fc12fc1, PAUSE_US = 2000, MAX_PAUSES = 1500 };

/* The header's fields, after the magic: little-endian, of 64 bits each. */
enum field {
	FIELD_VERSION = 1,
	FIELD_BLOCK_BYTES,
	FIELD_CLOSED,
	FIELD_GENERATION,
	FIELD_INODE,
	FIELD_SIZE,
	FIELD_BIRTH,
	FIELD_MTIME,
	FIELD_CTIME,
	FIELD_CHECKSUM,
	FIELD_COUNT,
};

static uint64_t checksum_of(const uint64_t *stored)
{
	return htole64(XXH3_64bits(stored, FIELD_CHECKSUM * sizeof(*stored)));
}

void map_header_encode(const struct map_header *header, uint8_t page[CACHE_MAP_HEADER_BYTES])
{
	uint64_t fields[FIELD_COUNT] = {
		[FIELD_VERSION] = htole64(VERSION),
		[FIELD_BLOCK_BYTES] = htole64(header->block_bytes),
		[FIELD_CLOSED] = htole64(header->closed),
		[FIELD_GENERATION] = htole64(header->generation),
		[FIELD_INODE] = htole64(header->stamp.inode),
		[FIELD_SIZE] = htole64(header->stamp.size_bytes),
		[FIELD_BIRTH] = htole64(header->stamp.birth_ns),
		[FIELD_MTIME] = htole64(header->stamp.mtime_ns),
		[FIELD_CTIME] = htole64(header->stamp.ctime_ns),
	};

	memcpy(fields, MAGIC, sizeof(*fields));
	fields[FIELD_CHECKSUM] = checksum_of(fields);
	memset(page, 0, CACHE_MAP_HEADER_BYTES);
	memcpy(page, fields, sizeof(fields));
}

int map_header_decode(struct map_header *header, const uint8_t page[CACHE_MAP_HEADER_BYTES])
{
	uint64_t fields[FIELD_COUNT];

	memcpy(fields, page, sizeof(fields));
	if (memcmp(fields, MAGIC, sizeof(*fields)) != 0)
		return -EBADMSG;
	if (le64toh(fields[FIELD_VERSION]) > VERSION)
		return -EPROTONOSUPPORT;
	if (fields[FIELD_CHECKSUM] != checksum_of(fields) || !fields[FIELD_VERSION] ||
	    le64toh(fields[FIELD_BLOCK_BYTES]) > UINT32_MAX || le64toh(fields[FIELD_CLOSED]) > 1)
		return -EBADMSG;
	*header = (struct map_header){
		.block_bytes = (uint32_t)le64toh(fields[FIELD_BLOCK_BYTES]),
		.closed = fields[FIELD_CLOSED],
		.generation = le64toh(fields[FIELD_GENERATION]),
		.stamp = { le64toh(fields[FIELD_INODE]), le64toh(fields[FIELD_SIZE]),
			   le64toh(fields[FIELD_BIRTH]), le64toh(fields[FIELD_MTIME]),
			   le64toh(fields[FIELD_CTIME]) },
	};
	return 0;
}

static uint64_t nanoseconds(struct statx_timestamp time)
{
	return (uint64_t)time.tv_sec * NS_PER_SECOND + time.tv_nsec;
}

/* The device number is left out, since a reboot may change it. */
int map_stamp_take(const struct backing *disk, struct map_stamp *stamp)
{
	struct statx status;

	if (statx(disk->fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_BASIC_STATS | STATX_BTIME,
		  &status))
		return -errno;
	*stamp = (struct map_stamp){
		.inode = status.stx_ino,
		.size_bytes = status.stx_size,
		.birth_ns = status.stx_mask & STATX_BTIME ? nanoseconds(status.stx_btime) : 0,
		.mtime_ns = nanoseconds(status.stx_mtime),
		.ctime_ns = nanoseconds(status.stx_ctime),
	};
	return 0;
}

bool map_stamp_equal(const struct map_stamp *a, const struct map_stamp *b)
{
	return !memcmp(a, b, sizeof(*a));
}

/* FAT has no ctime; a file server's follows a clock that we cannot read; FUSE may say anything. */
const char *map_stamp_obstacle(const struct backing *disk)
{
	static const uint32_t trusted[] = {
		EXT4_SUPER_MAGIC, XFS_SUPER_MAGIC, BTRFS_SUPER_MAGIC,	 F2FS_SUPER_MAGIC,
		ZFS_MAGIC,	  TMPFS_MAGIC,	   OVERLAYFS_SUPER_MAGIC
	};
	struct statfs status;

	if (disk->device)
		return "a block device does not show whether it has been changed";
	if (!fstatfs(disk->fd, &status))
		for (size_t i = 0; i < ARRAY_SIZE(trusted); i++)
			if ((uint32_t)status.f_type == trusted[i])
				return NULL;
	return "its file system is not known to show every change in a file's ctime";
}

/* Times come from a clock that moves in ticks, and some file systems keep only whole seconds. */
bool map_stamp_outlast(const struct map_stamp *stamp)
{
	uint64_t grain_ns = stamp->ctime_ns % NS_PER_SECOND ? 1 : NS_PER_SECOND;
	struct timespec now;

	for (unsigned i = 0; i < MAX_PAUSES && !clock_gettime(CLOCK_REALTIME_COARSE, &now); i++) {
		uint64_t now_ns = (uint64_t)now.tv_sec * NS_PER_SECOND + (uint64_t)now.tv_nsec;

		if (now_ns >= stamp->ctime_ns + grain_ns)
			return true;
		if (now_ns + NS_PER_SECOND < stamp->ctime_ns)
			break;
		usleep(PAUSE_US);
	}
	return false;
}

static int open_with(struct backing *file, const char *path, int flags)
{
	*file = (struct backing){ .align_bytes = 1 };
	file->fd = open(path, O_CLOEXEC | O_RDWR | O_CREAT | O_NOFOLLOW | flags, 0600);
	return file->fd < 0 ? -errno : 0;
}

/* The page cache may accept a write, lose it, and then show the older page. */
int map_file_open(struct backing *file, const char *path, uint32_t block_bytes)
{
	int error = open_with(file, path, 0);

	if (!error && backing_go_direct(file, block_bytes)) {
		backing_close(file);
		error = open_with(file, path, O_DSYNC);
	}
	if (!error && flock(file->fd, LOCK_EX | LOCK_NB)) {
		error = -errno;
		backing_close(file);
	}
	return error;
}

int map_file_open_unnamed(struct backing *file, const char *path, uint32_t block_bytes)
{
	char name[PATH_MAX];
	int fd, error;

	if (snprintf(name, sizeof(name), "%s.XXXXXX", path) >= PATH_MAX)
		return -ENAMETOOLONG;
	fd = mkostemp(name, O_CLOEXEC);
	if (fd < 0)
		return -errno;
	close(fd);
	error = map_file_open(file, name, block_bytes);
	unlink(name);
	return error;
}

int map_file_read_header(const struct backing *file, struct map_header *header)
{
	_Alignas(CACHE_MAP_HEADER_BYTES) uint8_t page[CACHE_MAP_HEADER_BYTES];

	return backing_read(file, page, 0, sizeof(page)) ?: map_header_decode(header, page);
}

int map_file_write_header(const struct backing *file, const struct map_header *header)
{
	_Alignas(CACHE_MAP_HEADER_BYTES) uint8_t page[CACHE_MAP_HEADER_BYTES];

	map_header_encode(header, page);
	return backing_write(file, page, 0, sizeof(page)) ?: fdatasync(file->fd) ? -errno : 0;
}
