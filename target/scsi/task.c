/*
 * A task from CDB to release. What depends only on the CDB is checked when it is prepared; what
 * other initiators can change meanwhile is checked when it is executed.
 */
#include "target/scsi/command.h"

enum {
	CONTROL_NACA = 0x04,
	CONTROL_LINK = 0x01,
	MAX_PARAMETER_BYTES = UINT16_MAX,
	SHORT_CDB_LBA_MASK = 0x1fffff,
};

_Static_assert(sizeof(struct command) <= SCSI_TASK_SCRATCH_BYTES, "a command must fit its task");

static struct command *command_of(const struct scsi_task *task)
{
	return (struct command *)task->scratch;
}

static uint64_t now_ns(const struct scsi *scsi)
{
	return scsi->config.now_ns ? *scsi->config.now_ns : 0;
}

static uint64_t cdb_get(const struct scsi_task *task, struct cdb_field field)
{
	return field_load(task->cdb + field.at_bytes, field.size_bytes);
}

static enum sense check_range(struct command *command)
{
	if (command->opcode->cdb_bytes == 6) {
		command->lba &= SHORT_CDB_LBA_MASK;
		command->length = command->length ? command->length : 256;
	}
	return lun_holds(command->lun, command->lba, command->length) ? SENSE_NONE
								      : SENSE_LBA_OUT_OF_RANGE;
}

static enum sense check_length(struct command *command)
{
	const struct opcode *opcode = command->opcode;
	struct scsi_task *task = command->task;

	if (command->lun && opcode->flags & OP_RANGE)
		return check_range(command);
	if (opcode->flags & OP_REPLY) {
		uint64_t room_bytes = opcode->length.size_bytes ? command->length : UINT64_MAX;

		task->data_in_bytes = (uint32_t)MIN(room_bytes, MAX_REPLY_BYTES);
	}
	if (opcode->flags & OP_PARAMETERS) {
		if (command->length > MIN(task->offered_out_bytes, MAX_PARAMETER_BYTES))
			return SENSE_PARAMETER_LIST_LENGTH;
		task->data_out_bytes = (uint32_t)command->length;
	}
	return SENSE_NONE;
}

static enum sense check_cdb(struct command *command)
{
	const struct scsi_task *task = command->task;
	enum sense refusal = SENSE_NONE;
	const struct opcode *opcode = opcode_find(task->cdb, &refusal);

	command->opcode = opcode;
	if (!command->lun && !(opcode && opcode->flags & OP_ALWAYS))
		return SENSE_NO_SUCH_LUN;
	if (!opcode)
		return refusal;
	if (task->cdb[1] & opcode->refused)
		return sense_cdb_field(1);
	if (task->cdb[opcode->cdb_bytes - 1] & (CONTROL_NACA | CONTROL_LINK))
		return sense_cdb_field(opcode->cdb_bytes - 1u);

	command->lba = cdb_get(task, opcode->lba);
	command->length = cdb_get(task, opcode->length);
	refusal = check_length(command);
	return refusal || !opcode->check ? refusal : opcode->check(command);
}

void scsi_task_prepare(struct scsi_task *task)
{
	struct command *command = command_of(task);

	task->lun = scsi_nexus_lun(task->nexus, task->lun_id);
	if (task->lun)
		task->lun->tasks++;
	task->data_in_bytes = task->data_out_bytes = 0;
	task->sense_bytes = 0;
	task->status = SCSI_TASK_ABORTED; /* if it never runs */

	/* Field by field: most of a command is the cache's request, which needs no zeroing. */
	command->task = task;
	command->scsi = task->nexus->target->scsi;
	command->arrived_ns = now_ns(command->scsi);
	command->lun = task->lun;
	command->lba = command->length = command->done_bytes = 0;
	command->aborted = command->holds_read = command->running = false;
	command->on_finish = NULL;
	command->work = command->reply = NULL;
	command->request.io.flags = 0;
	command->request.io.data = command->request.io.expected = NULL;
	command->ledger = (struct nic_ledger){ 0 };
	command->notes = (struct scsi_notes){ 0 };

	command->refusal = check_cdb(command);
	if (command->refusal)
		task->data_in_bytes = task->data_out_bytes = 0;
}

