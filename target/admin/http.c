/*
 * libmicrohttpd parses and answers, whenever its epoll descriptor is ready. Accepting and deadlines
 * stay here: its own time limit starts again with every byte, and it spins when it has no
 * descriptor for a first connection.
 */
#include "target/admin/http.h"

#include <errno.h>
#include <microhttpd.h>
#include <netinet/in.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PLAIN_TEXT "text/plain; charset=utf-8"

enum { ACCEPT_PAUSE_MS = 100, STREAM_BLOCK_BYTES = 16 << 10 };

struct http {
	struct loop *loop;
	const struct http_route *routes;
	void *context;
	struct MHD_Daemon *server;
	int fd;

	struct loop_op accept, ready;
	struct loop_timer pause;
	struct loop_task work;
	bool accepting, watching, stopping;
	struct sockaddr_storage peer; /* of the accept in flight */
	socklen_t peer_bytes;
	struct list clients; /* not yet hung up on; the one that has waited longest is first */
	unsigned client_count;
};

struct client {
	struct http *http;
	struct list link;
	struct loop_timer deadline;
	int fd;
	struct sockaddr_storage peer;
};

/* A body that is written as the client takes it. */
struct stream {
	void *context;
	bool (*more)(void *context, uint64_t *position, FILE *body); /* NULL after the last part */
	uint64_t position;
	char *part;
	size_t part_bytes, sent_bytes;
};

static void unlist(struct client *client)
{
	client->http->client_count -= !list_empty(&client->link);
	list_remove(&client->link);
	loop_timer_stop(&client->deadline);
}

static void renew(struct client *client)
{
	unlist(client);
	list_append(&client->http->clients, &client->link);
	client->http->client_count++;
	loop_timer_start(client->http->loop, &client->deadline, HTTP_DEADLINE_MS);
}

/* The library sees the socket fail, and closes it. */
static void hang_up(struct loop_timer *deadline)
{
	struct client *client = container_of(deadline, struct client, deadline);

	unlist(client);
	shutdown(client->fd, SHUT_RDWR);
}

static struct client *new_client(struct http *http, int fd)
{
	struct client *client = malloc(sizeof(*client));

	if (!client) {
		shutdown(fd, SHUT_RDWR);
		return NULL;
	}
	*client = (struct client){ .http = http, .deadline.fire = hang_up, .fd = fd };
	/* The library may announce a connection after the next was accepted. A failure leaves no
	 * address. */
	getpeername(fd, (struct sockaddr *)&client->peer, &(socklen_t){ sizeof(client->peer) });
	list_init(&client->link);
	list_init(&client->deadline.link);
	renew(client);
	return client;
}

static void track(void *http, struct MHD_Connection *connection, void **client,
		  enum MHD_ConnectionNotificationCode event)
{
	if (event == MHD_CONNECTION_NOTIFY_STARTED) {
		*client = new_client(
			http, MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)
				      ->connect_fd);
	} else if (*client) {
		unlist(*client);
		free(*client);
	}
}

static void route(const struct client *client, const char *path, struct http_reply *reply)
{
	const struct http *http = client->http;
	struct http_request request = { .peer = client->peer };
	socklen_t local_bytes = sizeof(request.local);

	getsockname(client->fd, (struct sockaddr *)&request.local, &local_bytes);
	for (const struct http_route *route = http->routes; route->path; route++) {
		size_t length = strlen(route->path);

		if (strncmp(path, route->path, length) != 0 || (path[length] && !route->prefix))
			continue;
		request.rest = path + length;
		route->get(http->context, &request, reply);
		return;
	}
	reply->status = HTTP_NOT_FOUND;
	fputs("There is no such page.\n", reply->body);
}

static bool write_part(struct stream *stream)
{
	FILE *body;
	bool whole;

	free(stream->part);
	stream->part = NULL;
	stream->sent_bytes = 0;
	body = open_memstream(&stream->part, &stream->part_bytes);
	if (!body)
		return false;
	if (!stream->more(stream->context, &stream->position, body))
		stream->more = NULL;
	whole = !ferror(body);
	return !fclose(body) && whole;
}

