/*
 * faulty_fs FOLDER MOUNTPOINT: shows FOLDER's files through FUSE. While FOLDER holds a file named
 * fail-read, fail-write or fail-flush, that call gives EIO; while it holds stall, all three wait.
 * While it holds garble, they give EILSEQ, as a disk does whose integrity check fails.
 */
#define FUSE_USE_VERSION 31

#include <errno.h>
#include <fuse.h>
#include <stdio.h>
#include <unistd.h>

enum { STALL_STEP_US = 10000 };

static int fault(const char *name)
{
	while (!access("stall", F_OK))
		usleep(STALL_STEP_US);
	if (!access("garble", F_OK))
		return -EILSEQ;
	return access(name, F_OK) ? 0 : -EIO;
}

static int outcome(ssize_t result)
{
	return result < 0 ? -errno : (int)result;
}

static int get_status(const char *path, struct stat *status, struct fuse_file_info *file)
{
	(void)file;
	return outcome(stat(path[1] ? path + 1 : ".", status));
}

static int open_file(const char *path, struct fuse_file_info *file)
{
	int fd = open(path + 1, O_RDWR | O_CLOEXEC);

	file->fh = (uint64_t)fd;
	return fd < 0 ? -errno : 0;
}

static int close_file(const char *path, struct fuse_file_info *file)
{
	(void)path;
	return outcome(close((int)file->fh));
}

static int read_file(const char *path, char *data, size_t bytes, off_t offset_bytes,
		     struct fuse_file_info *file)
{
	(void)path;
	return fault("fail-read") ?: outcome(pread((int)file->fh, data, bytes, offset_bytes));
}

static int write_file(const char *path, const char *data, size_t bytes, off_t offset_bytes,
		      struct fuse_file_info *file)
{
	(void)path;
	return fault("fail-write") ?: outcome(pwrite((int)file->fh, data, bytes, offset_bytes));
}

static int flush_file(const char *path, int data_only, struct fuse_file_info *file)
{
	(void)path;
	(void)data_only;
	(void)file;
	return fault("fail-flush");
}

int main(int argc, char **argv)
{
	static const struct fuse_operations operations = {
		.getattr = get_status,
		.open = open_file,
		.release = close_file,
		.read = read_file,
		.write = write_file,
		.fsync = flush_file,
	};
	struct fuse_args args = FUSE_ARGS_INIT(1, argv);
	struct fuse *fuse;

	if (argc != 3 || chdir(argv[1])) {
		fputs("Usage: faulty_fs FOLDER MOUNTPOINT\n", stderr);
		return 2;
	}
	fuse = fuse_new(&args, &operations, sizeof(operations), NULL);
	if (!fuse || fuse_mount(fuse, argv[2]))
		return 1;
	puts("mounted");
	fflush(stdout);
	return fuse_loop_mt(fuse, 0) != 0;
}
