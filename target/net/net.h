/*
 * Carries the iSCSI server over TCP sockets on the loop.
 *
 * net_create(); net_bind() for each address; add targets to net_server(); net_start(). To end:
 * net_stop(); turn the loop (and run the cache) while net_busy(); net_destroy().
 */
#pragma once

#include <sys/socket.h>

#include "target/iscsi/server.h"
#include "target/loop.h"

struct net;

/* NULL when out of memory. */
struct net *net_create(struct loop *loop);
/* Not while net_busy(). Takes NULL. */
void net_destroy(struct net *net);
struct iscsi_server *net_server(const struct net *net);

/*
 * Claims an address; connections to it are refused until net_start(). Port 0 is replaced with the
 * one chosen. [::] takes IPv6 only, so that 0.0.0.0 can stand beside it. 0 or a negative errno;
 * nothing is logged, and a failed call may be repeated.
 */
int net_bind(struct net *net, struct sockaddr_storage *address);
/* Listens and accepts on every address. 0 or a negative errno. */
int net_start(struct net *net);

/* Closes the ports and every connection. Unanswered commands are aborted. */
void net_stop(struct net *net);
/* Whether any socket or command is still open. */
bool net_busy(const struct net *net);
