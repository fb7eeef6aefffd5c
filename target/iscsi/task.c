#include "target/iscsi/task.h"

#include <string.h>

static size_t bucket_of(uint32_t tag)
{
	return tag * UINT32_C(0x9e3779b1) >> (32 - TASK_BUCKET_BITS);
}

struct task *task_find(const struct iscsi_connection *connection, uint32_t tag)
{
	struct task *task = connection->tasks.by_tag[bucket_of(tag)];

	while (task && task->tag != tag)
		task = task->next_by_tag;
	return task;
}

static bool is_barrier(const struct task *task)
{
	return task->attribute == PDU_ORDERED || task->attribute == PDU_HEAD_OF_QUEUE;
}

static void set_incomplete(struct task *task, bool incomplete)
{
	task->connection->tasks.incomplete += (unsigned)incomplete - (unsigned)task->incomplete;
	task->incomplete = incomplete;
}

/* From here on it cannot be found, and holds back no other task. */
static void retire(struct task *task)
{
	struct tasks *tasks = &task->connection->tasks;
	struct task **place = &tasks->by_tag[bucket_of(task->tag)];

	while (*place != task)
		place = &(*place)->next_by_tag;
	*place = task->next_by_tag;
	list_remove(&task->reply.link);
	set_incomplete(task, false);
	if (task->held_bytes) {
		tasks->running--;
		tasks->barriers -= is_barrier(task);
	}
}

void task_leave_window(struct task *task)
{
	struct tasks *tasks = &task->connection->tasks;

	if (task->immediate)
		tasks->immediate--;
	else
		tasks->in_window--;
	if (tasks->window < ISCSI_COMMAND_WINDOW && list_empty(&tasks->waiting) && !task->refused)
		tasks->window++;
}

void task_free(struct task *task)
{
	struct iscsi_connection *connection = task->connection;

	scsi_task_release(&task->scsi, task->wire_header_bytes, task->wire_data_bytes);
	data_out_release(task);
	if (task->held_bytes)
		budget_return(connection, task->held_bytes);
	connection->tasks.allocated--;
	pool_put(&connection->server->pool, task, sizeof(*task));
}

static void answer(struct task *task)
{
	retire(task);
	data_out_release(task);
	task->state = TASK_ANSWERING;
	task->reply.kind = REPLY_RESULT;
	send_queue(task->connection, &task->reply);
}

static void done(struct scsi_task *scsi)
{
	struct task *task = container_of(scsi, struct task, scsi);
	struct iscsi_connection *connection = task->connection;

	if (!task->aborted) {
		answer(task);
		return;
	}
	task_free(task);
	connection_wake(connection);
	connection_reap(connection);
}

static void prepare(struct task *task, const struct pdu *command)
{
	struct scsi_task *scsi = &task->scsi;
	uint8_t direction = command->flags & (PDU_READ | PDU_WRITE);

	scsi->nexus = task->connection->nexus;
	memcpy(scsi->lun_id, command->lun, sizeof(scsi->lun_id));
	memcpy(scsi->cdb, command->cdb, sizeof(scsi->cdb));
	scsi->offered_out_bytes = direction & PDU_WRITE ? task->expected_bytes : 0;
	scsi->offered_in_bytes = direction == PDU_READ ? task->expected_bytes : 0;
	scsi->done = done;
	scsi->data_out = NULL;
	scsi_task_prepare(scsi);
	task->needed_bytes = MIN(scsi->data_out_bytes, scsi->offered_out_bytes);
}

struct task *task_create(struct iscsi_connection *connection)
{
	const struct pdu *command = &connection->input.header;
	struct tasks *tasks = &connection->tasks;
	bool immediate = command->opcode & PDU_IMMEDIATE;

	if (command->task_tag == PDU_NO_TAG || task_find(connection, command->task_tag)) {
		connection_fail(connection, "a command's tag is reserved or already in use");
		return NULL;
	}
	if (immediate && tasks->immediate == ISCSI_MAX_IMMEDIATE_COMMANDS) {
		send_reject(connection, PDU_REJECT_TOO_MANY_IMMEDIATE);
		return NULL;
	}

	struct task *task = connection_allocate(connection, sizeof(*task));

	if (!task)
		return NULL;
	memset(task, 0, offsetof(struct task, scsi));
	task->connection = connection;
	task->tag = command->task_tag;
	task->attribute = command->flags & PDU_ATTRIBUTE_MASK;
	task->expected_bytes = be32toh(command->expected_bytes);
	task->immediate = immediate;
	list_init(&task->reply.link);
	task->next_by_tag = tasks->by_tag[bucket_of(task->tag)];
	tasks->by_tag[bucket_of(task->tag)] = task;
	tasks->allocated++;
	tasks->immediate += immediate;
	tasks->in_window += !immediate;
	prepare(task, command);
	return task;
}

