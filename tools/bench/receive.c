/*
 * A session's receiving side. It parses the stream as it comes and keeps only headers, so data
 * is never moved, and all sessions share one buffer.
 */
#include <errno.h>
#include <string.h>
#include <sys/socket.h>

#include "target/scsi/scsi.h"
#include "target/scsi/sense.h"
#include "tools/bench/session.h"

enum { KEY_UNIT_ATTENTION = 6, SENSE_DESCRIPTOR_FORMAT = 0x72 };

/* In the form of enum sense. */
static uint32_t parse_sense(const uint8_t reply[SESSION_REPLY_BYTES])
{
	const uint8_t *data = reply + sizeof(uint16_t); /* past its length */

	if ((data[0] & 0x7e) == SENSE_DESCRIPTOR_FORMAT)
		return (uint32_t)((data[1] & 0xf) << 16 | data[2] << 8 | data[3]);
	return (uint32_t)((data[2] & 0xf) << 16 | data[12] << 8 | data[13]);
}

static const char *explain(uint32_t sense)
{
	static const char *const keys[16] = {
		[2] = "the LUN is not ready", [3] = "medium error",	    [4] = "hardware error",
		[5] = "illegal request",      [7] = "the LUN is read-only", [11] = "aborted",
	};

	if (sense == SENSE_NO_SUCH_LUN)
		return "no such LUN";
	if (sense == SENSE_OUT_OF_SPACE)
		return "out of space";
	return keys[sense >> 16] ?: "check condition";
}

static bool retry_or_fail(struct session *session, struct task *task)
{
	uint32_t sense = parse_sense(session->reply);
	uint8_t status = session->in.status;

	if (status == SCSI_BUSY || status == SCSI_TASK_SET_FULL ||
	    (status == SCSI_CHECK_CONDITION && sense >> 16 == KEY_UNIT_ATTENTION)) {
		session->retries++;
		list_append(&session->waiting, &task->waiting);
		return true;
	}
	if (status == SCSI_RESERVATION_CONFLICT)
		return session_fail(session, "another initiator has reserved the LUN");
	if (status != SCSI_CHECK_CONDITION)
		return session_fail(session, "command 0x%02x failed with status 0x%02x",
				    task->cdb.opcode, status);
	return session_fail(session, "command 0x%02x failed: %s (sense %x/%02x/%02x)",
			    task->cdb.opcode, explain(sense), sense >> 16, sense >> 8 & 0xff,
			    sense & 0xff);
}

static bool finish_task(struct session *session, struct task *task)
{
	session->exp_stat_sn = be32toh(session->in.stat_sn) + 1;
	task->in_flight = false;
	if (session->in.response)
		return session_fail(session, "the target failed to carry out a command");
	if (session->in.status != SCSI_GOOD)
		return retry_or_fail(session, task);
	if (task->moved_bytes != task->bytes)
		return session_fail(session, "command 0x%02x succeeded after only %u of %u bytes",
				    task->cdb.opcode, task->moved_bytes, task->bytes);
	session->progress_ns = session->now_ns;
	session->hooks->done(session, task);
	session->unfinished--;
	return true;
}

/* Login asked for data in order, so each piece must continue the last. */
static bool continues(const struct session *session, const struct task *task, uint32_t bytes)
{
	return be32toh(session->in.offset_bytes) == task->moved_bytes &&
	       bytes <= task->bytes - task->moved_bytes;
}

static bool begin_pdu(struct session *session)
{
	const struct pdu *pdu = &session->in;
	enum pdu_opcode opcode = pdu_opcode(pdu);
	uint32_t tag = be32toh(pdu->task_tag), max_cmd_sn = be32toh(pdu->max_cmd_sn);

	if (pdu->ahs_words)
		return session_fail(session, "the target sent an additional header");
	if (pdu_sn_before(session->max_cmd_sn, max_cmd_sn))
		session->max_cmd_sn = max_cmd_sn;
	if (opcode != PDU_DATA_IN)
		memset(session->reply, 0, sizeof(session->reply));
	if (opcode != PDU_DATA_IN && opcode != PDU_SCSI_RESPONSE && opcode != PDU_R2T)
		return true;
	if (tag >= session->depth || !session->tasks[tag].in_flight)
		return session_fail(session, "the target answered a command that was not sent");
	session->in_task = &session->tasks[tag];
	if (opcode == PDU_DATA_IN && (session->in_task->writes ||
				      !continues(session, session->in_task, pdu_data_bytes(pdu))))
		return session_fail(session, "the target sent data that was not asked for");
	return true;
}

