/*
 * EXTENDED COPY and RECEIVE COPY RESULTS. A copy reads and writes through the cache, which
 * recognises the content, so source and destination share it like any other equal blocks.
 */
#include "target/scsi/copy_list.h"

#include <string.h>

/* Ends the command, and returns true, if its initiator may not make this copy now. */
static bool finished_by_rules(struct command *command, const struct copy_segment *segment)
{
	const struct scsi_nexus *nexus = command->task->nexus;
	enum sense protection = lun_write_protection(segment->destination);

	if (reservation_conflicts(segment->source, nexus, ACCESS_READ) ||
	    reservation_conflicts(segment->destination, nexus, ACCESS_WRITE))
		command_finish(command, SCSI_RESERVATION_CONFLICT);
	else if (protection)
		command_conclude(command, protection);
	else
		return false;
	return true;
}

/* The segment's next piece. A copy onto its own tail goes backwards, to read before it writes. */
static struct copy_segment next_piece(const struct command *command)
{
	struct copy_segment piece = copy_list_segment(command, command->copy.segment);
	uint64_t left_bytes = piece.length_bytes - command->done_bytes;
	bool backwards = piece.source == piece.destination &&
			 piece.destination_bytes > piece.source_bytes &&
			 piece.destination_bytes < piece.source_bytes + piece.length_bytes;

	piece.length_bytes = MIN(left_bytes, PIECE_BYTES);

	uint64_t at_bytes = backwards ? left_bytes - piece.length_bytes : command->done_bytes;

	piece.source_bytes += at_bytes;
	piece.destination_bytes += at_bytes;
	return piece;
}

void copy_cut_off(const struct scsi_lun *lun)
{
	list_for_each(node, &lun->target->copies) {
		struct command *command = container_of(node, struct command, copy.link);

		if (!command->copy.cut && copy_list_names(command, lun)) {
			command->copy.cut = true;
			lun->target->cut_copies++;
		}
	}
}

static bool finished_by_cut(struct command *command)
{
	if (!command->copy.cut)
		return false;
	command_drop_read(command);
	command_conclude(command, SENSE_COPY_DEVICE_UNREACHABLE);
	return true;
}

static command_step read_piece;

static void piece_written(struct command *command)
{
	command->done_bytes += command->request.io.length_bytes;
	command->copy.has_written = true;
	if (command->copy.result)
		command->copy.result->copied_bytes += command->request.io.length_bytes;
	command_yield(command, read_piece);
}

static void write_piece(struct command *command)
{
	if (finished_by_cut(command))
		return;

	struct copy_segment piece = next_piece(command);
	size_t run_bytes;

	for (uint64_t at_bytes = 0; at_bytes < piece.length_bytes; at_bytes += run_bytes) {
		const void *data = cache_read_data(&command->request.io, at_bytes, &run_bytes);

		run_bytes = MIN(run_bytes, piece.length_bytes - at_bytes);
		memcpy(command->work + at_bytes, data, run_bytes);
	}
	command_drop_read(command);

	/* Fencing aborts only the tasks sent to that LUN, and this one may be another's. */
	if (finished_by_rules(command, &piece))
		return;
	command->request.io.data = command->work;
	command_submit(command, piece.destination, CACHE_WRITE, piece.destination_bytes,
		       piece.length_bytes, piece_written);
}

static void read_piece(struct command *command)
{
	if (finished_by_cut(command))
		return;
	while (command->copy.segment < copy_list_segments(command)) {
		struct copy_segment piece = next_piece(command);

		if (command->copy.result)
			command->copy.result->segments = (uint16_t)(command->copy.segment + 1);
		if (piece.length_bytes) {
			command->request.io.flags = CACHE_INTERNAL;
			command_submit(command, piece.source, CACHE_READ, piece.source_bytes,
				       piece.length_bytes, write_piece);
			return;
		}
		command->copy.segment++;
		command->done_bytes = 0;
	}
	command_succeed(command);
}

static void copy_finished(struct command *command)
{
	struct scsi_task *task = command->task;

	list_remove(&command->copy.link);
	command->lun->target->cut_copies -= command->copy.cut;
	/* BUSY invites a plain retry, but the source may by now have been overwritten. */
	if (task->status == SCSI_BUSY && command->copy.has_written) {
		task->status = SCSI_CHECK_CONDITION;
		task->sense_bytes = sense_format(task->sense, SENSE_COPY_ABORTED,
						 command->lun->descriptor_sense, NULL);
	}
	if (command->copy.result)
		command->copy.result->state = task->status == SCSI_GOOD ? COPY_DONE : COPY_FAILED;
}

