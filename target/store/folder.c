#include "target/store/folder.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

const char *folder_of(const char *path, char parent[PATH_MAX])
{
	char copy[PATH_MAX];

	snprintf(copy, sizeof(copy), "%s", path);
	snprintf(parent, PATH_MAX, "%s", dirname(copy));
	return parent;
}

int folder_check(const char *path)
{
	char nearest[PATH_MAX];
	struct stat status;

	if (snprintf(nearest, sizeof(nearest), "%s", path) >= PATH_MAX)
		return -ENAMETOOLONG;
	while (stat(nearest, &status)) {
		if (errno != ENOENT || !strcmp(nearest, "."))
			return -errno;
		folder_of(nearest, nearest);
	}
	if (!S_ISDIR(status.st_mode))
		return -ENOTDIR;
	return faccessat(AT_FDCWD, nearest, W_OK | X_OK, AT_EACCESS) ? -errno : 0;
}

int folder_make(const char *path)
{
	char part[PATH_MAX];
	int error = 0;

	for (const char *end = path; *end && !error;) {
		end = strchrnul(end + 1, '/');
		snprintf(part, sizeof(part), "%.*s", (int)(end - path), path);
		if (!mkdir(part, 0700))
			error = folder_sync_entry(part);
		else if (errno != EEXIST)
			error = -errno;
	}
	return error;
}

int folder_sync_entry(const char *path)
{
	char parent[PATH_MAX];
	int fd = open(folder_of(path, parent), O_RDONLY | O_DIRECTORY | O_CLOEXEC), error;

	if (fd < 0)
		return -errno;
	/* EINVAL: this file system cannot sync a folder. */
	error = fsync(fd) && errno != EINVAL ? -errno : 0;
	close(fd);
	return error;
}

static int write_durably(int fd, const char *data, size_t size_bytes)
{
	while (size_bytes) {
		ssize_t written = write(fd, data, size_bytes);

		if (written < 0)
			return -errno;
		data += written;
		size_bytes -= (size_t)written;
	}
	return fsync(fd) ? -errno : 0;
}

int folder_replace_file(const char *path, const void *data, size_t size_bytes)
{
	char draft[PATH_MAX];
	int fd, error;

	if (snprintf(draft, sizeof(draft), "%s.XXXXXX", path) >= PATH_MAX)
		return -ENAMETOOLONG;
	fd = mkostemp(draft, O_CLOEXEC);
	if (fd < 0)
		return -errno;
	error = write_durably(fd, data, size_bytes);
	close(fd);
	if (!error && !rename(draft, path))
		return folder_sync_entry(path);
	error = error ?: -errno;
	unlink(draft);
	return error;
}

int folder_read_file(const char *path, void *data, size_t *size_bytes)
{
	FILE *stream = fopen(path, "re");
	int error = 0;

	if (!stream)
		return -errno;
	*size_bytes = fread(data, 1, *size_bytes, stream);
	if (fgetc(stream) != EOF)
		error = -EFBIG;
	else if (ferror(stream))
		error = -errno;
	fclose(stream);
	return error;
}
