/* The full feature phase: how a session starts, command numbering, pings and logout. */
#include <string.h>

#include "target/iscsi/task.h"

static bool same_port(const struct iscsi_connection *a, const struct iscsi_connection *b)
{
	return a->target == b->target && !memcmp(a->isid, b->isid, sizeof(a->isid)) &&
	       !strcmp(a->initiator, b->initiator);
}

static struct iscsi_connection *find_predecessor(const struct iscsi_connection *connection)
{
	list_for_each(node, &connection->server->sessions) {
		struct iscsi_connection *other = container_of(node, struct iscsi_connection, link);

		if (other->target && other->phase == PHASE_FULL_FEATURE &&
		    same_port(other, connection))
			return other;
	}
	return NULL;
}

/* Discovery is usually open to anyone, so it must not be able to use up the sessions. */
static void make_way_for_discovery(struct iscsi_server *server)
{
	struct iscsi_connection *oldest = NULL;
	size_t count = 0;

	list_for_each(node, &server->sessions) {
		struct iscsi_connection *other = container_of(node, struct iscsi_connection, link);

		if (!other->target && !count++)
			oldest = other;
	}
	if (count == ISCSI_MAX_DISCOVERY_SESSIONS)
		connection_fail(oldest,
				"there are too many discovery sessions, and this is the oldest");
}

static bool tsih_is_free(const struct iscsi_server *server, uint16_t tsih)
{
	list_for_each(node, &server->sessions)
		if (container_of(node, struct iscsi_connection, link)->tsih == tsih)
			return false;
	return tsih;
}

static uint16_t new_tsih(struct iscsi_server *server)
{
	do
		server->last_tsih++;
	while (!tsih_is_free(server, server->last_tsih));
	return server->last_tsih;
}

static bool abort_tasks(void *context, const struct scsi_lun *lun, const void *except)
{
	return task_abort_all(context, lun, except);
}

static bool open_nexus(struct iscsi_connection *connection)
{
	struct scsi_nexus_config config = {
		.initiator_name = connection->initiator,
		.context = connection,
		.abort_tasks = abort_tasks,
	};

	memcpy(config.isid, connection->isid, sizeof(config.isid));
	connection->nexus = scsi_nexus_open(connection->target->scsi, &config);
	if (connection->nexus)
		connection_log(connection, ISCSI_EVENT_SESSION, "logged in to %s",
			       connection->target->iqn);
	return connection->nexus;
}

enum pdu_login_status session_start(struct iscsi_connection *connection, const char **cause)
{
	struct iscsi_connection *old = find_predecessor(connection);
	uint16_t tsih = be16toh(connection->input.header.tsih);

	if (tsih && (!old || old->tsih != tsih)) {
		*cause = "the session that it wants to join does not exist";
		return PDU_LOGIN_NO_SUCH_SESSION;
	}
	if (tsih && old->connection_id != connection->connection_id) {
		*cause = "a session can have only one connection";
		return PDU_LOGIN_TOO_MANY_CONNECTIONS;
	}
	if (old)
		connection_fail(old, "a new login with the same name and ISID replaces it");
	if (!connection->target)
		make_way_for_discovery(connection->server);
	if (connection->server->session_count == ISCSI_MAX_SESSIONS) {
		*cause = "the limit on sessions is reached";
		return PDU_LOGIN_OUT_OF_RESOURCES;
	}
	if (connection->target && !open_nexus(connection)) {
		*cause = "out of memory";
		return PDU_LOGIN_OUT_OF_RESOURCES;
	}
	connection->tsih = tsih ?: new_tsih(connection->server);
	connection_enter_full_feature(connection);
	return PDU_LOGIN_OK;
}

uint32_t session_new_transfer_tag(struct iscsi_connection *connection)
{
	if (++connection->last_transfer_tag == PDU_NO_TAG)
		connection->last_transfer_tag = 0;
	return connection->last_transfer_tag;
}

bool session_in_window(const struct iscsi_connection *connection, uint32_t cmd_sn)
{
	return cmd_sn - connection->exp_cmd_sn <
	       connection->max_cmd_sn + 1 - connection->exp_cmd_sn;
}

/* False for a request that must be ignored. On one connection, nothing could fill a gap. */
static bool take_number(struct iscsi_connection *connection)
{
	const struct pdu *request = &connection->input.header;
	uint32_t cmd_sn = be32toh(request->cmd_sn);

	if (request->opcode & PDU_IMMEDIATE)
		return true;
	if (!session_in_window(connection, cmd_sn))
		return false;
	if (cmd_sn != connection->exp_cmd_sn) {
		connection_fail(connection, "it skipped a command number");
		return false;
	}
	connection->exp_cmd_sn++;
	return true;
}

