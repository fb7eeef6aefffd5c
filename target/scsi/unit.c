/* The small commands about a LUN as a whole: its sense, neighbours, size, power and defects. */
#include "target/scsi/command.h"

#include <string.h>

void run_request_sense(struct command *command)
{
	enum { DESCRIPTOR_FORMAT = 0x01 };
	const struct scsi_task *task = command->task;
	enum sense sense = task->lun ? attention_take(task->nexus, task->lun) : SENSE_NO_SUCH_LUN;
	uint8_t data[SCSI_SENSE_BYTES];
	uint8_t size_bytes = sense_format(data, sense, task->cdb[1] & DESCRIPTOR_FORMAT, NULL);

	memcpy(reply_add(command, size_bytes), data, size_bytes);
	reply_send(command);
}

void run_report_luns(struct command *command)
{
	enum { SELECT_AT = 2, SELECT_WELL_KNOWN = 1, SELECT_ALL = 2 };
	const struct scsi_target *target = command->task->nexus->target;
	uint8_t select = command->task->cdb[SELECT_AT];

	if (select > SELECT_ALL) {
		command_conclude(command, sense_cdb_field(SELECT_AT));
		return;
	}

	struct {
		uint8_t length[4], reserved[4];
	} *header = reply_add(command, sizeof(*header));

	command->task->nexus->luns_changed = false;
	for (uint32_t i = 0; i < target->lun_slots && select != SELECT_WELL_KNOWN; i++)
		if (target->luns[i])
			lun_id_format(reply_add(command, LUN_ID_BYTES), i);
	reply_set_length(command, header->length, header + 1);
	reply_send(command);
}

void run_read_capacity_10(struct command *command)
{
	struct {
		uint8_t last_lba[4], sector_bytes[4];
	} *data = reply_add(command, sizeof(*data));

	field_set(data->last_lba, MIN(command->lun->sectors - 1, UINT32_MAX));
	field_set(data->sector_bytes, command->lun->config.sector_bytes);
	reply_send(command);
}

void run_read_capacity_16(struct command *command)
{
	enum { THIN = 0x80, UNMAPPED_READS_ZERO = 0x40 };
	uint32_t sector_bytes = command->lun->config.sector_bytes;
	struct {
		uint8_t last_lba[8], sector_bytes[4], protection, physical_exponent;
		uint8_t provisioning, lowest_aligned_lba, reserved[16];
	} *data = reply_add(command, sizeof(*data));

	field_set(data->last_lba, command->lun->sectors - 1);
	field_set(data->sector_bytes, sector_bytes);
	data->physical_exponent = (uint8_t)__builtin_ctz(PHYSICAL_SECTOR_BYTES / sector_bytes);
	data->provisioning = THIN | UNMAPPED_READS_ZERO;
	reply_send(command);
}

/* The LUN stays ready, so that one host's shutdown does not stop the disk under another. */
void run_start_stop_unit(struct command *command)
{
	enum { ACTION_AT = 4, START = 0x01, EJECT = 0x02, NO_FLUSH = 0x04, POWER_CONDITION = 0xf0 };
	uint8_t action = command->task->cdb[ACTION_AT];
	bool starts = (action & (START | POWER_CONDITION)) == START;

	if (reservation_conflicts(command->lun, command->task->nexus,
				  starts ? ACCESS_STATUS : ACCESS_WRITE))
		command_finish(command, SCSI_RESERVATION_CONFLICT);
	else if ((action & (EJECT | POWER_CONDITION)) == EJECT)
		command_conclude(command, sense_cdb_field(ACTION_AT));
	else if (starts || action & NO_FLUSH)
		command_succeed(command);
	else
		command_flush(command, command_succeed);
}

/* The medium cannot be removed, so there is nothing to remember. */
void run_prevent_allow(struct command *command)
{
	enum { PREVENT_AT = 4, PREVENT = 0x03 };
	bool conflicts = command->task->cdb[PREVENT_AT] & PREVENT &&
			 reservation_conflicts(command->lun, command->task->nexus, ACCESS_WRITE);

	command_finish(command, conflicts ? SCSI_RESERVATION_CONFLICT : SCSI_GOOD);
}

/* Whichever lists are asked for are valid, in the format asked for, and empty. */
void run_read_defect_data(struct command *command)
{
	enum { LISTS_AND_FORMAT = 0x1f };
	bool is_short = command->opcode->cdb_bytes == 10;
	struct {
		uint8_t reserved, lists_and_format;
	} *header = reply_add(command, is_short ? 4 : 8);

	header->lists_and_format = command->task->cdb[is_short ? 2 : 1] & LISTS_AND_FORMAT;
	reply_send(command);
}
