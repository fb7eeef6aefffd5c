/*
 * Turns queued replies into one gathered write. Headers, padding and digests are laid end to end
 * in the batch, so that neighbours make one part. Data is sent from where it lies, so a reply is
 * freed only when its batch has gone.
 */
#include <string.h>

#include "target/iscsi/digest.h"
#include "target/iscsi/task.h"

enum {
	BATCH_PARTS = 768,
	BATCH_FRAME_BYTES = 19 << 10,
	BATCH_BYTES = 1 << 20,
	SENSE_LENGTH_BYTES = 2,
	/* The most that one PDU needs, apart from further runs of Data-In. */
	PDU_PARTS = 3,
	PDU_FRAME_BYTES = 128,
};

struct control {
	struct reply reply;
	struct pdu header;
	uint8_t data[];
};

struct batch {
	struct list replies; /* whose last PDU is in here */
	size_t part_count, sent_parts;
	size_t bytes, frame_bytes;
	struct iovec parts[BATCH_PARTS];
	_Alignas(struct pdu) uint8_t frames[BATCH_FRAME_BYTES];
};

/* A PDU that is being added to a batch. */
struct draft {
	struct iscsi_connection *connection;
	struct batch *batch;
	struct pdu *header;
	bool header_digest, data_digest;
	size_t start_bytes;
	uint32_t data_bytes, digest;
};

static size_t control_size(const struct control *control)
{
	return sizeof(*control) + pdu_data_bytes(&control->header);
}

void send_queue(struct iscsi_connection *connection, struct reply *reply)
{
	struct output *output = &connection->output;
	bool urgent = reply->kind == REPLY_R2T ||
		      (reply->kind == REPLY_CONTROL &&
		       container_of(reply, struct control, reply)->header.opcode == PDU_NOP_IN);

	list_append(urgent ? &output->urgent : &output->replies, &reply->link);
	connection_wake(connection);
}

void send_control(struct iscsi_connection *connection, const struct pdu *header, const void *data,
		  size_t bytes)
{
	struct control *control = connection_allocate(connection, sizeof(*control) + bytes);

	if (!control)
		return;
	control->reply.kind = REPLY_CONTROL;
	control->header = *header;
	pdu_set_data_bytes(&control->header, (uint32_t)bytes);
	if (bytes)
		memcpy(control->data, data, bytes);
	connection->output.control_bytes += control_size(control);
	send_queue(connection, &control->reply);
}

void send_reject(struct iscsi_connection *connection, enum pdu_reject_reason reason)
{
	const struct pdu *rejected = &connection->input.header;
	struct pdu header = {
		.opcode = PDU_REJECT,
		.flags = PDU_FINAL,
		.reject_reason = (uint8_t)reason,
		.task_tag = PDU_NO_TAG,
	};

	connection_log(connection, ISCSI_EVENT_FAULT, "PDU with opcode 0x%02x rejected: %s",
		       pdu_opcode(rejected),
		       reason == PDU_REJECT_DATA_DIGEST		 ? "its data digest is wrong"
		       : reason == PDU_REJECT_UNSUPPORTED	 ? "it is not supported"
		       : reason == PDU_REJECT_TOO_MANY_IMMEDIATE ? "too many immediate commands"
								 : "it breaks the protocol");
	send_control(connection, &header, rejected, sizeof(*rejected));
}

static void add_part(struct batch *batch, const void *data, size_t bytes)
{
	struct iovec *next = &batch->parts[batch->part_count];

	batch->bytes += bytes;
	if (batch->part_count && (uint8_t *)next[-1].iov_base + next[-1].iov_len == data) {
		next[-1].iov_len += bytes;
	} else if (bytes) {
		*next = (struct iovec){ (void *)data, bytes };
		batch->part_count++;
	}
}

/* Each frame starts at a multiple of four bytes, as a header must. */
static void *add_frame(struct batch *batch, size_t bytes)
{
	uint8_t *frame = batch->frames + batch->frame_bytes;

	batch->frame_bytes += bytes + pdu_pad_bytes((uint32_t)bytes);
	add_part(batch, frame, bytes);
	return frame;
}

static struct draft begin_pdu(struct iscsi_connection *connection, enum pdu_opcode opcode)
{
	bool digests = opcode != PDU_LOGIN_RESPONSE;
	struct draft draft = {
		.connection = connection,
		.batch = connection->output.batch,
		.header_digest = digests && connection->keys.value[KEY_HEADER_DIGEST],
		.data_digest = digests && connection->keys.value[KEY_DATA_DIGEST],
		.start_bytes = connection->output.batch->bytes,
		.digest = DIGEST_START,
	};

	draft.header = add_frame(draft.batch,
				 PDU_HEADER_BYTES + (draft.header_digest ? PDU_DIGEST_BYTES : 0));
	*draft.header = (struct pdu){ .opcode = (uint8_t)opcode, .flags = PDU_FINAL };
	return draft;
}

