/* A connection's life, from accept to the end of its last command, and its deadlines. */
#include "target/iscsi/connection.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "conf/address.h"
#include "target/iscsi/task.h"

enum { MESSAGE_BYTES = 640 };

static struct iscsi_connection *connection_at(struct list *node)
{
	return container_of(node, struct iscsi_connection, link);
}

void connection_wake(struct iscsi_connection *connection)
{
	if (connection->phase != PHASE_CLOSED)
		connection->server->transport.wake(connection->context);
}

void connection_log(struct iscsi_connection *connection, enum iscsi_event event, const char *format,
		    ...)
{
	char message[MESSAGE_BYTES], peer[ADDRESS_TEXT_BYTES];
	char line[sizeof(message) + sizeof(peer) + ISCSI_NAME_BYTES + sizeof(" at : ")];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(message, sizeof(message), format, arguments);
	va_end(arguments);
	snprintf(line, sizeof(line), "%s at %s: %s",
		 *connection->initiator ? connection->initiator : "initiator",
		 address_format(&connection->peer, peer), message);
	connection->server->transport.log(connection->context, event, line);
}

void connection_fail(struct iscsi_connection *connection, const char *cause)
{
	if (connection->phase < PHASE_CLOSING)
		connection_log(connection, ISCSI_EVENT_FAULT, "connection closed: %s", cause);
	iscsi_connection_drop(connection);
}

void *connection_allocate(struct iscsi_connection *connection, size_t bytes)
{
	void *memory = pool_get(&connection->server->pool, bytes);

	if (!memory)
		connection_fail(connection, "out of memory");
	return memory;
}

struct iscsi_connection *iscsi_connection_open(struct iscsi_server *server,
					       const struct sockaddr_storage *local,
					       const struct sockaddr_storage *peer, void *context)
{
	struct iscsi_connection *connection = calloc(1, sizeof(*connection));

	if (!connection)
		return NULL;
	if (server->login_count == ISCSI_MAX_LOGINS)
		connection_fail(connection_at(server->logins.next),
				"too many logins are in progress, and this is the oldest");
	connection->server = server;
	connection->context = context;
	connection->local = *local;
	connection->peer = *peer;
	connection->ticks_left = ISCSI_LOGIN_TICKS;
	connection->text_transfer_tag = PDU_NO_TAG;
	keys_init(&connection->keys);
	receive_init(&connection->input);
	list_init(&connection->starved_link);
	list_init(&connection->output.urgent);
	list_init(&connection->output.replies);
	list_init(&connection->tasks.waiting);
	connection->tasks.window = ISCSI_COMMAND_WINDOW;
	list_append(&server->logins, &connection->link);
	server->login_count++;
	server->connection_count++;
	return connection;
}

/* A connection counts as a login until it has a session handle. */
static void unlist(struct iscsi_connection *connection)
{
	list_remove(&connection->link);
	if (connection->tsih)
		connection->server->session_count--;
	else
		connection->server->login_count--;
}

void connection_enter_full_feature(struct iscsi_connection *connection)
{
	struct iscsi_server *server = connection->server;

	list_remove(&connection->link);
	server->login_count--;
	list_append(&server->sessions, &connection->link);
	server->session_count++;
	connection->phase = PHASE_FULL_FEATURE;
	connection->ticks_left = connection->target ? 0 : ISCSI_DISCOVERY_IDLE_TICKS;
}

void connection_finish(struct iscsi_connection *connection)
{
	if (connection->phase >= PHASE_CLOSING)
		return;
	connection->phase = PHASE_CLOSING;
	connection->ticks_left = ISCSI_CLOSING_TICKS;
	budget_stop_waiting(connection);
	if (connection->nexus) {
		task_abort_all(connection, NULL, NULL);
		scsi_nexus_lost(connection->nexus);
		connection_log(connection, ISCSI_EVENT_SESSION, "session with %s ended",
			       connection->target->iqn);
	}
	connection_wake(connection);
}

void iscsi_connection_drop(struct iscsi_connection *connection)
{
	if (connection->phase >= PHASE_ENDED)
		return;
	connection_finish(connection);
	connection->phase = PHASE_ENDED;
	unlist(connection);
	connection_wake(connection);
}

bool iscsi_connection_advance(struct iscsi_connection *connection)
{
	if (connection->phase == PHASE_FULL_FEATURE)
		task_admit_waiting(connection);
	if (connection->input.paused)
		receive_parse(connection);
	if (connection->phase == PHASE_CLOSING && !send_pending(connection))
		iscsi_connection_drop(connection);
	return connection->phase < PHASE_ENDED;
}

void iscsi_connection_close(struct iscsi_connection *connection)
{
	iscsi_connection_drop(connection);
	connection->phase = PHASE_CLOSED;
	receive_close(connection);
	send_close(connection);
	exchange_reset(&connection->exchange);
	free(connection->login);
	connection_reap(connection);
}

void connection_reap(struct iscsi_connection *connection)
{
	if (connection->phase != PHASE_CLOSED || connection->tasks.allocated)
		return;
	if (connection->nexus)
		scsi_nexus_close(connection->nexus);
	connection->server->connection_count--;
	free(connection);
}

static bool tick(struct iscsi_connection *connection)
{
	bool active = receive_tick(connection) || connection->moved_bytes;

	if (connection->ticks_left && !--connection->ticks_left)
		connection_fail(connection, connection->phase == PHASE_LOGIN
						    ? "it did not log in within the time limit"
						    : "its discovery session was idle");
	budget_tick(connection);
	connection->moved_bytes = 0;
	return active || connection->ticks_left || connection->tasks.allocated;
}

bool iscsi_server_tick(struct iscsi_server *server)
{
	bool again = false;

	list_for_each(node, &server->logins)
		again |= tick(connection_at(node));
	list_for_each(node, &server->sessions)
		again |= tick(connection_at(node));
	if (!again)
		pool_trim(&server->pool);
	return again;
}

void iscsi_server_shed_logins(struct iscsi_server *server)
{
	list_for_each(node, &server->logins)
		if (connection_at(node)->ticks_left <= ISCSI_LOGIN_TICKS - ISCSI_SLOW_LOGIN_TICKS)
			connection_fail(connection_at(node),
					"its login is slow, and others are waiting to connect");
}