static bool take_data(struct session *session, uint32_t at_bytes, const uint8_t *data,
		      uint32_t bytes)
{
	struct task *task = session->in_task;

	if (pdu_opcode(&session->in) != PDU_DATA_IN) {
		if (at_bytes < SESSION_REPLY_BYTES)
			memcpy(session->reply + at_bytes, data,
			       MIN(bytes, SESSION_REPLY_BYTES - at_bytes));
		return true;
	}
	task->moved_bytes += bytes;
	return !session->hooks->take ||
	       session->hooks->take(session, task, task->moved_bytes - bytes, data, bytes);
}

static bool answer_r2t(struct session *session, struct task *task)
{
	uint32_t bytes = be32toh(session->in.desired_bytes);

	if (!task->writes || !continues(session, task, bytes))
		return session_fail(session, "the target asked for data that is not due");
	return session_queue_data(session, task, session->in.transfer_tag, bytes);
}

static bool end_pdu(struct session *session)
{
	const struct pdu *pdu = &session->in;

	switch (pdu_opcode(pdu)) {
	case PDU_DATA_IN:
		return !(pdu->flags & PDU_HAS_STATUS) || finish_task(session, session->in_task);
	case PDU_SCSI_RESPONSE:
		return finish_task(session, session->in_task);
	case PDU_R2T:
		return answer_r2t(session, session->in_task);
	case PDU_NOP_IN:
		return pdu->transfer_tag == PDU_NO_TAG || session_queue_pong(session, pdu);
	case PDU_ASYNC_MESSAGE:
		session->exp_stat_sn = be32toh(pdu->stat_sn) + 1;
		return true;
	case PDU_LOGOUT_RESPONSE:
		session->logged_in = false;
		return true;
	case PDU_REJECT:
		return session_fail(session, "the target rejected a PDU, with reason 0x%02x",
				    pdu->reject_reason);
	default:
		return session_fail(session, "the target sent a PDU with opcode 0x%02x",
				    pdu_opcode(pdu));
	}
}

/* Takes what belongs to the current PDU, and moves `*data` past it. */
static bool parse(struct session *session, const uint8_t **data, const uint8_t *end)
{
	uint32_t at_bytes, data_bytes, left_bytes, bytes;

	if (session->in_bytes < PDU_HEADER_BYTES) {
		bytes = MIN(PDU_HEADER_BYTES - session->in_bytes, (uint32_t)(end - *data));
		memcpy((uint8_t *)&session->in + session->in_bytes, *data, bytes);
		*data += bytes;
		session->in_bytes += bytes;
		if (session->in_bytes < PDU_HEADER_BYTES)
			return true;
		if (!begin_pdu(session))
			return false;
	}
	at_bytes = session->in_bytes - PDU_HEADER_BYTES;
	data_bytes = pdu_data_bytes(&session->in);
	left_bytes = data_bytes + pdu_pad_bytes(data_bytes) - at_bytes;
	bytes = MIN(left_bytes, (uint32_t)(end - *data));
	if (at_bytes < data_bytes &&
	    !take_data(session, at_bytes, *data, MIN(bytes, data_bytes - at_bytes)))
		return false;
	*data += bytes;
	session->in_bytes += bytes;
	if (bytes < left_bytes)
		return true;
	session->in_bytes = 0;
	return end_pdu(session);
}

bool session_receive(struct session *session, uint8_t *scratch, size_t scratch_bytes)
{
	ssize_t bytes = recv(session->socket, scratch, scratch_bytes, 0);

	if (bytes < 0 && errno != EAGAIN && errno != EINTR)
		return session_fail(session, "connection lost: %s", strerror(errno));
	if (!bytes)
		return session_fail(session, "the target closed the connection");
	session->now_ns = session_clock_ns();
	for (const uint8_t *at = scratch; at - scratch < bytes;)
		if (!parse(session, &at, scratch + bytes))
			return false;
	return true;
}