static void count_data(struct draft *draft, const void *data, size_t bytes)
{
	draft->data_bytes += (uint32_t)bytes;
	if (draft->data_digest)
		draft->digest = digest_add(draft->digest, data, bytes);
}

static void add_data(struct draft *draft, const void *data, size_t bytes)
{
	add_part(draft->batch, data, bytes);
	count_data(draft, data, bytes);
}

static void add_trailer(struct draft *draft)
{
	uint32_t pad_bytes = pdu_pad_bytes(draft->data_bytes);
	uint8_t *trailer =
		add_frame(draft->batch, pad_bytes + (draft->data_digest ? PDU_DIGEST_BYTES : 0));

	memset(trailer, 0, pad_bytes);
	if (draft->data_digest)
		digest_store(digest_add(draft->digest, trailer, pad_bytes), trailer + pad_bytes);
}

static void end_pdu(struct draft *draft)
{
	struct iscsi_connection *connection = draft->connection;
	struct pdu *header = draft->header;
	uint32_t max_cmd_sn =
		connection->exp_cmd_sn + connection->tasks.window - 1 - connection->tasks.in_window;

	if (pdu_sn_before(connection->max_cmd_sn, max_cmd_sn))
		connection->max_cmd_sn = max_cmd_sn;
	header->exp_cmd_sn = htobe32(connection->exp_cmd_sn);
	header->max_cmd_sn = htobe32(connection->max_cmd_sn);
	pdu_set_data_bytes(header, draft->data_bytes);
	if (draft->header_digest)
		digest_store(digest_add(DIGEST_START, header, sizeof(*header)), header + 1);
	if (draft->data_bytes && (draft->data_digest || pdu_pad_bytes(draft->data_bytes)))
		add_trailer(draft);
}

static void end_task_pdu(struct draft *draft, struct task *task)
{
	draft->header->task_tag = task->tag;
	end_pdu(draft);
	task->wire_header_bytes += (uint32_t)(draft->batch->bytes - draft->start_bytes);
}

static void mark_last_pdu(struct draft *draft, struct reply *reply)
{
	draft->header->stat_sn = htobe32(draft->connection->stat_sn++);
	list_remove(&reply->link);
	list_append(&draft->batch->replies, &reply->link);
}

static void add_control(struct iscsi_connection *connection, struct control *control)
{
	struct draft draft = begin_pdu(connection, control->header.opcode);

	*draft.header = control->header;
	add_data(&draft, control->data, pdu_data_bytes(&control->header));
	mark_last_pdu(&draft, &control->reply);
	end_pdu(&draft);
}

static void add_r2t(struct task *task)
{
	struct draft draft = begin_pdu(task->connection, PDU_R2T);

	data_out_solicit(task, draft.header);
	draft.header->stat_sn = htobe32(task->connection->stat_sn);
	list_remove(&task->reply.link);
	end_task_pdu(&draft, task);
}

static void set_status(struct draft *draft, struct task *task)
{
	const struct scsi_task *scsi = &task->scsi;
	struct pdu *header = draft->header;
	uint32_t wanted_bytes = scsi->data_out_bytes ?: scsi->data_in_bytes;
	uint32_t offered_bytes =
		scsi->data_out_bytes ? scsi->offered_out_bytes : scsi->offered_in_bytes;
	uint32_t moved_bytes = MIN(wanted_bytes, offered_bytes);

	if (moved_bytes < task->expected_bytes) {
		header->flags |= PDU_UNDERFLOW;
		header->residual_bytes = htobe32(task->expected_bytes - moved_bytes);
	} else if (wanted_bytes > moved_bytes) {
		header->flags |= PDU_OVERFLOW;
		header->residual_bytes = htobe32(wanted_bytes - moved_bytes);
	}
	header->status = scsi->status;
	task_leave_window(task);
	mark_last_pdu(draft, &task->reply);
}

static void add_response(struct task *task)
{
	struct draft draft = begin_pdu(task->connection, PDU_SCSI_RESPONSE);
	size_t sense_bytes = task->scsi.sense_bytes;

	if (sense_bytes) {
		uint8_t *data = add_frame(draft.batch, SENSE_LENGTH_BYTES + sense_bytes);
		uint16_t length = htobe16((uint16_t)sense_bytes);

		memcpy(mempcpy(data, &length, sizeof(length)), task->scsi.sense, sense_bytes);
		count_data(&draft, data, SENSE_LENGTH_BYTES + sense_bytes);
	}
	draft.header->data_sn = htobe32(task->data_in_sn);
	set_status(&draft, task);
	end_task_pdu(&draft, task);
}