static void begin_ping(struct iscsi_connection *connection)
{
	uint32_t limit_bytes =
		MIN(connection->keys.value[KEY_PEER_SEGMENT_BYTES], ISCSI_PING_BYTES);

	receive_keep(connection, MIN(pdu_data_bytes(&connection->input.header), limit_bytes));
}

static void answer_ping(struct iscsi_connection *connection)
{
	const struct input *input = &connection->input;
	struct pdu header = {
		.opcode = PDU_NOP_IN,
		.flags = PDU_FINAL,
		.task_tag = input->header.task_tag,
		.transfer_tag = PDU_NO_TAG,
	};

	memcpy(header.lun, input->header.lun, sizeof(header.lun));
	if (header.task_tag != PDU_NO_TAG)
		send_control(connection, &header, input->segment, input->keep_bytes);
}

static void begin_text(struct iscsi_connection *connection)
{
	uint32_t bytes = pdu_data_bytes(&connection->input.header);

	if (bytes > ISCSI_TEXT_BYTES)
		connection_fail(connection, "its text request is too long");
	else
		receive_keep(connection, bytes);
}

static void log_out(struct iscsi_connection *connection)
{
	const struct pdu *request = &connection->input.header;
	enum pdu_logout_reason reason = request->flags & PDU_FUNCTION_MASK;
	struct pdu header = {
		.opcode = PDU_LOGOUT_RESPONSE,
		.flags = PDU_FINAL,
		.task_tag = request->task_tag,
	};

	if (reason > PDU_REMOVE_FOR_RECOVERY) {
		send_reject(connection, PDU_REJECT_INVALID_FIELD);
		return;
	}
	if (reason == PDU_REMOVE_FOR_RECOVERY)
		header.response = PDU_RECOVERY_UNSUPPORTED;
	else if (reason == PDU_CLOSE_CONNECTION &&
		 request->connection_id != connection->connection_id)
		header.response = PDU_NO_SUCH_CONNECTION;
	else
		connection_finish(connection);
	send_control(connection, &header, NULL, 0);
}

static void end_data(struct iscsi_connection *connection)
{
	data_out_end_pdu(connection, true);
}

static const struct request {
	void (*begin)(struct iscsi_connection *connection); /* may be NULL */
	void (*end)(struct iscsi_connection *connection);
	bool numbered, needs_target;
} requests[PDU_OPCODE_MASK + 1] = {
	[PDU_NOP_OUT] = { begin_ping, answer_ping, .numbered = true },
	[PDU_SCSI_COMMAND] = { data_out_begin_command, end_data, .numbered = true,
			       .needs_target = true },
	[PDU_TASK_REQUEST] = { NULL, manage_tasks, .numbered = true, .needs_target = true },
	[PDU_TEXT_REQUEST] = { begin_text, discovery_answer_text, .numbered = true },
	[PDU_DATA_OUT] = { data_out_begin_pdu, end_data, .needs_target = true },
	[PDU_LOGOUT_REQUEST] = { NULL, log_out, .numbered = true },
};

void session_begin_pdu(struct iscsi_connection *connection)
{
	struct input *input = &connection->input;
	const struct request *request = &requests[pdu_opcode(&input->header)];

	if (!connection->target)
		connection->ticks_left = ISCSI_DISCOVERY_IDLE_TICKS;
	input->ignored = true;
	if (pdu_data_bytes(&input->header) > ISCSI_SEGMENT_BYTES)
		connection_fail(connection, "a PDU is longer than MaxRecvDataSegmentLength");
	else if (pdu_opcode(&input->header) == PDU_LOGIN_REQUEST)
		connection_fail(connection, "it sent a login request after logging in");
	else if (!request->end)
		send_reject(connection, PDU_REJECT_UNSUPPORTED);
	else if (request->needs_target && !connection->target)
		send_reject(connection, PDU_REJECT_PROTOCOL_ERROR);
	else
		input->ignored = request->numbered && !take_number(connection);
	if (!input->ignored && request->begin)
		request->begin(connection);
}

void session_end_pdu(struct iscsi_connection *connection, bool intact)
{
	enum pdu_opcode opcode = pdu_opcode(&connection->input.header);

	if (connection->input.ignored)
		return;
	if (intact) {
		requests[opcode].end(connection);
		return;
	}
	send_reject(connection, PDU_REJECT_DATA_DIGEST);
	/* Any other PDU would have to be sent again, which recovery level 0 does not provide for.
	 */
	if (opcode == PDU_DATA_OUT)
		data_out_end_pdu(connection, false);
	else
		connection_finish(connection);
}
