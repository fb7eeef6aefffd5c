/*
 * Bounds the memory that commands in flight hold.
 *
 * A command takes its whole size before it starts, so it never waits for memory half-way. One
 * that does not fit the server's budget waits in a line of connections, where large commands
 * cannot be passed for ever. Beyond the budget lies a reserve, of which each connection may have a
 * small share, so that small commands go on while the line stands still. While anyone waits, peers
 * that sit on memory are dropped.
 *
 * Unsolicited data that arrives before its command may start is "early", and has its own budget.
 * When that runs short the command window narrows, so that commands wait in the initiator instead.
 */
#include "target/iscsi/task.h"

static void wake_first(struct iscsi_server *server)
{
	if (!list_empty(&server->starved))
		connection_wake(
			container_of(server->starved.next, struct iscsi_connection, starved_link));
}

void budget_stop_waiting(struct iscsi_connection *connection)
{
	if (list_empty(&connection->starved_link))
		return;
	list_remove(&connection->starved_link);
	wake_first(connection->server);
}

static bool fits_server(const struct iscsi_connection *connection, size_t bytes)
{
	const struct iscsi_server *server = connection->server;
	size_t total_bytes = server->held_bytes + bytes;

	if (connection->held_bytes + bytes <= ISCSI_RESERVE_SHARE_BYTES)
		return total_bytes <= ISCSI_SERVER_BUDGET_BYTES + ISCSI_RESERVE_BYTES;
	return total_bytes <= ISCSI_SERVER_BUDGET_BYTES &&
	       (list_empty(&server->starved) || server->starved.next == &connection->starved_link);
}

bool budget_take(struct iscsi_connection *connection, size_t bytes)
{
	if (connection->held_bytes &&
	    connection->held_bytes + bytes > ISCSI_CONNECTION_BUDGET_BYTES) {
		budget_stop_waiting(connection);
		return false;
	}
	if (!fits_server(connection, bytes)) {
		if (list_empty(&connection->starved_link))
			list_append(&connection->server->starved, &connection->starved_link);
		return false;
	}
	budget_stop_waiting(connection);
	connection->held_bytes += bytes;
	connection->server->held_bytes += bytes;
	return true;
}

void budget_return(struct iscsi_connection *connection, size_t bytes)
{
	connection->held_bytes -= bytes;
	connection->server->held_bytes -= bytes;
	if (!connection->held_bytes)
		connection->stalled_ticks = 0;
	wake_first(connection->server);
}

static bool early_is_scarce(const struct iscsi_server *server)
{
	return server->early_bytes > ISCSI_EARLY_BUDGET_BYTES / 2;
}

bool budget_take_early(struct iscsi_connection *connection, size_t bytes)
{
	struct tasks *tasks = &connection->tasks;

	if (early_is_scarce(connection->server))
		tasks->window = MIN(tasks->window, tasks->running + ISCSI_NARROW_WINDOW);
	if (connection->server->early_bytes + bytes > ISCSI_EARLY_BUDGET_BYTES)
		return false;
	connection->early_bytes += bytes;
	connection->server->early_bytes += bytes;
	return true;
}

void budget_return_early(struct iscsi_connection *connection, size_t bytes)
{
	connection->early_bytes -= bytes;
	connection->server->early_bytes -= bytes;
}

void budget_tick(struct iscsi_connection *connection)
{
	const struct iscsi_server *server = connection->server;
	bool scarce = !list_empty(&server->starved) || early_is_scarce(server);

	if (connection->moved_bytes < ISCSI_STALL_BYTES && task_peer_is_awaited(connection))
		connection->stalled_ticks++;
	else
		connection->stalled_ticks = 0;
	if (scarce && connection->stalled_ticks >= ISCSI_STALL_TICKS)
		connection_fail(connection, "it has stalled, and holds memory that others need");
	/* The reserve may have room again for one that is not first in line. */
	if (!list_empty(&connection->starved_link))
		connection_wake(connection);
}
