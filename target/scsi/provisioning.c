/* Thin provisioning: UNMAP, WRITE SAME and GET LBA STATUS (SBC-3 4.7). */
#include "target/scsi/command.h"

#include <string.h>

enum {
	NO_DATA_OUT = 0x01, /* WRITE SAME(16): the sector is all zeros */
	MAX_EXTENTS = 64,
	EXTENT_MAPPED = 0,
	EXTENT_DEALLOCATED = 1,
};

struct extent {
	uint8_t lba[8], sectors[4], state, reserved[3];
};

struct unmap_list {
	uint8_t length[2], extents_bytes[2], reserved[4];
	struct extent extents[]; /* their `state` is reserved */
};

/* A last descriptor that is cut short is ignored, as the standard asks. */
static size_t unmap_count(const struct command *command)
{
	const struct unmap_list *list = (const struct unmap_list *)command->task->data_out;

	return MIN(field_get(list->extents_bytes), command->length - sizeof(*list)) /
	       sizeof(struct extent);
}

static enum sense check_unmap_list(const struct command *command)
{
	const struct unmap_list *list = (const struct unmap_list *)command->task->data_out;
	uint64_t total_sectors = 0;

	if (command->length < sizeof(*list))
		return SENSE_PARAMETER_LIST_LENGTH;
	if (unmap_count(command) > MAX_UNMAP_DESCRIPTORS)
		return SENSE_INVALID_PARAMETER;
	for (size_t i = 0; i < unmap_count(command); i++) {
		uint64_t sectors = field_get(list->extents[i].sectors);

		if (!lun_holds(command->lun, field_get(list->extents[i].lba), sectors))
			return SENSE_LBA_OUT_OF_RANGE;
		total_sectors += sectors;
	}
	return lun_bytes(command->lun, total_sectors) > MAX_RANGE_BYTES ? SENSE_INVALID_PARAMETER
									: SENSE_NONE;
}

static command_step unmap_next;

static void unmapped(struct command *command)
{
	command_yield(command, unmap_next);
}

static void unmap_next(struct command *command)
{
	const struct unmap_list *list = (const struct unmap_list *)command->task->data_out;
	const struct scsi_lun *lun = command->lun;

	while (command->extents < unmap_count(command)) {
		const struct extent *extent = &list->extents[command->extents++];

		if (!field_get(extent->sectors))
			continue;
		command_submit(command, lun, CACHE_DISCARD, lun_bytes(lun, field_get(extent->lba)),
			       lun_bytes(lun, field_get(extent->sectors)), unmapped);
		return;
	}
	command_succeed(command);
}

void run_unmap(struct command *command)
{
	enum sense sense = command->length ? check_unmap_list(command) : SENSE_NONE;

	command->extents = 0;
	if (sense || !command->length)
		command_conclude(command, sense);
	else
		unmap_next(command);
}

enum sense check_write_same(struct command *command)
{
	struct scsi_task *task = command->task;
	const struct scsi_lun *lun = command->lun;

	/* A length of 0 would mean all the rest of the LUN; WSNZ says that it is refused. */
	if (!command->length || command->length > MAX_WRITE_SAME_SECTORS)
		return sense_cdb_field(command->opcode->length.at_bytes);
	if (command->opcode->cdb_bytes != 16 || !(task->cdb[1] & NO_DATA_OUT))
		task->data_out_bytes = lun->config.sector_bytes;
	return task->offered_out_bytes == task->data_out_bytes ? SENSE_NONE
							       : SENSE_INVALID_CDB_FIELD;
}

static command_step write_piece;

static void piece_written(struct command *command)
{
	if (command->done_bytes == lun_bytes(command->lun, command->length))
		command_succeed(command);
	else
		command_yield(command, write_piece);
}