static struct copy_result *find_result(const struct command *command, uint8_t list_id)
{
	struct copy_result *results = command->task->nexus->copies;

	for (size_t i = 0; i < MAX_LISTED_COPIES; i++)
		if (results[i].state != COPY_UNUSED && results[i].list_id == list_id &&
		    results[i].lun_number == command->lun->config.number)
			return &results[i];
	return NULL;
}

/* An unused one if there is any, else a finished one, else NULL. */
static struct copy_result *spare_result(struct scsi_nexus *nexus)
{
	struct copy_result *spare = NULL;

	for (size_t i = 0; i < MAX_LISTED_COPIES; i++) {
		if (nexus->copies[i].state == COPY_UNUSED)
			return &nexus->copies[i];
		if (nexus->copies[i].state != COPY_RUNNING)
			spare = &nexus->copies[i];
	}
	return spare;
}

static void start_copy(struct command *command, struct copy_result *result)
{
	command->copy.result = result;
	command->copy.segment = 0;
	command->copy.has_written = false;
	command->copy.cut = false;
	list_append(&command->lun->target->copies, &command->copy.link);
	command->on_finish = copy_finished;

	enum sense sense = copy_list_check(command);

	if (sense) {
		command_conclude(command, sense);
		return;
	}
	for (uint32_t i = 0; i < copy_list_segments(command); i++) {
		struct copy_segment segment = copy_list_segment(command, i);

		if (finished_by_rules(command, &segment))
			return;
	}
	command_take_work(command, read_piece);
}

static void start_listed_copy(struct command *command, uint8_t list_id)
{
	struct copy_result *result =
		find_result(command, list_id) ?: spare_result(command->task->nexus);

	if (!result) {
		command_finish(command, SCSI_BUSY);
	} else if (result->state == COPY_RUNNING) {
		command_conclude(command, SENSE_OPERATION_IN_PROGRESS);
	} else {
		*result = (struct copy_result){ .state = COPY_RUNNING,
						.lun_number = command->lun->config.number,
						.list_id = list_id };
		start_copy(command, result);
	}
}

void run_extended_copy(struct command *command)
{
	uint8_t list_id;

	if (!command->length)
		command_succeed(command);
	else if (copy_list_id(command, &list_id))
		start_listed_copy(command, list_id);
	else
		start_copy(command, NULL);
}

void run_copy_status(struct command *command)
{
	enum { LIST_ID_AT = 2, UNIT_BYTES = 0, UNIT_KIB = 1 };
	struct copy_result *result = find_result(command, command->task->cdb[LIST_ID_AT]);

	if (!result) {
		command_conclude(command, sense_cdb_field(LIST_ID_AT));
		return;
	}

	bool in_kib = result->copied_bytes > UINT32_MAX;
	struct {
		uint8_t length[4], state, segments[2], unit, count[4];
	} *data = reply_add(command, sizeof(*data));

	reply_set_length(command, data->length, &data->state);
	data->state = (uint8_t)(result->state - COPY_RUNNING);
	field_set(data->segments, result->segments);
	data->unit = in_kib ? UNIT_KIB : UNIT_BYTES;
	field_set(data->count, in_kib ? result->copied_bytes >> 10 : result->copied_bytes);
	reply_send(command);
}

void run_copy_parameters(struct command *command)
{
	enum { WORKS_WITHOUT_LIST_ID = 0x01 };
	uint32_t sector_bytes = command->lun->config.sector_bytes;
	struct {
		uint8_t length[4], flags, reserved[3], max_devices[2], max_segments[2];
		uint8_t max_list_bytes[4], max_segment_bytes[4], inline_held_and_stream_limits[12];
		uint8_t reserved2[2], total_copies[2], listed_copies, segment_granularity;
		uint8_t inline_and_held_granularity[2], reserved3[3], type_count, types[2];
	} *data = reply_add(command, sizeof(*data));

	reply_set_length(command, data->length, &data->flags);
	data->flags = WORKS_WITHOUT_LIST_ID;
	field_set(data->max_devices, MAX_COPY_DEVICES);
	field_set(data->max_segments, MAX_COPY_SEGMENTS);
	field_set(data->max_list_bytes, MAX_COPY_LIST_BYTES);
	field_set(data->max_segment_bytes, lun_bytes(command->lun, UINT16_MAX));
	field_set(data->total_copies, MAX_LISTED_COPIES);
	data->listed_copies = MAX_LISTED_COPIES;
	data->segment_granularity = (uint8_t)__builtin_ctz(sector_bytes);
	data->type_count = sizeof(data->types);
	data->types[0] = COPY_BLOCK_TO_BLOCK;
	data->types[1] = COPY_DEVICE_BY_NAME;
	reply_send(command);
}
