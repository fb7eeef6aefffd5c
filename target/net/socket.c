/*
 * A socket has at most one receive and one send under way, and starts both at the end of a turn.
 * So a turn's answers leave together, and each connection gets one bounded helping a turn.
 */
#include "target/net/socket.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

/* Firmware answers no pings, so TCP finds the dead peers: after two minutes of silence. */
enum { KEEPALIVE_IDLE_S = 60, KEEPALIVE_INTERVAL_S = 10, KEEPALIVE_PROBES = 6 };

struct transfer {
	struct loop_op op;
	bool busy;
	struct msghdr message;
};

struct net_socket {
	struct net_sockets *sockets;
	struct list link;
	int fd;
	bool shut;
	struct iscsi_connection *connection;
	struct loop_task service;
	struct transfer receive, send, hangup;
	struct iovec room[ISCSI_ROOM_PARTS];
};

static void wake(void *context)
{
	struct net_socket *socket = context;

	loop_defer(socket->sockets->loop, &socket->service);
}

static void log_event(void *context, enum iscsi_event event, const char *line)
{
	struct net_socket *socket = context;

	log_limited(&socket->sockets->log_limits[event], "%s", line);
}

static void tick(struct loop_timer *timer)
{
	struct net_sockets *sockets = container_of(timer, struct net_sockets, tick);

	if (iscsi_server_tick(sockets->server))
		loop_timer_start(sockets->loop, timer, ISCSI_TICK_MS);
}

/* Returns the bytes moved, having dropped the connection if the stream has ended. */
static size_t end_transfer(struct net_socket *socket, struct transfer *transfer, int result)
{
	transfer->busy = false;
	if (result <= 0 && result != -EINTR && result != -EAGAIN && result != -ECANCELED)
		iscsi_connection_drop(socket->connection);
	wake(socket);
	return result > 0 ? (size_t)result : 0;
}

static void received(struct loop_op *op, int result)
{
	struct net_socket *socket = container_of(op, struct net_socket, receive.op);

	iscsi_connection_received(socket->connection,
				  end_transfer(socket, &socket->receive, result));
}

static void sent(struct loop_op *op, int result)
{
	struct net_socket *socket = container_of(op, struct net_socket, send.op);

	iscsi_connection_sent(socket->connection, end_transfer(socket, &socket->send, result));
}

static void hung_up(struct loop_op *op, int result)
{
	struct net_socket *socket = container_of(op, struct net_socket, hangup.op);

	end_transfer(socket, &socket->hangup, MIN(result, 0));
}

static struct io_uring_sqe *begin_transfer(struct net_socket *socket, struct transfer *transfer,
					   struct iovec *parts, size_t count)
{
	transfer->busy = true;
	transfer->message.msg_iov = parts;
	transfer->message.msg_iovlen = count;
	return loop_prepare(socket->sockets->loop, &transfer->op);
}

static void start_send(struct net_socket *socket)
{
	struct iovec *parts;
	size_t count = iscsi_connection_output(socket->connection, &parts);

	if (!count)
		return;

	struct io_uring_sqe *sqe = begin_transfer(socket, &socket->send, parts, count);

	if (count == 1)
		io_uring_prep_send(sqe, socket->fd, parts->iov_base, parts->iov_len, MSG_NOSIGNAL);
	else
		io_uring_prep_sendmsg(sqe, socket->fd, &socket->send.message, MSG_NOSIGNAL);
}

static void start_receive(struct net_socket *socket)
{
	struct iovec *parts = socket->room;
	size_t count = iscsi_connection_room(socket->connection, parts);

	if (count == 1)
		io_uring_prep_recv(begin_transfer(socket, &socket->receive, parts, count),
				   socket->fd, parts->iov_base, parts->iov_len, 0);
	else if (count)
		io_uring_prep_recvmsg(begin_transfer(socket, &socket->receive, parts, count),
				      socket->fd, &socket->receive.message, 0);
	else if (!socket->hangup.busy)
		/* The writes of a peer that leaves while input waits must not run later. */
		io_uring_prep_poll_add(begin_transfer(socket, &socket->hangup, NULL, 0), socket->fd,
				       POLLRDHUP);
}