/* Order holds across the session's LUNs, which is stricter than SAM asks. */
static bool has_its_turn(const struct task *task)
{
	const struct tasks *tasks = &task->connection->tasks;

	if (task->attribute == PDU_HEAD_OF_QUEUE)
		return true;
	return task->attribute == PDU_ORDERED ? !tasks->running : !tasks->barriers;
}

static bool admit(struct task *task)
{
	struct iscsi_connection *connection = task->connection;
	/* Data-Out lies in our buffer, and again in the cache until the store has it. */
	uint32_t bytes = (uint32_t)sizeof(*task) + 2 * task->needed_bytes +
			 MIN(task->scsi.data_in_bytes, SCSI_MAX_TRANSFER_BYTES);

	if (!has_its_turn(task)) {
		budget_stop_waiting(connection);
		return false;
	}
	if (!budget_take(connection, bytes))
		return false;
	list_remove(&task->reply.link);
	task->held_bytes = bytes;
	task->state = TASK_GATHERING;
	connection->tasks.running++;
	connection->tasks.barriers += is_barrier(task);
	if (data_out_reserve(task))
		task_proceed(task);
	return true;
}

void task_submit(struct task *task)
{
	struct list *waiting = &task->connection->tasks.waiting;

	list_append(task->attribute == PDU_HEAD_OF_QUEUE ? waiting->next : waiting,
		    &task->reply.link);
	if (waiting->next == &task->reply.link)
		admit(task);
}

void task_admit_waiting(struct iscsi_connection *connection)
{
	struct list *waiting = &connection->tasks.waiting;

	while (!list_empty(waiting))
		if (!admit(container_of(waiting->next, struct task, reply.link)))
			return;
	budget_stop_waiting(connection);
}

void task_refuse(struct task *task)
{
	list_remove(&task->reply.link);
	task->refused = true;
	task->state = TASK_GATHERING;
	connection_wake(task->connection);
}

static void execute(struct task *task)
{
	struct scsi_task *scsi = &task->scsi;

	task->state = TASK_EXECUTING;
	if (task->refused) {
		scsi->status = SCSI_TASK_SET_FULL;
		scsi->sense_bytes = 0;
		scsi->data_in_bytes = scsi->data_out_bytes = 0;
		answer(task);
	} else if (task->failure) {
		scsi_task_fail(scsi, task->failure);
	} else {
		scsi->data_out = task->buffer;
		scsi_task_execute(scsi);
	}
}

void task_proceed(struct task *task)
{
	bool lacks_data =
		task->received_bytes < task->needed_bytes && !task->failure && !task->refused;

	if (task->connection->input.task == task)
		return;
	if (task->aborted) {
		task_free(task);
		return;
	}
	set_incomplete(task, lacks_data || task->in_sequence);
	if (task->state != TASK_GATHERING || task->in_sequence)
		return;
	if (lacks_data) {
		task->reply.kind = REPLY_R2T;
		send_queue(task->connection, &task->reply);
	} else {
		execute(task);
	}
}

/* A task that SCSI or a receive still uses is freed when that lets go. */
void task_abort(struct task *task)
{
	retire(task);
	task_leave_window(task);
	task->aborted = true;
	connection_wake(task->connection);
	if (task->state == TASK_EXECUTING)
		scsi_task_abort(&task->scsi);
	else
		task_proceed(task);
}

bool task_abort_all(struct iscsi_connection *connection, const struct scsi_lun *lun,
		    const void *except)
{
	bool any = false;

	for (size_t bucket = 0; bucket < TASK_BUCKETS; bucket++) {
		for (struct task *task = connection->tasks.by_tag[bucket], *next; task;
		     task = next) {
			next = task->next_by_tag;
			if (&task->scsi == except || (lun && task->scsi.lun != lun))
				continue;
			task_abort(task);
			any = true;
		}
	}
	return any;
}

bool task_peer_is_awaited(const struct iscsi_connection *connection)
{
	if (!connection->held_bytes && !connection->early_bytes)
		return false;
	if (connection->output.batch || (connection->input.task && !connection->input.paused))
		return true;
	for (size_t bucket = 0; connection->tasks.incomplete && bucket < TASK_BUCKETS; bucket++)
		for (const struct task *task = connection->tasks.by_tag[bucket]; task;
		     task = task->next_by_tag)
			if (task->in_sequence)
				return true;
	return false;
}
