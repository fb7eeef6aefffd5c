#include "target/admin/control.h"

#include <errno.h>
#include <stdalign.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "conf/text.h"
#include "target/log.h"
#include "target/store/folder.h"

#define TOO_MANY "{\"error\":\"too many control connections are open\"}\n"

enum { ACCEPT_PAUSE_MS = 100 };

struct control {
	struct loop *loop;
	const struct control_command *commands;
	void *context;
	struct sockaddr_un address;
	ino_t inode;
	int fd;
	struct loop_op accept;
	struct loop_timer pause;
	bool accepting, stopping;
	struct list calls;
	unsigned call_count;
};

struct control_call {
	struct control *control;
	struct list link;
	int fd;
	struct loop_op op;
	struct loop_timer deadline;
	int file_fd; /* -1 if none came */
	struct msghdr message;
	struct iovec room;
	alignas(struct cmsghdr) char ancillary[CMSG_SPACE(sizeof(int))];
	char *reply;
	size_t reply_bytes, sent_bytes, received_bytes;
	char request[CONTROL_MAX_REQUEST_BYTES];
};

static void end_call(struct control_call *call)
{
	call->control->call_count--;
	list_remove(&call->link);
	loop_timer_stop(&call->deadline);
	close(call->fd);
	if (call->file_fd >= 0)
		close(call->file_fd);
	free(call->reply);
	free(call);
}

/* Whatever is in flight, or is started later, fails and so ends the call. */
static void hang_up(struct loop_timer *deadline)
{
	shutdown(container_of(deadline, struct control_call, deadline)->fd, SHUT_RDWR);
}

static void send_more(struct control_call *call)
{
	io_uring_prep_send(loop_prepare(call->control->loop, &call->op), call->fd,
			   call->reply + call->sent_bytes, call->reply_bytes - call->sent_bytes,
			   MSG_NOSIGNAL);
}

static void sent(struct loop_op *op, int result)
{
	struct control_call *call = container_of(op, struct control_call, op);

	if (result > 0 && (call->sent_bytes += (size_t)result) < call->reply_bytes)
		send_more(call);
	else
		end_call(call);
}

static void answer(struct control_call *call, json_t *reply)
{
	call->reply = json_dumps(reply, JSON_COMPACT);
	json_decref(reply);
	if (!call->reply) {
		end_call(call);
		return;
	}
	call->reply_bytes = strlen(call->reply) + 1;
	call->reply[call->reply_bytes - 1] = '\n';
	call->op.done = sent;
	loop_timer_start(call->control->loop, &call->deadline, CONTROL_DEADLINE_MS);
	send_more(call);
}

void control_fail(struct control_call *call, const char *cause)
{
	char escaped[TEXT_ESCAPED_BYTES(LOG_LINE_BYTES)];

	/* A path need not be UTF-8, which JSON must. */
	text_escape(escaped, sizeof(escaped), cause);
	answer(call, json_pack("{ss}", "error", escaped));
}

void control_reply(struct control_call *call, json_t *result)
{
	if (result)
		answer(call, json_pack("{so}", "result", result));
	else
		control_fail(call, "the daemon is out of memory");
}

static void dispatch(struct control_call *call, size_t request_bytes)
{
	json_t *request = json_loadb(call->request, request_bytes, 0, NULL);
	const char *name = json_string_value(json_object_get(request, "command"));
	const struct control_command *command = call->control->commands;

	loop_timer_stop(&call->deadline);
	while (name && command->name && strcmp(name, command->name) != 0)
		command++;
	if (!name)
		control_fail(call,
			     "a request is one line of JSON, such as {\"command\": \"stats\"}");
	else if (!command->name)
		control_fail(call, "unknown command; this is dejad " DEJA_VERSION);
	else
		command->run(call->control->context, call, request);
	json_decref(request);
}

static void receive_more(struct control_call *call)
{
	call->room = (struct iovec){ call->request + call->received_bytes,
				     sizeof(call->request) - call->received_bytes };
	/* The kernel closes whatever files there is no room for. */
	call->message = (struct msghdr){
		.msg_iov = &call->room,
		.msg_iovlen = 1,
		.msg_control = call->ancillary,
		.msg_controllen = call->received_bytes ? 0 : CMSG_LEN(sizeof(int)),
	};
	io_uring_prep_recvmsg(loop_prepare(call->control->loop, &call->op), call->fd,
			      &call->message, MSG_CMSG_CLOEXEC);
}

static void keep_file(struct control_call *call)
{
	const struct cmsghdr *header = CMSG_FIRSTHDR(&call->message);

	if (header && header->cmsg_level == SOL_SOCKET && header->cmsg_type == SCM_RIGHTS)
		memcpy(&call->file_fd, CMSG_DATA(header), sizeof(call->file_fd));
}

int control_take_file(struct control_call *call)
{
	int fd = call->file_fd;

	call->file_fd = -1;
	return fd;
}

