#include "target/store/backing.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

#include "target/store/ceph.h"

enum { SECTOR_BYTES = 512, SAFE_ALIGN_BYTES = 4096 };

/*
 * QEMU's locking protocol, so that each keeps the other out. A shared lock on byte USED + P says
 * "I use permission P", and one on byte DENIED + P says "nobody else may".
 */
enum { LOCK_USED = 100, LOCK_DENIED = 200 };
enum { PERMISSION_READ = 0, PERMISSION_WRITE = 1, PERMISSION_RESIZE = 3 };

/* Of two that race, at least one sees the other, since each locks before it looks. */
static int lock_unless(int fd, off_t own_byte, off_t rival_byte)
{
	struct flock own = { .l_type = F_RDLCK, .l_start = own_byte, .l_len = 1 };
	struct flock rival = { .l_type = F_WRLCK, .l_start = rival_byte, .l_len = 1 };

	if (fcntl(fd, F_OFD_SETLK, &own) || fcntl(fd, F_OFD_GETLK, &rival))
		return errno == EACCES ? -EAGAIN : -errno;
	return rival.l_type == F_UNLCK ? 0 : -EAGAIN;
}

static int use(int fd, int permission)
{
	return lock_unless(fd, LOCK_USED + permission, LOCK_DENIED + permission);
}

static int deny(int fd, int permission)
{
	return lock_unless(fd, LOCK_DENIED + permission, LOCK_USED + permission);
}

static int lock(const struct backing *backing)
{
	const struct ceph_image *image = backing->ceph;
	int fd = backing->fd, error;

	/* Even a reader takes Ceph's lock, since a writer elsewhere would make its cache stale. */
	if (image)
		return image->snapshot ? 0 : image->module->lock(image->session);
	error = use(fd, PERMISSION_READ) ?: deny(fd, PERMISSION_WRITE) ?: deny(fd, PERMISSION_RESIZE);
	return error || backing->read_only ? error : use(fd, PERMISSION_WRITE);
}

int backing_identify(const struct backing *backing, uintmax_t *device, uintmax_t *inode)
{
	struct stat status;

	if (backing->ceph) {
		*device = backing->ceph->identity[0];
		*inode = backing->ceph->identity[1];
		return 0;
	}
	if (fstat(backing->fd, &status))
		return -errno;
	*device = backing->device ? status.st_rdev : status.st_dev;
	*inode = backing->device ? 0 : status.st_ino;
	return 0;
}

int backing_measure(const struct backing *backing, uint64_t *size_bytes)
{
	struct stat status;
	off_t end;

	if (backing->ceph)
		return backing->ceph->module->measure(backing->ceph->session, size_bytes);
	/* A seek in a file may wait for the lock that a stalled write holds. */
	if (backing->device)
		end = lseek(backing->fd, 0, SEEK_END);
	else
		end = fstat(backing->fd, &status) ? -1 : status.st_size;
	if (end < 0)
		return -errno;
	*size_bytes = (uint64_t)end;
	return 0;
}

static int measure(struct backing *backing)
{
	uint64_t size_bytes = 0;
	int error = backing_measure(backing, &size_bytes), write_protected = 0;

	if (error)
		return error;
	backing->size_bytes = size_bytes;
	/* Linux lets such a device be opened for writing, and fails only the writes. */
	if (backing->device && !backing->ceph && !backing->read_only)
		ioctl(backing->fd, BLKROGET, &write_protected);
	return write_protected ? -EROFS : 0;
}

static int close_on_error(struct backing *backing, int error)
{
	if (error)
		backing_close(backing);
	return error;
}

