/*
 * The iSCSI layer as a byte stream's carrier sees it. The layer owns every buffer.
 *
 * After a wake, and after each transfer, the carrier calls iscsi_connection_advance(), and then
 * starts a receive and a send where none is under way. Both may stay under way for any time.
 */
#pragma once

#include <sys/socket.h>
#include <sys/uio.h>

#include "target/iscsi/server.h"

struct iscsi_connection;

enum { ISCSI_TICK_MS = 1000, ISCSI_ROOM_PARTS = 2 };

/* Kinds of log line, so that a flood of one need not hide another. */
enum iscsi_event { ISCSI_EVENT_SESSION, ISCSI_EVENT_REFUSAL, ISCSI_EVENT_FAULT, ISCSI_EVENTS };

/* Neither may call back into the layer. `context` is the connection's. */
struct iscsi_transport {
	void (*wake)(void *context);
	void (*log)(void *context, enum iscsi_event event, const char *line);
};

/* NULL when out of memory. */
struct iscsi_server *iscsi_server_create(const struct iscsi_transport *transport);
/* Not while iscsi_server_busy(). */
void iscsi_server_destroy(struct iscsi_server *server);
/* Whether any connection is open, or has a command that is still finishing. */
bool iscsi_server_busy(const struct iscsi_server *server);
/* An address for discovery to advertise. 0 or -ENOMEM. */
int iscsi_server_add_portal(struct iscsi_server *server, const struct sockaddr_storage *address);
/* Call every ISCSI_TICK_MS after any activity, until it returns false. */
bool iscsi_server_tick(struct iscsi_server *server);
/* Ends logins that are taking their time, to make way for others. */
void iscsi_server_shed_logins(struct iscsi_server *server);

/* NULL when out of memory. */
struct iscsi_connection *iscsi_connection_open(struct iscsi_server *server,
					       const struct sockaddr_storage *local,
					       const struct sockaddr_storage *peer, void *context);
/* Does the work that waited. False once the connection has ended: stop all I/O, then close it. */
bool iscsi_connection_advance(struct iscsi_connection *connection);
/* Ends the connection and aborts its commands at once. Buffers stay valid until it is closed. */
void iscsi_connection_drop(struct iscsi_connection *connection);
/* No receive or send may be under way. No callback follows. */
void iscsi_connection_close(struct iscsi_connection *connection);

/* Where the next bytes go. Returns the number of parts; 0 while the peer has to wait. */
size_t iscsi_connection_room(struct iscsi_connection *connection,
			     struct iovec parts[ISCSI_ROOM_PARTS]);
/* Ends a receive into that room. 0 bytes if it was interrupted. */
void iscsi_connection_received(struct iscsi_connection *connection, size_t bytes);
/* Whether to interrupt the receive under way, because its room is too large for a quiet peer. */
bool iscsi_connection_room_is_wasted(const struct iscsi_connection *connection);

/* What to send next. Returns the number of parts; 0 if there is nothing. */
size_t iscsi_connection_output(struct iscsi_connection *connection, struct iovec **parts);
/* Ends a send, which may have been partial. */
void iscsi_connection_sent(struct iscsi_connection *connection, size_t bytes);