static ssize_t read_stream(void *context, uint64_t at_bytes, char *out, size_t room_bytes)
{
	struct stream *stream = context;
	size_t bytes;

	(void)at_bytes;
	if (stream->sent_bytes == stream->part_bytes) {
		if (!stream->more)
			return MHD_CONTENT_READER_END_OF_STREAM;
		if (!write_part(stream))
			return MHD_CONTENT_READER_END_WITH_ERROR;
	}
	bytes = MIN(room_bytes, stream->part_bytes - stream->sent_bytes);
	memcpy(out, stream->part + stream->sent_bytes, bytes);
	stream->sent_bytes += bytes;
	return (ssize_t)bytes;
}

static void free_stream(void *stream)
{
	free(((struct stream *)stream)->part);
	free(stream);
}

static struct MHD_Response *streamed(void *context, const struct http_reply *reply)
{
	struct stream *stream = malloc(sizeof(*stream));
	struct MHD_Response *response;

	if (!stream)
		return NULL;
	*stream = (struct stream){ .context = context, .more = reply->more };
	response = MHD_create_response_from_callback(MHD_SIZE_UNKNOWN, STREAM_BLOCK_BYTES,
						     read_stream, stream, free_stream);
	if (!response)
		free(stream);
	return response;
}

static struct MHD_Response *copied(const char *body, size_t body_bytes)
{
	return MHD_create_response_from_buffer(body_bytes, (void *)body, MHD_RESPMEM_MUST_COPY);
}

static enum MHD_Result send_reply(struct MHD_Connection *connection, unsigned status,
				  const char *content_type, struct MHD_Response *response)
{
	bool queued;

	if (!response)
		return MHD_NO;
	queued = MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, content_type) &&
		 MHD_add_response_header(response, MHD_HTTP_HEADER_CACHE_CONTROL, "no-store") &&
		 MHD_add_response_header(response, MHD_HTTP_HEADER_ALLOW, "GET, HEAD") &&
		 MHD_add_response_header(response, "X-Content-Type-Options", "nosniff") &&
		 MHD_queue_response(connection, status, response);
	MHD_destroy_response(response);
	return queued ? MHD_YES : MHD_NO;
}

static enum MHD_Result refuse(struct MHD_Connection *connection, unsigned status, const char *text)
{
	return send_reply(connection, status, PLAIN_TEXT, copied(text, strlen(text)));
}

static enum MHD_Result serve(struct MHD_Connection *connection, const struct client *client,
			     const char *path)
{
	char *body = NULL;
	size_t body_bytes = 0;
	struct http_reply reply = { HTTP_OK, PLAIN_TEXT, open_memstream(&body, &body_bytes), NULL };
	enum MHD_Result result = MHD_NO;
	bool whole;

	if (!reply.body)
		return MHD_NO;
	route(client, path, &reply);
	whole = !ferror(reply.body);
	if (!fclose(reply.body) && whole)
		result = send_reply(connection, reply.status, reply.content_type,
				    reply.more ? streamed(client->http->context, &reply)
					       : copied(body, body_bytes));
	free(body);
	return result;
}

/* Called for the headers, for any body, and at the end. An earlier reply ends the connection. */
static enum MHD_Result answer(void *context, struct MHD_Connection *connection, const char *path,
			      const char *method, const char *version, const char *upload,
			      size_t *upload_bytes, // NOLINT(readability-non-const-parameter)
			      void **begun)
{
	struct client *client =
		MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)
			->socket_context;

	(void)version;
	(void)upload;
	if (!client || *upload_bytes)
		return MHD_NO;
	if (strcmp(method, MHD_HTTP_METHOD_GET) != 0 && strcmp(method, MHD_HTTP_METHOD_HEAD) != 0)
		return refuse(connection, MHD_HTTP_METHOD_NOT_ALLOWED,
			      "Only GET and HEAD are served.\n");
	if (!*begun) {
		*begun = context;
		return MHD_YES;
	}
	renew(client);
	return serve(connection, client, path);
}

