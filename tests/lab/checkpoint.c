/*
 * Preloaded into dejad. Before each call that syncs, renames or removes a file, it tells the
 * socket CHECKPOINT_SOCKET, if that exists, and waits to be hung up on. An answer makes it fail.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <unistd.h>

static bool may_go_on(int synced_fd)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	bool fails = false;
	char answer;

	snprintf(address.sun_path, sizeof(address.sun_path), "%s",
		 getenv("CHECKPOINT_SOCKET") ?: "");
	if (!connect(fd, (struct sockaddr *)&address, sizeof(address))) {
		dprintf(fd, "%d\n", synced_fd);
		fails = read(fd, &answer, 1) == 1;
	}
	close(fd);
	errno = EIO;
	return !fails;
}

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
int fsync(int fd)
{
	return may_go_on(fd) ? (int)syscall(SYS_fsync, fd) : -1;
}

int fdatasync(int fd)
{
	return may_go_on(fd) ? (int)syscall(SYS_fdatasync, fd) : -1;
}

int renameat2(int from_fd, const char *from, int to_fd, const char *to, unsigned flags)
{
	return may_go_on(-1) ? (int)syscall(SYS_renameat2, from_fd, from, to_fd, to, flags) : -1;
}

int rename(const char *from, const char *to)
{
	return renameat2(AT_FDCWD, from, AT_FDCWD, to, 0);
}

int unlink(const char *path)
{
	return may_go_on(-1) ? (int)syscall(SYS_unlinkat, AT_FDCWD, path, 0) : -1;
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
