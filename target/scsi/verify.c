/* VERIFY: makes the range durable, reads it piece by piece, and compares it if asked to. */
#include "target/scsi/command.h"

#include <string.h>

enum byte_check { CHECK_READABLE, CHECK_RANGE, CHECK_RESERVED, CHECK_EACH_SECTOR };

static enum byte_check byte_check(const struct command *command)
{
	return command->task->cdb[1] >> 1 & 3;
}

enum sense check_verify(struct command *command)
{
	struct scsi_task *task = command->task;
	uint64_t length_bytes = lun_bytes(command->lun, command->length);
	enum byte_check check = byte_check(command);

	if (check == CHECK_RESERVED)
		return sense_cdb_field(1);
	if (length_bytes > (check == CHECK_RANGE ? SCSI_MAX_TRANSFER_BYTES : MAX_RANGE_BYTES))
		return sense_cdb_field(command->opcode->length.at_bytes);
	if (check == CHECK_RANGE)
		task->data_out_bytes = (uint32_t)length_bytes;
	if (check == CHECK_EACH_SECTOR && length_bytes)
		task->data_out_bytes = command->lun->config.sector_bytes;
	if (task->offered_out_bytes < task->data_out_bytes)
		return sense_cdb_field(command->opcode->length.at_bytes);
	return SENSE_NONE;
}

/* The Data-Out repeats if it is shorter than the range. Sets where in the range they differ. */
static bool piece_differs(const struct command *command, uint64_t *at_bytes)
{
	const struct scsi_task *task = command->task;
	const struct cache_request *io = &command->request.io;
	size_t run_bytes;

	for (uint64_t seen_bytes = 0; seen_bytes < io->length_bytes; seen_bytes += run_bytes) {
		const uint8_t *found = cache_read_data(io, seen_bytes, &run_bytes);
		size_t phase_bytes = (command->done_bytes + seen_bytes) % task->data_out_bytes;
		const uint8_t *wanted = task->data_out + phase_bytes;

		run_bytes = MIN(run_bytes, io->length_bytes - seen_bytes);
		run_bytes = MIN(run_bytes, task->data_out_bytes - phase_bytes);
		if (memcmp(found, wanted, run_bytes) == 0)
			continue;
		*at_bytes = command->done_bytes + seen_bytes;
		while (*found++ == *wanted++)
			++*at_bytes;
		return true;
	}
	return false;
}

static command_step read_piece;

static void check_piece(struct command *command)
{
	uint64_t at_bytes;
	bool differs = command->task->data_out_bytes && piece_differs(command, &at_bytes);

	command->done_bytes += command->request.io.length_bytes;
	command_drop_read(command);
	if (differs)
		command_miscompare(command, (uint32_t)at_bytes);
	else
		command_yield(command, read_piece);
}

static void read_piece(struct command *command)
{
	const struct scsi_lun *lun = command->lun;
	uint64_t left_bytes = lun_bytes(lun, command->length) - command->done_bytes;

	if (!left_bytes) {
		command_succeed(command);
		return;
	}
	command->request.io.flags = CACHE_INTERNAL;
	command_submit(command, lun, CACHE_READ, lun_bytes(lun, command->lba) + command->done_bytes,
		       MIN(left_bytes, PIECE_BYTES), check_piece);
}

void run_verify(struct command *command)
{
	command_flush(command, read_piece);
}
