/* The block commands that are one request to the cache: READ, WRITE and their kin (SBC-3). */
#include "target/scsi/command.h"

enum { FORCE_UNIT_ACCESS = 0x08 };

static bool forces_unit_access(const struct command *command)
{
	return command->opcode->cdb_bytes > 6 && command->task->cdb[1] & FORCE_UNIT_ACCESS;
}

static enum sense check_transfer(const struct command *command, uint32_t *data_bytes)
{
	uint64_t length_bytes = lun_bytes(command->lun, command->length);

	if (length_bytes > SCSI_MAX_TRANSFER_BYTES)
		return sense_cdb_field(command->opcode->length.at_bytes);
	*data_bytes = (uint32_t)length_bytes;
	return SENSE_NONE;
}

/* The last step of a command: `sectors` from its LBA, which may be none. */
static void submit(struct command *command, enum cache_op op, uint64_t sectors)
{
	const struct scsi_lun *lun = command->lun;

	if (sectors)
		command_submit(command, lun, op, lun_bytes(lun, command->lba),
			       lun_bytes(lun, sectors), command_succeed);
	else
		command_succeed(command);
}

enum sense check_read(struct command *command)
{
	return check_transfer(command, &command->task->data_in_bytes);
}

static void read_range(struct command *command)
{
	submit(command, CACHE_READ, command->length);
}

void run_read(struct command *command)
{
	if (forces_unit_access(command))
		command_flush(command, read_range);
	else
		read_range(command);
}

enum sense check_write(struct command *command)
{
	return check_transfer(command, &command->task->data_out_bytes);
}

/* Of too little data the whole sectors are written; the transport reports the overflow. */
static void write_range(struct command *command, unsigned flags)
{
	const struct scsi_task *task = command->task;
	uint64_t sectors = command->length;

	if (task->offered_out_bytes < task->data_out_bytes)
		sectors = task->offered_out_bytes / command->lun->config.sector_bytes;
	command->request.io.flags = flags | (forces_unit_access(command) ? CACHE_FUA : 0);
	command->request.io.data = task->data_out;
	submit(command, CACHE_WRITE, sectors);
}

void run_write(struct command *command)
{
	write_range(command, 0);
}

/* Reading back would only ask the cache, so the store's word that it is durable has to do. */
void run_write_and_verify(struct command *command)
{
	write_range(command, CACHE_FUA);
}

void run_orwrite(struct command *command)
{
	write_range(command, CACHE_OR);
}

/* With any other amount of data, it would be a guess where the second half begins. */
enum sense check_compare_and_write(struct command *command)
{
	struct scsi_task *task = command->task;

	task->data_out_bytes = (uint32_t)lun_bytes(command->lun, 2 * command->length);
	if (task->data_out_bytes != task->offered_out_bytes)
		return sense_cdb_field(command->opcode->length.at_bytes);
	return SENSE_NONE;
}

void run_compare_and_write(struct command *command)
{
	const struct scsi_task *task = command->task;
	struct cache_request *io = &command->request.io;

	if (command->length) {
		io->flags = forces_unit_access(command) ? CACHE_FUA : 0;
		io->expected = task->data_out;
		io->data = task->data_out + task->data_out_bytes / 2;
	}
	submit(command, CACHE_WRITE, command->length);
}

/* Also with IMMED the answer waits, since it is the only way to report a failure. */
void run_synchronize_cache(struct command *command)
{
	command_flush(command, command_succeed);
}

/* GOOD, unlike CONDITION MET, does not claim that all of the range is cached. */
void run_prefetch(struct command *command)
{
	const struct scsi_lun *lun = command->lun;
	uint64_t sectors = command->length ? command->length : lun->sectors - command->lba;

	submit(command, CACHE_PREFETCH,
	       MIN(sectors, SCSI_MAX_TRANSFER_BYTES / lun->config.sector_bytes));
}