static int open_existing(struct backing *backing, const char *path, bool read_only, bool exclusive)
{
	int flags = O_CLOEXEC | (read_only ? O_RDONLY : O_RDWR);
	struct stat status;

	*backing = (struct backing){ .fd = -1, .read_only = read_only, .align_bytes = 1 };
	if (rbd_path_recognise(path)) {
		backing->device = true;
		return ceph_open(path, &backing->ceph) ?: close_on_error(backing, measure(backing));
	}
	if (stat(path, &status))
		return -errno;
	backing->device = S_ISBLK(status.st_mode);
	if (!backing->device && !S_ISREG(status.st_mode))
		return S_ISDIR(status.st_mode) ? -EISDIR : -ENOTBLK;
	/* On a device, O_EXCL fails if it is mounted, and keeps it from being mounted. */
	backing->fd = open(path, flags | (backing->device && exclusive ? O_EXCL : 0));
	return backing->fd < 0 ? -errno : close_on_error(backing, measure(backing));
}

int backing_open(struct backing *backing, const char *path, bool read_only)
{
	return open_existing(backing, path, read_only, false);
}

int backing_claim(struct backing *backing, const char *path, bool read_only)
{
	return open_existing(backing, path, read_only, !read_only)
		       ?: close_on_error(backing, backing_lock(backing));
}

int backing_lock(struct backing *backing)
{
	return lock(backing) ?: measure(backing);
}

int backing_create(struct backing *backing, const char *path, uint64_t size_bytes)
{
	int error;

	*backing = (struct backing){ .align_bytes = 1 };
	backing->fd = open(path, O_CLOEXEC | O_RDWR | O_CREAT | O_EXCL, 0600);
	if (backing->fd < 0)
		return -errno;
	error = lock(backing) ?: backing_grow(backing, size_bytes);
	if (error)
		unlink(path);
	return close_on_error(backing, error);
}

int backing_grow(struct backing *backing, uint64_t size_bytes)
{
	if (size_bytes <= backing->size_bytes)
		return 0;
	if (ftruncate(backing->fd, (off_t)size_bytes))
		return -errno;
	backing->size_bytes = size_bytes;
	return 0;
}

int backing_settle(const struct backing *backing)
{
	if (backing->ceph) {
		backing->ceph->module->outwait(backing->ceph->session);
		return 0;
	}
	/* A read-only file system may have no way to sync. */
	if (fdatasync(backing->fd) && !backing->read_only)
		return -errno;
	posix_fadvise(backing->fd, 0, 0, POSIX_FADV_DONTNEED);
	return 0;
}

/* 0 if the file has no direct I/O. A trial read would not tell: holes pass at any alignment. */
static uint32_t direct_alignment(const struct backing *backing)
{
	struct statx status;
	int sector_bytes;

	if (backing->device && !ioctl(backing->fd, BLKSSZGET, &sector_bytes))
		return (uint32_t)sector_bytes;
	if (statx(backing->fd, "", AT_EMPTY_PATH, STATX_DIOALIGN, &status) ||
	    !(status.stx_mask & STATX_DIOALIGN))
		return SAFE_ALIGN_BYTES;
	return MAX(status.stx_dio_offset_align, status.stx_dio_mem_align);
}

/* It is all or nothing: the kernel does not keep concurrent direct and buffered I/O coherent. */
const char *backing_go_direct(struct backing *backing, uint32_t block_bytes)
{
	uint32_t align_bytes;

	if (backing->ceph)
		return NULL;
	align_bytes = direct_alignment(backing);
	if (align_bytes > block_bytes)
		return "its disk's sectors may be larger than cache.block";
	if (align_bytes && backing->size_bytes % align_bytes)
		return "its size is not a multiple of 4096, which its disk may need";
	if (!align_bytes || fcntl(backing->fd, F_SETFL, O_DIRECT))
		return "its file system refuses O_DIRECT";
	backing->direct = true;
	backing->align_bytes = MAX(align_bytes, SECTOR_BYTES);
	return NULL;
}

void backing_close(struct backing *backing)
{
	if (backing->fd >= 0)
		close(backing->fd);
	if (backing->ceph)
		ceph_close(backing->ceph);
	backing->fd = -1;
	backing->ceph = NULL;
}
