#include "tools/control.h"

#include <errno.h>
#include <glob.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

#include "conf/paths.h"
#include "target/log.h"

enum { TIMEOUT_S = 10 };

/* A descriptor or a negative errno. */
static int connect_to(const char *path)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	struct timeval timeout = { .tv_sec = TIMEOUT_S };
	int fd, error;

	if (strlen(path) >= sizeof(address.sun_path))
		return -ENAMETOOLONG;
	memcpy(address.sun_path, path, strlen(path) + 1);
	fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	if (fd < 0)
		return -errno;
	setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout));
	setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout));
	if (!connect(fd, (struct sockaddr *)&address, sizeof(address)))
		return fd;
	error = -errno;
	close(fd);
	return error;
}

/* Daemons that started while the default socket was taken have theirs beside it. */
static void mention_others(const char *default_path)
{
	char pattern[PATH_MAX];
	glob_t found;

	snprintf(pattern, sizeof(pattern), "%.*s-*.sock",
		 (int)(strlen(default_path) - strlen(".sock")), default_path);
	if (glob(pattern, 0, NULL, &found))
		return;
	for (size_t i = 0; i < found.gl_pathc; i++)
		log_line("deja: another daemon may answer with --control %s", found.gl_pathv[i]);
	globfree(&found);
}

static int send_text(const char *text, size_t length_bytes, void *fd)
{
	return send(*(int *)fd, text, length_bytes, MSG_NOSIGNAL) == (ssize_t)length_bytes ? 0 : -1;
}

static size_t receive_text(void *buffer, size_t room_bytes, void *fd)
{
	return (size_t)recv(*(int *)fd, buffer, room_bytes, 0);
}

static json_t *exchange(int fd, const char *path, const json_t *request)
{
	json_t *reply, *result;
	const char *refusal;

	/* If sending fails, the daemon has hung up, and its reply says why. */
	if (!json_dump_callback(request, send_text, &fd, JSON_COMPACT))
		send_text("\n", 1, &fd);
	errno = 0;
	reply = json_load_callback(receive_text, &fd, JSON_DISABLE_EOF_CHECK, NULL);
	result = json_incref(json_object_get(reply, "result"));
	refusal = json_string_value(json_object_get(reply, "error"));
	if (refusal)
		log_line("deja: %s", refusal);
	else if (!reply && errno == EAGAIN)
		log_line("deja: the daemon at %s did not answer within %d s", path, TIMEOUT_S);
	else if (!result)
		log_line("deja: %s gave no valid answer; the daemon may be stopping", path);
	json_decref(reply);
	return result;
}

json_t *control_ask(const char *given, json_t *request)
{
	char default_path[PATH_MAX];
	const char *path = given ?: default_path;
	int fd = given || conf_control_path(0, default_path) ? connect_to(path) : -EPERM;
	json_t *result = NULL;

	if (fd < 0) {
		log_line("deja: cannot reach dejad at %s: %s; %s", path, strerror(-fd),
			 fd == -EACCES ? "run this as the daemon's user"
				       : "check that it runs, or name its socket with --control");
	} else {
		result = exchange(fd, path, request);
		close(fd);
	}
	if (!given)
		mention_others(default_path);
	json_decref(request);
	return result;
}
