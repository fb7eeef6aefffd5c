#include "tools/control.h"

#include <errno.h>
#include <getopt.h>
#include <glob.h>
#include <stdalign.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

#include "conf/paths.h"
#include "target/log.h"
#include "tools/commands.h"

#define OPTIONS                                          \
	"\n  --json          print the answer as JSON\n" \
	"  --control PATH  the daemon's control socket, if it is not the default\n"

/* A descriptor or a negative errno. */
static int connect_to(const char *path, int timeout_s)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	struct timeval timeout = { .tv_sec = timeout_s };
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

/* It rides on a blank, which JSON ignores. */
static void send_file(int fd, int file_fd)
{
	alignas(struct cmsghdr) char ancillary[CMSG_SPACE(sizeof(file_fd))] = { 0 };
	struct msghdr message = {
		.msg_iov = &(struct iovec){ (char[]){ ' ' }, 1 },
		.msg_iovlen = 1,
		.msg_control = ancillary,
		.msg_controllen = sizeof(ancillary),
	};
	struct cmsghdr *header = (struct cmsghdr *)ancillary;

	header->cmsg_len = CMSG_LEN(sizeof(file_fd));
	header->cmsg_level = SOL_SOCKET;
	header->cmsg_type = SCM_RIGHTS;
	memcpy(CMSG_DATA(header), &file_fd, sizeof(file_fd));
	sendmsg(fd, &message, MSG_NOSIGNAL);
}

static size_t receive_text(void *buffer, size_t room_bytes, void *fd)
{
	return (size_t)recv(*(int *)fd, buffer, room_bytes, 0);
}

static json_t *exchange(int fd, const char *path, const json_t *request, int timeout_s)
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
		log_line("deja: the daemon at %s did not answer within %d s", path, timeout_s);
	else if (!result)
		log_line("deja: %s gave no valid answer; the daemon may be stopping", path);
	json_decref(reply);
	return result;
}

static const char *advice(int error, bool given)
{
	if (error == EACCES)
		return "run this as the daemon's user";
	if (!given && geteuid())
		return "check that it runs; use sudo if it is root's or the service, or name its socket with --control";
	return "check that it runs, or name its socket with --control";
}

static json_t *ask(const char *given, json_t *request, int file_fd, int timeout_s)
{
	char default_path[PATH_MAX];
	const char *path = given ?: default_path;
	int fd = given || conf_control_path(0, default_path) ? connect_to(path, timeout_s) : -EPERM;
	json_t *result = NULL;

	if (fd < 0) {
		log_line("deja: cannot reach dejad at %s: %s; %s", path, strerror(-fd),
			 advice(-fd, given));
	} else {
		if (file_fd >= 0)
			send_file(fd, file_fd);
		result = exchange(fd, path, request, timeout_s);
		close(fd);
	}
	if (file_fd >= 0)
		close(file_fd);
	if (!given)
		mention_others(default_path);
	json_decref(request);
	return result;
}

json_t *control_ask(const char *given, json_t *request)
{
	return ask(given, request, -1, CONTROL_TIMEOUT_S);
}

json_t *control_ask_with_file(const char *given, json_t *request, int file_fd)
{
	return ask(given, request, file_fd, CONTROL_DISK_TIMEOUT_S);
}

json_t *control_fetch(const char *given, const char *command, int timeout_s)
{
	json_t *whole = ask(given, json_pack("{ss}", "command", command), -1, timeout_s);

	for (json_int_t first; (first = json_integer_value(json_object_get(whole, "next")));) {
		json_t *page = ask(given, json_pack("{ss sI}", "command", command, "first", first),
				   -1, timeout_s);

		json_object_del(whole, "next");
		if (json_object_update_recursive(whole, page)) {
			json_decref(whole);
			whole = NULL;
		}
		json_decref(page);
	}
	return whole;
}

static int run_query(const struct control_query *query, const char *control, bool json)
{
	json_t *result = control_fetch(control, query->command, query->timeout_s);
	int status;

	if (!result)
		return EXIT_FAILURE;
	if (query->arrange)
		query->arrange(result);
	if (json) {
		json_dumpf(result, stdout, JSON_INDENT(2));
		putchar('\n');
	}
	status = query->conclude(result, json);
	json_decref(result);
	return status;
}

bool control_read_options(struct control_options *given, int argc, char **argv)
{
	static const struct option options[] = {
		{ "json", no_argument, NULL, 'j' },
		{ "control", required_argument, NULL, 'c' },
		{ "help", no_argument, NULL, 'h' },
		{ 0 },
	};
	int option;

	*given = (struct control_options){ 0 };
	while ((option = getopt_long(argc, argv, "h", options, NULL)) == 'j' || option == 'c') {
		given->json |= option == 'j';
		given->control = option == 'c' ? optarg : given->control;
	}
	given->help = option == 'h';
	return option == -1;
}

int control_show_usage(const struct control_options *given, const char *usage)
{
	fprintf(given->help ? stdout : stderr, "%s" OPTIONS, usage);
	return given->help ? EXIT_SUCCESS : EXIT_USAGE;
}

int control_run(const struct control_query *query, int argc, char **argv)
{
	struct control_options given;

	if (!control_read_options(&given, argc, argv) || optind != argc)
		return control_show_usage(&given, query->usage);
	return run_query(query, given.control, given.json);
}
