/*
 * Cuts the byte stream into PDUs. Only a header has to lie whole in the receive buffer: data is
 * passed on as it comes, so a peer that stops half-way through a PDU holds no large buffer.
 * The buffer grows while receives fill it, and shrinks when the peer falls quiet.
 */
#include <string.h>

#include "target/iscsi/digest.h"
#include "target/iscsi/task.h"

enum {
	SMALL_CHUNK_BYTES = 4 << 10,
	MODEST_CHUNK_BYTES = 16 << 10, /* the most while chunks are over their budget */
	LARGE_CHUNK_BYTES = 256 << 10,
	CHUNK_GROWTH = 4,
};

_Static_assert(SMALL_CHUNK_BYTES / 2 > PDU_HEADER_BYTES + PDU_MAX_AHS_BYTES + PDU_DIGEST_BYTES,
	       "any header fits");

void receive_init(struct input *input)
{
	input->wanted_chunk_bytes = SMALL_CHUNK_BYTES;
}

static uint32_t unparsed_bytes(const struct input *input)
{
	return input->end_bytes - input->start_bytes;
}

static uint8_t *unparsed(const struct input *input)
{
	return input->chunk->data + input->start_bytes;
}

static uint32_t free_bytes(const struct input *input)
{
	return input->chunk->size_bytes - (uint32_t)sizeof(struct chunk) - input->end_bytes;
}

static uint32_t digest_bytes(const struct iscsi_connection *connection, enum key digest)
{
	return connection->phase != PHASE_LOGIN && connection->keys.value[digest] ? PDU_DIGEST_BYTES
										  : 0;
}

static uint32_t trailer_bytes(const struct iscsi_connection *connection)
{
	uint32_t bytes = pdu_data_bytes(&connection->input.header);

	return bytes ? pdu_pad_bytes(bytes) + digest_bytes(connection, KEY_DATA_DIGEST) : 0;
}

void receive_keep(struct iscsi_connection *connection, uint32_t bytes)
{
	struct input *input = &connection->input;

	input->segment = bytes ? connection_allocate(connection, bytes) : NULL;
	input->keep_bytes = input->segment ? bytes : 0;
}

uint8_t *receive_borrow(struct iscsi_connection *connection, struct chunk **chunk)
{
	struct input *input = &connection->input;

	if (unparsed_bytes(input) < pdu_data_bytes(&input->header) ||
	    connection->server->chunk_bytes > ISCSI_CHUNK_BUDGET_BYTES)
		return NULL;
	*chunk = input->chunk;
	input->chunk->users++;
	return unparsed(input);
}

void receive_return(struct iscsi_server *server, struct chunk *chunk)
{
	if (!chunk || --chunk->users)
		return;
	server->chunk_bytes -= chunk->size_bytes;
	pool_put(&server->pool, chunk, chunk->size_bytes);
}

static bool parse_header(struct iscsi_connection *connection)
{
	struct input *input = &connection->input;

	if (unparsed_bytes(input) < PDU_HEADER_BYTES)
		return false;
	memcpy(&input->header, unparsed(input), PDU_HEADER_BYTES);

	/* No command that is served needs an additional header segment, so those are skipped. */
	uint32_t bytes = PDU_HEADER_BYTES + pdu_ahs_bytes(&input->header);
	uint32_t check_bytes = digest_bytes(connection, KEY_HEADER_DIGEST);

	if (unparsed_bytes(input) < bytes + check_bytes)
		return false;
	if (check_bytes && !digest_matches(digest_add(DIGEST_START, unparsed(input), bytes),
					   unparsed(input) + bytes)) {
		connection_fail(connection, "a header digest is wrong");
		return false;
	}
	input->start_bytes += bytes + check_bytes;
	input->overhead_bytes = bytes + check_bytes + trailer_bytes(connection);
	input->arrived_bytes = input->keep_bytes = 0;
	input->digest = DIGEST_START;
	input->ignored = input->needs_buffer = false;
	input->state = INPUT_DATA;
	if (connection->phase == PHASE_LOGIN)
		login_begin_pdu(connection);
	else
		session_begin_pdu(connection);
	return true;
}

/* Found afresh each time, because a task's buffer is replaced when it is admitted. */
static uint8_t *destination(const struct input *input)
{
	const struct task *task = input->task;

	return (task ? task->buffer + task->received_bytes : input->segment) + input->arrived_bytes;
}

static uint32_t bytes_to_keep(const struct input *input)
{
	if (input->arrived_bytes >= input->keep_bytes || (input->task && input->task->aborted))
		return 0;
	return input->keep_bytes - input->arrived_bytes;
}

static void count_data(struct iscsi_connection *connection, const uint8_t *data, uint32_t bytes)
{
	struct input *input = &connection->input;

	if (digest_bytes(connection, KEY_DATA_DIGEST))
		input->digest = digest_add(input->digest, data, bytes);
	input->arrived_bytes += bytes;
}

static bool parse_data(struct iscsi_connection *connection)
{
	struct input *input = &connection->input;
	uint32_t missing_bytes = pdu_data_bytes(&input->header) - input->arrived_bytes;
	uint32_t bytes = MIN(missing_bytes, unparsed_bytes(input));
	uint32_t kept_bytes = MIN(bytes, bytes_to_keep(input));

	if (kept_bytes)
		memcpy(destination(input), unparsed(input), kept_bytes);
	count_data(connection, unparsed(input), bytes);
	input->start_bytes += bytes;
	if (bytes < missing_bytes)
		return false;
	input->state = INPUT_TRAILER;
	return true;
}