static void run_server(struct loop_task *task)
{
	struct http *http = container_of(task, struct http, work);
	MHD_UNSIGNED_LONG_LONG timeout_ms;

	MHD_run(http->server);
	/* It has no time limits of its own, so this only says that it has more to do. */
	if (MHD_get_timeout(http->server, &timeout_ms))
		loop_defer(http->loop, &http->work);
	if (http->watching)
		return;
	http->watching = true;
	io_uring_prep_poll_add(
		loop_prepare(http->loop, &http->ready),
		MHD_get_daemon_info(http->server, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd, POLLIN);
}

static void ready(struct loop_op *op, int result)
{
	struct http *http = container_of(op, struct http, ready);

	(void)result;
	http->watching = false;
	if (!http->stopping)
		loop_defer(http->loop, &http->work);
}

static void accept_next(struct loop_timer *pause)
{
	struct http *http = container_of(pause, struct http, pause);

	http->accepting = true;
	http->peer_bytes = sizeof(http->peer);
	io_uring_prep_accept(loop_prepare(http->loop, &http->accept), http->fd,
			     (struct sockaddr *)&http->peer, &http->peer_bytes,
			     SOCK_CLOEXEC | SOCK_NONBLOCK);
}

static void accepted(struct loop_op *op, int result)
{
	struct http *http = container_of(op, struct http, accept);

	http->accepting = false;
	if (http->stopping) {
		if (result >= 0)
			close(result);
		return;
	}
	if (result < 0) {
		loop_timer_start(http->loop, &http->pause, ACCEPT_PAUSE_MS);
		return;
	}
	if (http->client_count >= HTTP_MAX_CONNECTIONS)
		hang_up(&container_of(http->clients.next, struct client, link)->deadline);
	/* It closes the socket if it fails. */
	MHD_add_connection(http->server, result, (struct sockaddr *)&http->peer, http->peer_bytes);
	loop_defer(http->loop, &http->work);
	accept_next(&http->pause);
}

static int bind_socket(struct http *http, struct sockaddr_storage *address)
{
	socklen_t bytes = sizeof(*address);
	int on = 1;

	http->fd = socket(address->ss_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
	if (http->fd < 0 || setsockopt(http->fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)) ||
	    (address->ss_family == AF_INET6 &&
	     setsockopt(http->fd, IPPROTO_IPV6, IPV6_V6ONLY, &on, sizeof(on))) ||
	    bind(http->fd, (struct sockaddr *)address, bytes) ||
	    getsockname(http->fd, (struct sockaddr *)address, &bytes))
		return -errno;
	return 0;
}

/* Its limit on connections is above ours, since it also counts those that were just hung up on. */
static int create_server(struct http *http)
{
	errno = ENOMEM;
	http->server =
		MHD_start_daemon(MHD_USE_EPOLL | MHD_USE_NO_LISTEN_SOCKET, 0, NULL, NULL, answer,
				 http, MHD_OPTION_CONNECTION_LIMIT, 2U * HTTP_MAX_CONNECTIONS,
				 MHD_OPTION_CONNECTION_MEMORY_LIMIT, (size_t)HTTP_MAX_REQUEST_BYTES,
				 MHD_OPTION_NOTIFY_CONNECTION, track, http, MHD_OPTION_END);
	return http->server ? 0 : -errno;
}

int http_create(struct http **created, struct loop *loop, struct sockaddr_storage *address,
		const struct http_route *routes, void *context)
{
	struct http *http = malloc(sizeof(*http));
	int error;

	if (!http)
		return -ENOMEM;
	*http = (struct http){
		.loop = loop,
		.routes = routes,
		.context = context,
		.accept.done = accepted,
		.ready.done = ready,
		.pause.fire = accept_next,
		.work.run = run_server,
	};
	list_init(&http->pause.link);
	list_init(&http->work.link);
	list_init(&http->clients);
	error = bind_socket(http, address) ?: create_server(http);
	if (error)
		http_destroy(http);
	else
		*created = http;
	return error;
}

int http_start(struct http *http)
{
	if (listen(http->fd, SOMAXCONN))
		return -errno;
	accept_next(&http->pause);
	return 0;
}

void http_stop(struct http *http)
{
	if (!http || http->stopping)
		return;
	http->stopping = true;
	loop_timer_stop(&http->pause);
	list_remove(&http->work.link);
	list_for_each(link, &http->clients)
		hang_up(&container_of(link, struct client, link)->deadline);
	if (http->accepting)
		loop_cancel(http->loop, &http->accept);
	if (http->watching)
		loop_cancel(http->loop, &http->ready);
}

bool http_busy(const struct http *http)
{
	return http && (http->accepting || http->watching);
}

void http_destroy(struct http *http)
{
	if (!http)
		return;
	if (http->server)
		MHD_stop_daemon(http->server);
	if (http->fd >= 0)
		close(http->fd);
	free(http);
}