/* The PDU is cut short if the batch runs out of parts. */
static void add_data_in(struct task *task, uint32_t total_bytes)
{
	const uint32_t *keys = task->connection->keys.value;
	struct draft draft = begin_pdu(task->connection, PDU_DATA_IN);
	uint32_t burst_left_bytes =
		keys[KEY_BURST_BYTES] - task->sent_bytes % keys[KEY_BURST_BYTES];
	uint32_t sequence_bytes = MIN(total_bytes - task->sent_bytes, burst_left_bytes);
	uint32_t bytes = MIN(sequence_bytes, MIN(keys[KEY_PEER_SEGMENT_BYTES], BATCH_BYTES));

	draft.header->transfer_tag = PDU_NO_TAG;
	draft.header->data_sn = htobe32(task->data_in_sn++);
	draft.header->offset_bytes = htobe32(task->sent_bytes);
	while (draft.data_bytes < bytes && draft.batch->part_count < BATCH_PARTS - 1) {
		size_t run_bytes;
		const void *run = scsi_task_data_in(
			&task->scsi, task->sent_bytes + draft.data_bytes, &run_bytes);

		add_data(&draft, run, MIN(run_bytes, bytes - draft.data_bytes));
	}
	task->sent_bytes += draft.data_bytes;
	if (draft.data_bytes < sequence_bytes)
		draft.header->flags = 0;
	if (task->sent_bytes == total_bytes && task->scsi.status == SCSI_GOOD) {
		draft.header->flags |= PDU_HAS_STATUS;
		set_status(&draft, task);
	}
	end_task_pdu(&draft, task);
	task->wire_header_bytes -= draft.data_bytes;
	task->wire_data_bytes += draft.data_bytes;
}

static void add_result(struct task *task)
{
	uint32_t total_bytes = MIN(task->scsi.data_in_bytes, task->scsi.offered_in_bytes);

	if (task->sent_bytes < total_bytes)
		add_data_in(task, total_bytes);
	else
		add_response(task);
}

static struct reply *next_reply(const struct output *output)
{
	const struct list *queue = list_empty(&output->urgent) ? &output->replies : &output->urgent;

	return list_empty(queue) ? NULL : container_of(queue->next, struct reply, link);
}

static bool has_room(const struct batch *batch)
{
	return batch->part_count + PDU_PARTS <= BATCH_PARTS && batch->bytes < BATCH_BYTES &&
	       batch->frame_bytes + PDU_FRAME_BYTES <= BATCH_FRAME_BYTES;
}

static void fill_batch(struct iscsi_connection *connection)
{
	struct batch *batch = connection_allocate(connection, sizeof(*batch));
	struct reply *reply;

	if (!batch)
		return;
	memset(batch, 0, offsetof(struct batch, parts));
	list_init(&batch->replies);
	connection->output.batch = batch;
	while (has_room(batch) && (reply = next_reply(&connection->output))) {
		if (reply->kind == REPLY_CONTROL)
			add_control(connection, container_of(reply, struct control, reply));
		else if (reply->kind == REPLY_R2T)
			add_r2t(container_of(reply, struct task, reply));
		else
			add_result(container_of(reply, struct task, reply));
	}
}

bool send_pending(const struct iscsi_connection *connection)
{
	return connection->output.batch || next_reply(&connection->output);
}

size_t iscsi_connection_output(struct iscsi_connection *connection, struct iovec **parts)
{
	struct output *output = &connection->output;

	if (!output->batch && next_reply(output))
		fill_batch(connection);
	if (!output->batch)
		return 0;
	*parts = output->batch->parts + output->batch->sent_parts;
	return output->batch->part_count - output->batch->sent_parts;
}

static void free_replies(struct iscsi_connection *connection, struct list *replies)
{
	for (struct list *node; (node = list_pop(replies));) {
		struct reply *reply = container_of(node, struct reply, link);

		if (reply->kind == REPLY_CONTROL) {
			struct control *control = container_of(reply, struct control, reply);

			connection->output.control_bytes -= control_size(control);
			pool_put(&connection->server->pool, control, control_size(control));
		} else {
			task_free(container_of(reply, struct task, reply));
		}
	}
}

static void free_batch(struct iscsi_connection *connection)
{
	struct batch *batch = connection->output.batch;

	free_replies(connection, &batch->replies);
	pool_put(&connection->server->pool, batch, sizeof(*batch));
	connection->output.batch = NULL;
}

void iscsi_connection_sent(struct iscsi_connection *connection, size_t bytes)
{
	struct batch *batch = connection->output.batch;
	struct iovec *part = &batch->parts[batch->sent_parts];

	connection->moved_bytes += bytes;
	batch->bytes -= bytes;
	if (!batch->bytes) {
		free_batch(connection);
		return;
	}
	for (; bytes >= part->iov_len; part++, batch->sent_parts++)
		bytes -= part->iov_len;
	part->iov_base = (uint8_t *)part->iov_base + bytes;
	part->iov_len -= bytes;
}

void send_close(struct iscsi_connection *connection)
{
	if (connection->output.batch)
		free_batch(connection);
	free_replies(connection, &connection->output.urgent);
	free_replies(connection, &connection->output.replies);
}