static void release_segment(struct iscsi_connection *connection)
{
	struct input *input = &connection->input;

	if (input->segment)
		pool_put(&connection->server->pool, input->segment, input->keep_bytes);
	input->segment = NULL;
}

static bool parse_trailer(struct iscsi_connection *connection)
{
	struct input *input = &connection->input;
	uint32_t bytes = trailer_bytes(connection);
	uint32_t pad_bytes = pdu_pad_bytes(input->arrived_bytes);

	if (unparsed_bytes(input) < bytes)
		return false;

	bool intact = bytes == pad_bytes ||
		      digest_matches(digest_add(input->digest, unparsed(input), pad_bytes),
				     unparsed(input) + pad_bytes);

	input->start_bytes += bytes;
	input->state = INPUT_HEADER;
	if (connection->phase == PHASE_LOGIN)
		login_end_pdu(connection);
	else
		session_end_pdu(connection, intact);
	release_segment(connection);
	return true;
}

static bool must_pause(const struct iscsi_connection *connection)
{
	const struct input *input = &connection->input;

	if (connection->phase >= PHASE_CLOSING || connection->at_gate)
		return true;
	if (input->state == INPUT_HEADER)
		return connection->output.control_bytes > ISCSI_QUEUED_CONTROL_BYTES;
	return input->needs_buffer && !input->task->buffer && !input->task->aborted;
}

static bool parse_step(struct iscsi_connection *connection)
{
	switch (connection->input.state) {
	case INPUT_HEADER:
		return parse_header(connection);
	case INPUT_DATA:
		return parse_data(connection);
	default:
		return parse_trailer(connection);
	}
}

void receive_parse(struct iscsi_connection *connection)
{
	do
		connection->input.paused = must_pause(connection);
	while (!connection->input.paused && parse_step(connection));
}

static uint32_t affordable_chunk_bytes(const struct iscsi_connection *connection)
{
	const struct input *input = &connection->input;
	size_t others_bytes = connection->server->chunk_bytes;

	if (input->chunk && input->chunk->users == 1)
		others_bytes -= input->chunk->size_bytes;
	if (others_bytes + input->wanted_chunk_bytes > ISCSI_CHUNK_BUDGET_BYTES)
		return MIN(input->wanted_chunk_bytes, MODEST_CHUNK_BYTES);
	return input->wanted_chunk_bytes;
}

/* What is unparsed here is less than one header, so moving it costs nothing. */
static bool make_room(struct iscsi_connection *connection)
{
	struct input *input = &connection->input;
	struct chunk *old = input->chunk, *chunk = old;
	uint32_t size_bytes = affordable_chunk_bytes(connection);
	bool suits = old && old->size_bytes == size_bytes;

	if (suits && old->users > 1 && free_bytes(input) >= size_bytes / 2)
		return true;
	if (!suits || old->users > 1) {
		chunk = connection_allocate(connection, size_bytes);
		if (!chunk)
			return false;
		*chunk = (struct chunk){ .users = 1, .size_bytes = size_bytes };
		connection->server->chunk_bytes += size_bytes;
	}
	if (old)
		memmove(chunk->data, unparsed(input), unparsed_bytes(input));
	if (chunk != old)
		receive_return(connection->server, old);
	input->chunk = chunk;
	input->end_bytes = unparsed_bytes(input);
	input->start_bytes = 0;
	return true;
}

size_t iscsi_connection_room(struct iscsi_connection *connection,
			     struct iovec parts[ISCSI_ROOM_PARTS])
{
	struct input *input = &connection->input;
	size_t count = 0;

	if (input->paused || connection->phase >= PHASE_CLOSING || !make_room(connection))
		return 0;
	/* The rest of a write goes straight to its buffer, once that can no longer move. */
	if (input->task && input->task->state == TASK_GATHERING)
		input->direct_bytes = bytes_to_keep(input);
	if (input->direct_bytes)
		parts[count++] = (struct iovec){ destination(input), input->direct_bytes };
	parts[count++] = (struct iovec){ input->chunk->data + input->end_bytes, free_bytes(input) };
	return count;
}

void iscsi_connection_received(struct iscsi_connection *connection, size_t bytes)
{
	struct input *input = &connection->input;
	uint32_t direct_bytes = MIN((uint32_t)bytes, input->direct_bytes);

	if (direct_bytes)
		count_data(connection, destination(input), direct_bytes);
	input->direct_bytes = 0;
	input->end_bytes += (uint32_t)bytes - direct_bytes;
	connection->moved_bytes += bytes;
	if (!free_bytes(input) && connection->phase == PHASE_FULL_FEATURE)
		input->wanted_chunk_bytes =
			MIN(input->wanted_chunk_bytes * CHUNK_GROWTH, LARGE_CHUNK_BYTES);
	receive_parse(connection);
}

bool iscsi_connection_room_is_wasted(const struct iscsi_connection *connection)
{
	return connection->input.chunk->size_bytes > connection->input.wanted_chunk_bytes;
}

bool receive_tick(struct iscsi_connection *connection)
{
	struct input *input = &connection->input;

	if (input->wanted_chunk_bytes == SMALL_CHUNK_BYTES)
		return false;
	if (connection->moved_bytes < input->wanted_chunk_bytes) {
		input->wanted_chunk_bytes = SMALL_CHUNK_BYTES;
		connection_wake(connection);
	}
	return true;
}

void receive_close(struct iscsi_connection *connection)
{
	struct input *input = &connection->input;

	if (input->task)
		task_free(input->task);
	release_segment(connection);
	receive_return(connection->server, input->chunk);
}
