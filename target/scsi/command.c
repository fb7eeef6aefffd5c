/* How a command's steps follow one another, and how it ends. */
#include "target/scsi/command.h"

#include <assert.h>
#include <errno.h>
#include <string.h>

enum {
	STEPS_PER_RUN = 4,
	/* Short CDBs must not claim much memory, nor one stalled LUN all that there is. */
	MAX_WORK_BUFFERS = 128,
	LUN_WORK_BUFFERS = 8,
};

static void pass_on_work(struct command *command)
{
	struct list *node = list_pop(&command->lun->work_waiters);

	if (node) {
		struct command *waiter = container_of(node, struct command, link);

		waiter->work = command->work;
		command_yield(waiter, waiter->next);
	} else {
		pool_put(&command->scsi->pool, command->work, PIECE_BYTES);
		command->scsi->work_buffers--;
		command->lun->work_buffers--;
	}
}

void command_finish(struct command *command, enum scsi_status status)
{
	struct scsi_task *task = command->task;

	task->status = (uint8_t)status;
	if (command->on_finish)
		command->on_finish(command);
	if (command->lun && command->work)
		pass_on_work(command);
	if (command->lun && command->running)
		command->lun->running--;
	if (task->status != SCSI_GOOD)
		task->data_in_bytes = 0;
	task->done(task);
}

void command_succeed(struct command *command)
{
	command_finish(command, SCSI_GOOD);
}

static void fail(struct command *command, enum sense sense, const uint32_t *information)
{
	bool descriptor = command->lun && command->lun->descriptor_sense;

	command->task->sense_bytes =
		sense_format(command->task->sense, sense, descriptor, information);
	command_finish(command, SCSI_CHECK_CONDITION);
}

void command_conclude(struct command *command, enum sense sense)
{
	if (sense)
		fail(command, sense, NULL);
	else
		command_succeed(command);
}

void command_miscompare(struct command *command, uint32_t at_bytes)
{
	fail(command, SENSE_MISCOMPARE, &at_bytes);
}

static void take_step(struct command *command)
{
	if (command->aborted)
		command_finish(command, SCSI_TASK_ABORTED);
	else
		command->next(command);
}

void command_yield(struct command *command, command_step *next)
{
	struct scsi *scsi = command->scsi;

	command->next = next;
	list_append(&scsi->ready, &command->link);
	scsi->config.wake(scsi->config.context);
}

void scsi_run(struct scsi *scsi)
{
	for (unsigned i = 0; i < STEPS_PER_RUN && !list_empty(&scsi->ready); i++)
		take_step(container_of(list_pop(&scsi->ready), struct command, link));
	if (!list_empty(&scsi->ready))
		scsi->config.wake(scsi->config.context);
}

static enum scsi_readiness readiness_of(const struct scsi_lun *lun)
{
	return lun->config.readiness ? lun->config.readiness(lun->config.context) : SCSI_READY;
}

bool command_turned_away(struct command *command, const struct scsi_lun *lun)
{
	enum scsi_readiness readiness = readiness_of(lun);

	if (readiness == SCSI_LATER)
		command_finish(command, SCSI_BUSY);
	else if (readiness == SCSI_GONE)
		command_conclude(command, SENSE_NOT_READY);
	return readiness != SCSI_READY;
}

static void fail_request(struct command *command, const struct cache_request *io)
{
	bool reads = io->op == CACHE_READ || io->op == CACHE_PREFETCH || io->op == CACHE_EXTENT;

	if (io->error == -EILSEQ && io->expected)
		command_miscompare(command, io->mismatch_bytes);
	else if (readiness_of(command->request_lun) == SCSI_GONE)
		command_conclude(command, SENSE_NOT_READY);
	else if (io->error == -ENOMEM)
		command_finish(command, SCSI_BUSY);
	else if (io->error == -ENOSPC || io->error == -EDQUOT)
		command_conclude(command, SENSE_OUT_OF_SPACE);
	else
		command_conclude(command, reads ? SENSE_READ_ERROR : SENSE_WRITE_ERROR);
}

static void request_done(struct cache_request *io)
{
	struct command *command = container_of(io, struct command, request.io);
	struct scsi_watcher *watcher = command->request_lun->config.watcher;

	if (watcher) {
		struct scsi_sighting sighting = command_sighting(command);

		watcher->transferred(watcher, &sighting, io, command->request_lun == command->lun);
	}
	if (io->error) {
		fail_request(command, io);
		return;
	}
	command->holds_read = io->op == CACHE_READ;
	io->flags = 0;
	io->data = io->expected = NULL;
	take_step(command);
}

void command_submit(struct command *command, const struct scsi_lun *lun, enum cache_op op,
		    uint64_t offset_bytes, uint64_t length_bytes, command_step *next)
{
	struct cache_request *io = &command->request.io;

	assert(!command->holds_read);
	if (command_turned_away(command, lun))
		return;
	io->op = op;
	io->offset_bytes = offset_bytes;
	io->length_bytes = length_bytes;
	io->done = request_done;
	command->request_lun = lun;
	command->request.ledger = &command->ledger;
	command->next = next;
	nic_submit(lun->config.volume, &command->request);
}

void command_flush(struct command *command, command_step *next)
{
	command_submit(command, command->lun, CACHE_FLUSH, 0, 0, next);
}

void command_drop_read(struct command *command)
{
	if (command->holds_read)
		cache_release(&command->request.io);
	command->holds_read = false;
}

void command_take_work(struct command *command, command_step *next)
{
	struct scsi *scsi = command->scsi;
	struct scsi_lun *lun = command->lun;

	if (lun->work_buffers == LUN_WORK_BUFFERS) {
		command->next = next;
		list_append(&lun->work_waiters, &command->link);
		return;
	}
	if (scsi->work_buffers < MAX_WORK_BUFFERS)
		command->work = pool_get(&scsi->pool, PIECE_BYTES);
	if (!command->work) {
		command_finish(command, SCSI_BUSY);
		return;
	}
	scsi->work_buffers++;
	lun->work_buffers++;
	command_yield(command, next);
}

bool command_take_reply(struct command *command, uint32_t size_bytes)
{
	command->reply_bytes = size_bytes;
	command->reply = pool_get(&command->scsi->pool, size_bytes);
	if (command->reply)
		return true;
	command_finish(command, SCSI_BUSY);
	return false;
}

void *reply_add(struct command *command, size_t size_bytes)
{
	struct scsi *scsi = command->scsi;
	uint8_t *part = scsi->reply + scsi->reply_bytes;

	assert(size_bytes <= sizeof(scsi->reply) - scsi->reply_bytes);
	scsi->reply_bytes += (uint32_t)size_bytes;
	return memset(part, 0, size_bytes);
}

size_t reply_bytes_after(const struct command *command, const void *end)
{
	return (size_t)(command->scsi->reply + command->scsi->reply_bytes - (const uint8_t *)end);
}

void reply_send(struct command *command)
{
	struct scsi *scsi = command->scsi;
	struct scsi_task *task = command->task;

	task->data_in_bytes = MIN(task->data_in_bytes, scsi->reply_bytes);
	scsi->reply_bytes = 0;

	uint32_t kept_bytes = MIN(task->data_in_bytes, task->offered_in_bytes);

	if (kept_bytes) {
		if (!command_take_reply(command, kept_bytes))
			return;
		memcpy(command->reply, scsi->reply, kept_bytes);
	}
	command_succeed(command);
}