/* Pieces end on multiples of their size, so that no cache block is written in two parts. */
static void write_piece(struct command *command)
{
	const struct scsi_lun *lun = command->lun;
	uint64_t offset_bytes = lun_bytes(lun, command->lba) + command->done_bytes;
	uint64_t piece_bytes = MIN(lun_bytes(lun, command->length) - command->done_bytes,
				   PIECE_BYTES - offset_bytes % PIECE_BYTES);

	command->done_bytes += piece_bytes;
	command->request.io.data = command->work;
	command_submit(command, lun, CACHE_WRITE, offset_bytes, piece_bytes, piece_written);
}

static void repeat_sector(struct command *command)
{
	const struct scsi_task *task = command->task;
	size_t fill_bytes = MIN(lun_bytes(command->lun, command->length), PIECE_BYTES);

	for (size_t at_bytes = 0; at_bytes < fill_bytes; at_bytes += task->data_out_bytes)
		memcpy(command->work + at_bytes, task->data_out, task->data_out_bytes);
	write_piece(command);
}

static bool is_zero(const uint8_t *data, size_t size_bytes)
{
	return !size_bytes || (!data[0] && memcmp(data, data + 1, size_bytes - 1) == 0);
}

/* The data decides, not the UNMAP bit: what is read afterwards is always what was sent. */
void run_write_same(struct command *command)
{
	const struct scsi_task *task = command->task;
	const struct scsi_lun *lun = command->lun;

	if (is_zero(task->data_out, task->data_out_bytes))
		command_submit(command, lun, CACHE_DISCARD, lun_bytes(lun, command->lba),
			       lun_bytes(lun, command->length), command_succeed);
	else
		command_take_work(command, repeat_sector);
}

struct lba_status {
	uint8_t length[4], reserved[4];
	struct extent extents[MAX_EXTENTS];
};

static command_step find_extent;

/* A sector counts as deallocated only if all of it is. */
static void extent_found(struct command *command)
{
	const struct cache_request *io = &command->request.io;
	const struct scsi_lun *lun = command->lun;
	uint32_t sector_bytes = lun->config.sector_bytes;
	bool mapped = io->mapped || io->length_bytes < sector_bytes;
	uint64_t sectors = (io->length_bytes + (mapped ? sector_bytes - 1 : 0)) / sector_bytes;
	struct lba_status *status = (struct lba_status *)command->reply;
	struct extent *extent = &status->extents[command->extents++];

	*extent = (struct extent){ .state = mapped ? EXTENT_MAPPED : EXTENT_DEALLOCATED };
	field_set(extent->lba, io->offset_bytes / sector_bytes);
	field_set(extent->sectors, sectors);
	command->done_bytes += lun_bytes(lun, sectors);

	uint32_t size_bytes = (uint32_t)((uint8_t *)(extent + 1) - command->reply);

	if (size_bytes < MIN(command->length, sizeof(*status)) &&
	    command->done_bytes < lun_bytes(lun, lun->sectors - command->lba)) {
		command_yield(command, find_extent);
		return;
	}
	field_set(status->length, size_bytes - sizeof(status->length));
	field_set(status->reserved, 0);
	command->task->data_in_bytes = MIN(command->task->data_in_bytes, size_bytes);
	command_succeed(command);
}

static void find_extent(struct command *command)
{
	const struct scsi_lun *lun = command->lun;
	uint64_t offset_bytes = lun_bytes(lun, command->lba) + command->done_bytes;
	uint64_t left_bytes = lun_bytes(lun, lun->sectors) - offset_bytes;
	/* The most that a descriptor can count, in whole physical sectors. */
	uint64_t most_bytes = lun_bytes(lun, UINT32_MAX) & ~(uint64_t)(PHYSICAL_SECTOR_BYTES - 1);

	command_submit(command, lun, CACHE_EXTENT, offset_bytes, MIN(left_bytes, most_bytes),
		       extent_found);
}

void run_get_lba_status(struct command *command)
{
	command->extents = 0;
	if (!lun_holds(command->lun, command->lba, 1))
		command_conclude(command, SENSE_LBA_OUT_OF_RANGE);
	else if (command_take_reply(command, sizeof(struct lba_status)))
		find_extent(command);
}
