/* The listening sockets. socket.c serves what they accept. */
#include "target/net/net.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "target/net/socket.h"

enum { ACCEPT_RETRY_MS = 100 };

struct listener {
	struct net *net;
	struct list link;
	int fd;
	bool accepting;
	int last_error;
	struct loop_op accept;
	struct loop_timer retry;
	struct sockaddr_storage peer;
	socklen_t peer_bytes;
};

struct net {
	struct net_sockets sockets;
	struct list listeners;
	bool stopped;
	struct log_limit accept_log_limit;
};

struct net *net_create(struct loop *loop)
{
	struct net *net = calloc(1, sizeof(*net));

	if (!net || net_sockets_init(&net->sockets, loop)) {
		free(net);
		return NULL;
	}
	list_init(&net->listeners);
	return net;
}

static void close_listener(struct listener *listener)
{
	loop_timer_stop(&listener->retry);
	list_remove(&listener->link);
	close(listener->fd);
	free(listener);
}

void net_destroy(struct net *net)
{
	if (!net)
		return;
	list_for_each(node, &net->listeners)
		close_listener(container_of(node, struct listener, link));
	net_sockets_destroy(&net->sockets);
	free(net);
}

struct iscsi_server *net_server(const struct net *net)
{
	return net->sockets.server;
}

static void start_accept(struct listener *listener)
{
	listener->accepting = true;
	listener->peer_bytes = sizeof(listener->peer);
	io_uring_prep_accept(loop_prepare(listener->net->sockets.loop, &listener->accept),
			     listener->fd, (struct sockaddr *)&listener->peer,
			     &listener->peer_bytes, SOCK_CLOEXEC);
}

static void retry_accept(struct loop_timer *timer)
{
	start_accept(container_of(timer, struct listener, retry));
}

/* Out of descriptors or memory, trying again at once would spin. Callers wait in the backlog. */
static void back_off(struct listener *listener, int error)
{
	struct net *net = listener->net;

	if (error != listener->last_error)
		log_limited(&net->accept_log_limit, "cannot accept connections for now: %s%s",
			    strerror(error),
			    error == EMFILE ? "; raise the limit with ulimit -n or LimitNOFILE"
					    : "");
	listener->last_error = error;
	iscsi_server_shed_logins(net->sockets.server);
	loop_timer_start(net->sockets.loop, &listener->retry, ACCEPT_RETRY_MS);
}

static void accepted(struct loop_op *op, int result)
{
	struct listener *listener = container_of(op, struct listener, accept);

	listener->accepting = false;
	if (listener->net->stopped) {
		if (result >= 0)
			close(result);
		close_listener(listener);
	} else if (result >= 0) {
		listener->last_error = 0;
		net_sockets_add(&listener->net->sockets, result, &listener->peer);
		start_accept(listener);
	} else if (result == -ECONNABORTED || result == -EINTR) {
		start_accept(listener);
	} else {
		back_off(listener, -result);
	}
}

/* The descriptor, or a negative errno. */
static int bind_socket(struct sockaddr_storage *address)
{
	static const int on = 1;
	bool v6 = address->ss_family == AF_INET6;
	socklen_t bytes = v6 ? sizeof(struct sockaddr_in6) : sizeof(struct sockaddr_in);
	int fd = socket(address->ss_family, SOCK_STREAM | SOCK_CLOEXEC, 0);

	if (fd < 0)
		return -errno;
	if (setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)) ||
	    (v6 && setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &on, sizeof(on))) ||
	    bind(fd, (struct sockaddr *)address, bytes) ||
	    getsockname(fd, (struct sockaddr *)address, &bytes)) {
		int error = errno;

		close(fd);
		return -error;
	}
	return fd;
}

int net_bind(struct net *net, struct sockaddr_storage *address)
{
	int fd = bind_socket(address);

	if (fd < 0)
		return fd;

	struct listener *listener = calloc(1, sizeof(*listener));

	if (!listener || iscsi_server_add_portal(net->sockets.server, address)) {
		free(listener);
		close(fd);
		return -ENOMEM;
	}
	listener->net = net;
	listener->fd = fd;
	listener->accept.done = accepted;
	listener->retry.fire = retry_accept;
	list_init(&listener->retry.link);
	list_append(&net->listeners, &listener->link);
	return 0;
}

int net_start(struct net *net)
{
	list_for_each(node, &net->listeners)
		if (listen(container_of(node, struct listener, link)->fd, SOMAXCONN))
			return -errno;
	list_for_each(node, &net->listeners)
		start_accept(container_of(node, struct listener, link));
	return 0;
}

void net_stop(struct net *net)
{
	net->stopped = true;
	list_for_each(node, &net->listeners) {
		struct listener *listener = container_of(node, struct listener, link);

		if (listener->accepting)
			loop_cancel(net->sockets.loop, &listener->accept);
		else
			close_listener(listener);
	}
	net_sockets_drop_all(&net->sockets);
}

bool net_busy(const struct net *net)
{
	list_for_each(node, &net->listeners)
		if (container_of(node, struct listener, link)->accepting)
			return true;
	return iscsi_server_busy(net->sockets.server);
}
