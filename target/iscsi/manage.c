/*
 * Task management (RFC 7143, section 11.5). The answer need not wait for aborted tasks to drain:
 * they start no further change, and SCSI orders what they had started before any later command.
 * It queues behind the status of tasks that had already ended.
 */
#include "target/iscsi/task.h"

static enum pdu_task_response abort_task(struct iscsi_connection *connection,
					 const struct scsi_lun *lun)
{
	const struct pdu *request = &connection->input.header;
	struct task *task = task_find(connection, request->referenced_tag);
	uint32_t cmd_sn = be32toh(request->referenced_cmd_sn);

	if (request->referenced_tag == request->task_tag)
		return PDU_FUNCTION_REJECTED;
	if (task && task->scsi.lun == lun) {
		task_abort(task);
		return PDU_FUNCTION_COMPLETE;
	}
	/* A command that was numbered but never sent counts as received (section 11.5.1). */
	if (task || !session_in_window(connection, cmd_sn) ||
	    !pdu_sn_before(cmd_sn, be32toh(request->cmd_sn)))
		return PDU_NO_SUCH_TASK;
	if (cmd_sn == connection->exp_cmd_sn)
		connection->exp_cmd_sn++;
	return PDU_FUNCTION_COMPLETE;
}

static void end_sessions(struct iscsi_server *server, const struct iscsi_target *target)
{
	list_for_each(node, &server->sessions) {
		struct iscsi_connection *session =
			container_of(node, struct iscsi_connection, link);

		if (session->target == target)
			connection_finish(session);
	}
}

static enum pdu_task_response reset_target(struct iscsi_connection *connection, bool cold)
{
	connection_log(connection, ISCSI_EVENT_SESSION, "%s reset of %s", cold ? "cold" : "warm",
		       connection->target->iqn);
	scsi_reset_target(connection->nexus, cold);
	if (cold)
		end_sessions(connection->server, connection->target);
	return PDU_FUNCTION_COMPLETE;
}

static enum pdu_task_response perform(struct iscsi_connection *connection,
				      enum pdu_task_function function)
{
	struct scsi_lun *lun = scsi_nexus_lun(connection->nexus, connection->input.header.lun);

	if (!lun && function >= PDU_ABORT_TASK && function <= PDU_LUN_RESET)
		return PDU_NO_SUCH_LUN;
	switch (function) {
	case PDU_ABORT_TASK:
		return abort_task(connection, lun);
	case PDU_ABORT_TASK_SET:
		task_abort_all(connection, lun, NULL);
		return PDU_FUNCTION_COMPLETE;
	case PDU_CLEAR_TASK_SET:
		scsi_clear_task_set(connection->nexus, lun);
		return PDU_FUNCTION_COMPLETE;
	case PDU_LUN_RESET:
		scsi_reset_lun(connection->nexus, lun);
		return PDU_FUNCTION_COMPLETE;
	case PDU_WARM_RESET:
	case PDU_COLD_RESET:
		return reset_target(connection, function == PDU_COLD_RESET);
	case PDU_TASK_REASSIGN:
		return PDU_REASSIGNMENT_UNSUPPORTED;
	default:
		return PDU_FUNCTION_UNSUPPORTED;
	}
}

void manage_tasks(struct iscsi_connection *connection)
{
	const struct pdu *request = &connection->input.header;
	struct pdu header = {
		.opcode = PDU_TASK_RESPONSE,
		.flags = PDU_FINAL,
		.response = (uint8_t)perform(connection, request->flags & PDU_FUNCTION_MASK),
		.task_tag = request->task_tag,
	};

	send_control(connection, &header, NULL, 0);
}