static void received(struct loop_op *op, int result)
{
	struct control_call *call = container_of(op, struct control_call, op);
	const char *end;

	if (result > 0)
		keep_file(call);
	if (result < 0 || (!result && !call->received_bytes) || call->control->stopping) {
		end_call(call);
		return;
	}
	end = memchr(call->request + call->received_bytes, '\n', (size_t)result);
	call->received_bytes += (size_t)result;
	if (end || !result)
		dispatch(call, end ? (size_t)(end - call->request) : call->received_bytes);
	else if (call->received_bytes == sizeof(call->request))
		control_fail(call, "the request is longer than the limit of 16 KiB");
	else
		receive_more(call);
}

static void begin_call(struct control *control, int fd)
{
	bool room = control->call_count < CONTROL_MAX_CLIENTS;
	struct control_call *call = room ? calloc(1, sizeof(*call)) : NULL;

	if (!call) {
		send(fd, TOO_MANY, strlen(TOO_MANY), MSG_DONTWAIT | MSG_NOSIGNAL);
		close(fd);
		return;
	}
	call->control = control;
	call->fd = fd;
	call->file_fd = -1;
	call->op.done = received;
	call->deadline.fire = hang_up;
	list_init(&call->deadline.link);
	list_append(&control->calls, &call->link);
	control->call_count++;
	loop_timer_start(control->loop, &call->deadline, CONTROL_DEADLINE_MS);
	receive_more(call);
}

static void accept_next(struct loop_timer *pause)
{
	struct control *control = container_of(pause, struct control, pause);

	control->accepting = true;
	io_uring_prep_accept(loop_prepare(control->loop, &control->accept), control->fd, NULL, NULL,
			     SOCK_CLOEXEC);
}

static void accepted(struct loop_op *op, int result)
{
	struct control *control = container_of(op, struct control, accept);

	control->accepting = false;
	if (control->stopping) {
		if (result >= 0)
			close(result);
	} else if (result < 0) {
		/* With no descriptor to spare, the next try would fail at once too. */
		loop_timer_start(control->loop, &control->pause, ACCEPT_PAUSE_MS);
	} else {
		begin_call(control, result);
		accept_next(&control->pause);
	}
}

int control_check(const char *path)
{
	char folder[PATH_MAX];
	struct stat status;

	if (strlen(path) >= sizeof(((struct sockaddr_un *)0)->sun_path))
		return -ENAMETOOLONG;
	if (!lstat(path, &status) && !S_ISSOCK(status.st_mode))
		return -ENOTSOCK;
	return folder_check(folder_of(path, folder));
}

static void remove_if_dead(const struct sockaddr_un *address)
{
	int probe = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

	if (probe < 0)
		return;
	if (connect(probe, (const struct sockaddr *)address, sizeof(*address)) &&
	    errno == ECONNREFUSED)
		unlink(address->sun_path);
	close(probe);
}

static int open_socket(struct control *control)
{
	struct stat status;
	int error;

	remove_if_dead(&control->address);
	control->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	if (control->fd < 0)
		return -errno;
	/* bind() gives the file the socket's mode, so it is never open to others. */
	if (fchmod(control->fd, 0600) ||
	    bind(control->fd, (struct sockaddr *)&control->address, sizeof(control->address)) ||
	    listen(control->fd, CONTROL_MAX_CLIENTS) || stat(control->address.sun_path, &status)) {
		error = -errno;
		close(control->fd);
		return error;
	}
	control->inode = status.st_ino;
	return 0;
}

int control_create(struct control **created, struct loop *loop, const char *path,
		   const struct control_command *commands, void *context)
{
	char folder[PATH_MAX];
	int error = control_check(path) ?: folder_make(folder_of(path, folder));
	struct control *control = error ? NULL : malloc(sizeof(*control));

	if (!control)
		return error ?: -ENOMEM;
	*control = (struct control){
		.loop = loop,
		.commands = commands,
		.context = context,
		.address.sun_family = AF_UNIX,
		.accept.done = accepted,
		.pause.fire = accept_next,
	};
	memcpy(control->address.sun_path, path, strlen(path) + 1);
	list_init(&control->pause.link);
	list_init(&control->calls);
	error = open_socket(control);
	if (error) {
		free(control);
		return error;
	}
	accept_next(&control->pause);
	*created = control;
	return 0;
}

void control_stop(struct control *control)
{
	struct stat status;

	control->stopping = true;
	/* If someone removed ours, the name may by now be another daemon's. */
	if (!stat(control->address.sun_path, &status) && status.st_ino == control->inode)
		unlink(control->address.sun_path);
	loop_timer_stop(&control->pause);
	if (control->accepting)
		loop_cancel(control->loop, &control->accept);
	list_for_each(link, &control->calls)
		hang_up(&container_of(link, struct control_call, link)->deadline);
}

bool control_busy(const struct control *control)
{
	return control->accepting || control->call_count;
}

void control_destroy(struct control *control)
{
	close(control->fd);
	free(control);
}
