/*
 * A command's Data-Out: immediate, unsolicited, and asked for by R2T. It comes strictly in order,
 * one sequence at a time. Whatever exceeds what the command needs is dropped as it arrives.
 */
#include <string.h>

#include "target/iscsi/task.h"

/* Additional sense codes, from RFC 7143, section 11.4.7.2. */
enum {
	UNEXPECTED_UNSOLICITED_DATA = 0x0c0c,
	INCORRECT_AMOUNT_OF_DATA = 0x0c0d,
	PROTOCOL_SERVICE_CRC_ERROR = 0x4705,
};

static void return_early_budget(struct task *task)
{
	budget_return_early(task->connection, task->early_bytes);
	task->early_bytes = 0;
}

void data_out_release(struct task *task)
{
	struct iscsi_server *server = task->connection->server;

	if (task->chunk)
		receive_return(server, task->chunk);
	else if (task->buffer)
		pool_put(&server->pool, task->buffer, task->buffer_bytes);
	return_early_budget(task);
	task->chunk = NULL;
	task->buffer = NULL;
}

static bool grow_buffer(struct task *task, uint32_t bytes)
{
	if (task->buffer_bytes >= bytes)
		return true;

	uint8_t *buffer = connection_allocate(task->connection, bytes);

	if (!buffer)
		return false;
	if (task->buffer) {
		memcpy(buffer, task->buffer, task->buffer_bytes);
		data_out_release(task);
	}
	task->buffer = buffer;
	task->buffer_bytes = bytes;
	return true;
}

bool data_out_reserve(struct task *task)
{
	return_early_budget(task);
	return grow_buffer(task, task->needed_bytes);
}

static void open_sequence(struct task *task, uint32_t transfer_tag, uint32_t end_bytes)
{
	task->in_sequence = true;
	task->transfer_tag = transfer_tag;
	task->sequence_end_bytes = end_bytes;
	task->data_out_sn = 0;
}

void data_out_solicit(struct task *task, struct pdu *r2t)
{
	struct iscsi_connection *connection = task->connection;
	uint32_t bytes = MIN(task->needed_bytes - task->received_bytes,
			     connection->keys.value[KEY_BURST_BYTES]);

	open_sequence(task, session_new_transfer_tag(connection), task->received_bytes + bytes);
	memcpy(r2t->lun, task->scsi.lun_id, sizeof(r2t->lun));
	r2t->transfer_tag = task->transfer_tag;
	r2t->data_sn = htobe32(task->data_in_sn++);
	r2t->offset_bytes = htobe32(task->received_bytes);
	r2t->desired_bytes = htobe32(bytes);
}

/* Returns how much the peer sends unasked. edk2's immediate data may exceed the first burst. */
static uint32_t expect_unsolicited(struct task *task, const struct pdu *command)
{
	const uint32_t *keys = task->connection->keys.value;
	uint32_t immediate_bytes = pdu_data_bytes(command);
	uint32_t burst_bytes = MIN(keys[KEY_FIRST_BURST_BYTES], task->scsi.offered_out_bytes);

	if (immediate_bytes && !keys[KEY_IMMEDIATE_DATA])
		task->failure = UNEXPECTED_UNSOLICITED_DATA;
	else if (immediate_bytes > task->scsi.offered_out_bytes)
		task->failure = INCORRECT_AMOUNT_OF_DATA;
	if (command->flags & PDU_FINAL || keys[KEY_INITIAL_R2T] || immediate_bytes >= burst_bytes)
		return immediate_bytes;
	open_sequence(task, PDU_NO_TAG, burst_bytes);
	return burst_bytes;
}

/*
 * With no room for early data, input pauses until the task is admitted. That would be a deadlock
 * if data for an earlier task lay further along the stream.
 */
static void hold_early_data(struct task *task, uint32_t bytes)
{
	struct iscsi_connection *connection = task->connection;

	if (budget_take_early(connection, bytes)) {
		task->early_bytes = bytes;
		grow_buffer(task, bytes);
	} else if (connection->tasks.incomplete) {
		task_refuse(task);
	}
}

static void direct_input(struct task *task)
{
	struct input *input = &task->connection->input;
	bool wanted = !task->failure && !task->refused && !task->chunk &&
		      task->received_bytes < task->needed_bytes;

	if (wanted)
		input->keep_bytes = MIN(pdu_data_bytes(&input->header),
					task->needed_bytes - task->received_bytes);
}

void data_out_begin_command(struct iscsi_connection *connection)
{
	struct input *input = &connection->input;
	struct task *task = task_create(connection);

	if (!task)
		return;
	input->task = task;

	uint32_t unasked_bytes = expect_unsolicited(task, &input->header);

	unasked_bytes = MIN(unasked_bytes, task->needed_bytes);
	if (task->needed_bytes && pdu_data_bytes(&input->header) >= task->needed_bytes) {
		task->buffer = receive_borrow(connection, &task->chunk);
		task->buffer_bytes = task->buffer ? task->needed_bytes : 0;
	}
	task_submit(task);
	if (task->state == TASK_WAITING && unasked_bytes > task->buffer_bytes)
		hold_early_data(task, unasked_bytes);
	direct_input(task);
	input->needs_buffer = unasked_bytes && !task->refused;
}

void data_out_begin_pdu(struct iscsi_connection *connection)
{
	const struct pdu *pdu = &connection->input.header;
	struct task *task = task_find(connection, pdu->task_tag);

	/* Data may well follow a command that was aborted or ignored. */
	if (!task)
		return;
	if (!task->in_sequence || pdu->transfer_tag != task->transfer_tag) {
		send_reject(connection, PDU_REJECT_INVALID_FIELD);
		return;
	}
	connection->input.task = task;
	if (task->failure)
		return;
	/* A gap implies that a PDU was lost to a digest error (section 7.9). */
	if (be32toh(pdu->data_sn) != task->data_out_sn++ ||
	    be32toh(pdu->offset_bytes) != task->received_bytes)
		task->failure = PROTOCOL_SERVICE_CRC_ERROR;
	else if (pdu_data_bytes(pdu) > task->sequence_end_bytes - task->received_bytes)
		task->failure = INCORRECT_AMOUNT_OF_DATA;
	direct_input(task);
}

void data_out_end_pdu(struct iscsi_connection *connection, bool intact)
{
	struct input *input = &connection->input;
	struct task *task = input->task;
	uint32_t bytes = pdu_data_bytes(&input->header);

	if (!task)
		return;
	if (!intact)
		task->failure = PROTOCOL_SERVICE_CRC_ERROR;
	task->wire_header_bytes += input->overhead_bytes;
	task->wire_data_bytes += bytes;
	task->received_bytes += bytes;
	if (input->header.flags & PDU_FINAL ||
	    (!task->failure && task->received_bytes == task->sequence_end_bytes))
		task->in_sequence = false;
	input->task = NULL;
	task_proceed(task);
}
