/* A session's sending side. */
#include "tools/bench/session.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

/* Commands wait while this much is unsent, so that data is still in the CPU's cache when it goes.
 */
enum { BATCH_BYTES = 64 << 10, FLAT_LUN = 0x40 };

uint64_t session_clock_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

bool session_fail(struct session *session, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(session->error, sizeof(session->error), format, arguments);
	va_end(arguments);
	return false;
}

static bool make_room(struct session *session, size_t bytes)
{
	uint8_t *larger;

	if (session->out_sent_bytes) {
		session->out_bytes -= session->out_sent_bytes;
		memmove(session->out, session->out + session->out_sent_bytes, session->out_bytes);
		session->out_sent_bytes = 0;
	}
	bytes += session->out_bytes;
	if (2 * bytes <= session->out_capacity_bytes)
		return true;
	larger = realloc(session->out, 2 * bytes);
	if (!larger)
		return session_fail(session, "out of memory");
	session->out = larger;
	session->out_capacity_bytes = 2 * bytes;
	return true;
}

/* Appends a PDU, with the next `bytes` of the task's data. */
static bool queue(struct session *session, struct pdu *pdu, struct task *task, uint32_t bytes)
{
	size_t total_bytes = sizeof(*pdu) + bytes + pdu_pad_bytes(bytes);
	uint8_t *data;

	if (session->out_bytes + total_bytes > session->out_capacity_bytes &&
	    !make_room(session, total_bytes))
		return false;
	pdu_set_data_bytes(pdu, bytes);
	pdu->exp_stat_sn = htobe32(session->exp_stat_sn);
	data = mempcpy(session->out + session->out_bytes, pdu, sizeof(*pdu));
	if (bytes) {
		session->hooks->make(session, task, task->moved_bytes, data, bytes);
		task->moved_bytes += bytes;
		memset(data + bytes, 0, pdu_pad_bytes(bytes));
	}
	session->out_bytes += total_bytes;
	return true;
}

static struct pdu task_pdu(const struct session *session, const struct task *task, uint8_t opcode)
{
	uint16_t lun = session->url->lun;

	return (struct pdu){
		.opcode = opcode,
		.lun = { lun > UINT8_MAX ? (uint8_t)(FLAT_LUN | lun >> 8) : 0, (uint8_t)lun },
		.task_tag = htobe32((uint32_t)(task - session->tasks)),
	};
}

bool session_queue_data(struct session *session, struct task *task, uint32_t transfer_tag,
			uint32_t bytes)
{
	for (uint32_t data_sn = 0; bytes; data_sn++) {
		uint32_t piece_bytes = MIN(bytes, session->segment_bytes);
		struct pdu pdu = task_pdu(session, task, PDU_DATA_OUT);

		bytes -= piece_bytes;
		pdu.flags = bytes ? 0 : PDU_FINAL;
		pdu.transfer_tag = transfer_tag;
		pdu.data_sn = htobe32(data_sn);
		pdu.offset_bytes = htobe32(task->moved_bytes);
		if (!queue(session, &pdu, task, piece_bytes))
			return false;
	}
	return true;
}

static bool queue_command(struct session *session, struct task *task)
{
	uint32_t burst_bytes = task->writes ? MIN(task->bytes, session->first_burst_bytes) : 0;
	uint32_t immediate_bytes =
		session->immediate_data ? MIN(burst_bytes, session->segment_bytes) : 0;
	uint32_t unsolicited_bytes = session->initial_r2t ? 0 : burst_bytes - immediate_bytes;
	struct pdu pdu = task_pdu(session, task, PDU_SCSI_COMMAND);

	pdu.flags = PDU_SIMPLE | (unsolicited_bytes ? 0 : PDU_FINAL);
	if (task->bytes)
		pdu.flags |= task->writes ? PDU_WRITE : PDU_READ;
	pdu.expected_bytes = htobe32(task->bytes);
	pdu.cmd_sn = htobe32(session->cmd_sn++);
	memcpy(pdu.cdb, &task->cdb, sizeof(pdu.cdb));
	task->moved_bytes = 0;
	task->in_flight = true;
	return queue(session, &pdu, task, immediate_bytes) &&
	       session_queue_data(session, task, PDU_NO_TAG, unsolicited_bytes);
}

bool session_queue_pong(struct session *session, const struct pdu *ping)
{
	struct pdu pdu = {
		.opcode = PDU_NOP_OUT | PDU_IMMEDIATE,
		.flags = PDU_FINAL,
		.task_tag = PDU_NO_TAG,
		.transfer_tag = ping->transfer_tag,
		.cmd_sn = htobe32(session->cmd_sn),
	};

	memcpy(pdu.lun, ping->lun, sizeof(pdu.lun));
	return queue(session, &pdu, NULL, 0);
}

bool session_log_out(struct session *session)
{
	struct pdu pdu = {
		.opcode = PDU_LOGOUT_REQUEST | PDU_IMMEDIATE,
		.flags = PDU_FINAL | PDU_CLOSE_SESSION,
		.cmd_sn = htobe32(session->cmd_sn),
	};

	return queue(session, &pdu, NULL, 0) && session_send(session);
}

void session_submit(struct session *session, struct task *task)
{
	if (!session->unfinished++)
		session->progress_ns = session_clock_ns();
	list_append(&session->waiting, &task->waiting);
}

static bool may_issue(const struct session *session)
{
	return !list_empty(&session->waiting) &&
	       !pdu_sn_before(session->max_cmd_sn, session->cmd_sn) &&
	       session->out_bytes - session->out_sent_bytes < BATCH_BYTES;
}

bool session_send(struct session *session)
{
	for (;;) {
		ssize_t sent;

		while (may_issue(session))
			if (!queue_command(session, container_of(list_pop(&session->waiting),
								 struct task, waiting)))
				return false;
		if (!session->out_bytes)
			return true;
		sent = send(session->socket, session->out + session->out_sent_bytes,
			    session->out_bytes - session->out_sent_bytes,
			    MSG_DONTWAIT | MSG_NOSIGNAL);
		if (sent < 0)
			return errno == EAGAIN ||
			       session_fail(session, "connection lost: %s", strerror(errno));
		session->out_sent_bytes += (size_t)sent;
		if (session->out_sent_bytes < session->out_bytes)
			return true;
		session->out_sent_bytes = session->out_bytes = 0;
	}
}

void session_close(struct session *session)
{
	if (session->socket >= 0)
		close(session->socket);
	free(session->tasks);
	free(session->out);
}
