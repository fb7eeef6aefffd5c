/* One accepted socket, which carries one iSCSI connection. For net.c alone. */
#pragma once

#include "target/iscsi/transport.h"
#include "target/log.h"
#include "target/loop.h"

/* What all sockets share. */
struct net_sockets {
	struct loop *loop;
	struct iscsi_server *server;
	struct list open;
	struct loop_timer tick;
	struct log_limit log_limits[ISCSI_EVENTS];
};

/* Also creates the server. 0 or -ENOMEM. */
int net_sockets_init(struct net_sockets *sockets, struct loop *loop);
/* Once none is open. */
void net_sockets_destroy(struct net_sockets *sockets);
/* Takes the descriptor, and closes it if it cannot be served. */
void net_sockets_add(struct net_sockets *sockets, int fd, const struct sockaddr_storage *peer);
/* They leave `open` over the next turns of the loop. */
void net_sockets_drop_all(struct net_sockets *sockets);