void scsi_task_execute(struct scsi_task *task)
{
	struct command *command = command_of(task);
	const struct opcode *opcode = command->opcode;
	struct scsi_lun *lun = command->lun;
	enum sense sense = SENSE_NONE;

	if (lun && lun->config.watcher)
		lun->config.watcher->began(lun->config.watcher, &command->notes);
	if (lun) {
		command->running = true;
		lun->running++;
	}
	if (lun && !lun->withdrawn && !(opcode && opcode->flags & OP_ALWAYS) &&
	    command_turned_away(command, lun))
		return;
	if (lun && lun->withdrawn)
		sense = SENSE_NO_SUCH_LUN;
	else if (lun && !(opcode && opcode->flags & OP_ALWAYS))
		sense = attention_take(task->nexus, lun);
	if (!sense && lun && opcode) {
		if (reservation_conflicts(lun, task->nexus, opcode->access)) {
			command_finish(command, SCSI_RESERVATION_CONFLICT);
			return;
		}
		if (opcode->flags & OP_WRITES)
			sense = lun_write_protection(lun);
	}
	if (!sense)
		sense = command->refusal;
	if (sense || !opcode)
		command_conclude(command, sense);
	else
		opcode->run(command);
}

void scsi_task_fail(struct scsi_task *task, uint16_t additional_sense)
{
	command_conclude(command_of(task), SENSE_ABORTED_COMMAND | additional_sense);
}

void scsi_task_abort(struct scsi_task *task)
{
	command_of(task)->aborted = true;
}

const void *scsi_task_data_in(const struct scsi_task *task, uint32_t at_bytes, size_t *run_bytes)
{
	const struct command *command = command_of(task);

	if (command->holds_read)
		return cache_read_data(&command->request.io, at_bytes, run_bytes);
	*run_bytes = command->reply_bytes - at_bytes;
	return command->reply + at_bytes;
}

static void report_ending(struct command *command, uint32_t header_bytes, uint32_t data_bytes)
{
	const struct scsi_lun *lun = command->lun;
	command_step *run = command->opcode ? command->opcode->run : NULL;
	struct scsi_sighting sighting = command_sighting(command);
	struct scsi_ending ending = {
		.header_bytes = header_bytes,
		.data_bytes = data_bytes,
		.pci_bytes = command->ledger.pci_bytes,
		.writes = run == run_write,
	};

	if ((run == run_read || run == run_write) &&
	    lun_bytes(lun, command->length) <= SCSI_MAX_TRANSFER_BYTES &&
	    command->lba < (CACHE_MAX_VOLUME_BYTES - SCSI_MAX_TRANSFER_BYTES) / lun_bytes(lun, 1)) {
		ending.offset_bytes = lun_bytes(lun, command->lba);
		ending.length_bytes = lun_bytes(lun, command->length);
	}
	lun->config.watcher->released(lun->config.watcher, &sighting, &ending);
}

static void count_latency(const struct command *command)
{
	command_step *run = command->opcode ? command->opcode->run : NULL;
	enum latency_kind kind = run == run_read		? LATENCY_READ
				 : run == run_write		? LATENCY_WRITE
				 : run == run_synchronize_cache ? LATENCY_FLUSH
								: LATENCY_OTHER;

	latency_count(&command->scsi->latencies[kind],
		      (now_ns(command->scsi) - command->arrived_ns) / 1000);
}

const struct latency_histogram *scsi_latency(const struct scsi *scsi, enum latency_kind kind)
{
	return &scsi->latencies[kind];
}

void scsi_task_release(struct scsi_task *task, uint32_t header_bytes, uint32_t data_bytes)
{
	struct command *command = command_of(task);

	count_latency(command);
	command_drop_read(command);
	if (command->lun)
		command->lun->tasks--;
	if (command->reply)
		pool_put(&command->scsi->pool, command->reply, command->reply_bytes);
	if (command->lun)
		nic_account(command->lun->config.volume, &command->ledger, header_bytes,
			    data_bytes);
	if (command->lun && command->lun->config.watcher)
		report_ending(command, header_bytes, data_bytes);
}