/* Shutting the socket down ends whatever is under way on it. */
static void wind_down(struct net_socket *socket)
{
	static const struct linger discard_unsent = { .l_onoff = 1 };

	if (!socket->shut) {
		if (socket->send.busy)
			setsockopt(socket->fd, SOL_SOCKET, SO_LINGER, &discard_unsent,
				   sizeof(discard_unsent));
		shutdown(socket->fd, SHUT_RDWR);
		socket->shut = true;
	}
	if (socket->receive.busy || socket->send.busy || socket->hangup.busy)
		return;
	iscsi_connection_close(socket->connection);
	close(socket->fd);
	list_remove(&socket->service.link);
	list_remove(&socket->link);
	free(socket);
}

static void service(struct loop_task *task)
{
	struct net_socket *socket = container_of(task, struct net_socket, service);
	struct net_sockets *sockets = socket->sockets;

	if (list_empty(&sockets->tick.link))
		loop_timer_start(sockets->loop, &sockets->tick, ISCSI_TICK_MS);
	if (!iscsi_connection_advance(socket->connection)) {
		wind_down(socket);
		return;
	}
	if (!socket->send.busy)
		start_send(socket);
	if (!socket->receive.busy)
		start_receive(socket);
	else if (iscsi_connection_room_is_wasted(socket->connection))
		loop_cancel(sockets->loop, &socket->receive.op);
}

static bool set_options(int fd)
{
	static const struct {
		int level, name, value;
	} options[] = {
		{ IPPROTO_TCP, TCP_NODELAY, 1 },
		{ SOL_SOCKET, SO_KEEPALIVE, 1 },
		{ IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_IDLE_S },
		{ IPPROTO_TCP, TCP_KEEPINTVL, KEEPALIVE_INTERVAL_S },
		{ IPPROTO_TCP, TCP_KEEPCNT, KEEPALIVE_PROBES },
	};

	for (size_t i = 0; i < ARRAY_SIZE(options); i++)
		if (setsockopt(fd, options[i].level, options[i].name, &options[i].value,
			       sizeof(options[i].value)))
			return false;
	return true;
}

void net_sockets_add(struct net_sockets *sockets, int fd, const struct sockaddr_storage *peer)
{
	struct net_socket *socket = calloc(1, sizeof(*socket));
	struct sockaddr_storage local = { 0 };
	socklen_t local_bytes = sizeof(local);

	if (socket && set_options(fd) && !getsockname(fd, (struct sockaddr *)&local, &local_bytes))
		socket->connection = iscsi_connection_open(sockets->server, &local, peer, socket);
	if (!socket || !socket->connection) {
		log_limited(&sockets->log_limits[ISCSI_EVENT_FAULT],
			    "cannot serve a new connection: %m");
		free(socket);
		close(fd);
		return;
	}
	socket->sockets = sockets;
	socket->fd = fd;
	socket->service.run = service;
	socket->receive.op.done = received;
	socket->send.op.done = sent;
	socket->hangup.op.done = hung_up;
	list_init(&socket->service.link);
	list_append(&sockets->open, &socket->link);
	wake(socket);
}

void net_sockets_drop_all(struct net_sockets *sockets)
{
	list_for_each(node, &sockets->open)
		iscsi_connection_drop(container_of(node, struct net_socket, link)->connection);
}

int net_sockets_init(struct net_sockets *sockets, struct loop *loop)
{
	static const struct iscsi_transport transport = { .wake = wake, .log = log_event };

	*sockets = (struct net_sockets){
		.loop = loop,
		.server = iscsi_server_create(&transport),
		.tick.fire = tick,
	};
	list_init(&sockets->open);
	list_init(&sockets->tick.link);
	return sockets->server ? 0 : -ENOMEM;
}

void net_sockets_destroy(struct net_sockets *sockets)
{
	loop_timer_stop(&sockets->tick);
	iscsi_server_destroy(sockets->server);
}
