#include "conf/paths.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* The XDG specification says to ignore a relative path. */
static bool under(const char *variable, const char *rest, char path[PATH_MAX])
{
	const char *base = getenv(variable);

	return base && *base == '/' && snprintf(path, PATH_MAX, "%s/%s", base, rest) < PATH_MAX;
}

static void runtime_folder(char path[PATH_MAX])
{
	if (!geteuid())
		snprintf(path, PATH_MAX, "/run/deja");
	else if (!under("XDG_RUNTIME_DIR", "deja", path))
		snprintf(path, PATH_MAX, "/tmp/deja-%u", geteuid());
}

bool conf_state_folder(char path[PATH_MAX])
{
	if (geteuid())
		return under("XDG_STATE_HOME", "deja", path) ||
		       under("HOME", ".local/state/deja", path);
	snprintf(path, PATH_MAX, "/var/lib/deja");
	return true;
}

static bool is_private(const char *path)
{
	struct stat status;

	/* Only root can create /run/deja, and may hand it to a service's user. */
	return !geteuid() || lstat(path, &status) ||
	       (S_ISDIR(status.st_mode) && status.st_uid == geteuid() &&
		!(status.st_mode & (S_IWGRP | S_IWOTH)));
}

bool conf_control_path(uint16_t port, char path[PATH_MAX])
{
	size_t length;
	bool private;

	runtime_folder(path);
	private = is_private(path);
	length = strlen(path);
	if (port)
		snprintf(path + length, PATH_MAX - length, "/control-%u.sock", port);
	else
		snprintf(path + length, PATH_MAX - length, "/control.sock");
	return private;
}
