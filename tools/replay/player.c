/*
 * A slot holds one step until it is done, and sends it in as many commands as the LUN's limits
 * require, one after the other. An unmap is a WRITE SAME of zeros, because UNMAP is only a hint
 * and the trace promises that the range reads as zeros.
 */
#include "tools/replay/player.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdarg.h>
#include <sys/signalfd.h>
#include <time.h>
#include <unistd.h>

#include "cache/list.h"
#include "tools/progress.h"

enum { TICK_NS = 100000000, RETRY_NS = 10000000, MAX_TRIES = 1000 };

enum slot_state { SLOT_FREE, SLOT_READY, SLOT_SENT };

struct slot {
	struct player *player;
	enum slot_state state;
	struct script_step step;
	struct buffer payload, data;
	struct remote_lun *lun;
	uint64_t start_bytes, at_bytes, end_bytes; /* on the LUN */
	uint64_t shift_bytes;			   /* from there to the trace's address */
	uint32_t piece_bytes;
	uint64_t begun_ns, due_ns;
	unsigned tries;
	struct scsi_task *task;
};

struct player {
	struct script *script;
	const struct play_settings *settings;
	struct play_result *result;
	struct slot slots[PLAYER_MAX_DEPTH];
	struct slot *next; /* loaded, and waiting for its turn */
	size_t active;
	uint64_t loaded;
	uint64_t start_ns, first_step_ns;
	struct pollfd *polls; /* for each LUN, then for SIGINT */
	struct progress progress;
};

#define for_each_slot(slot, player)               \
	for (struct slot *slot = (player)->slots; \
	     slot < (player)->slots + (player)->settings->depth; slot++)

static uint64_t now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

__attribute__((format(printf, 2, 3))) static void fail(struct player *player, const char *format,
						       ...)
{
	va_list arguments;

	if (*player->result->fault)
		return;
	va_start(arguments, format);
	vsnprintf(player->result->fault, sizeof(player->result->fault), format, arguments);
	va_end(arguments);
}

static void fail_step(struct slot *slot, const char *cause)
{
	fail(slot->player, "%s: %s at byte %" PRIu64 " failed: %s", slot->lun->url.shown,
	     trace_op_name(slot->step.op), slot->at_bytes, cause);
}

static void finish(struct slot *slot)
{
	struct play_result *result = slot->player->result;

	result->requests[slot->step.op]++;
	result->bytes[slot->step.op] += slot->end_bytes - slot->start_bytes;
	result->recorded_writes += slot->step.kind == CONTENT_DATA;
	latency_add(&result->latency, now_ns() - slot->begun_ns);
	slot->state = SLOT_FREE;
	slot->player->active--;
}

static const char *cause_of(struct iscsi_context *iscsi, int status)
{
	if (status == SCSI_STATUS_TIMEOUT)
		return "no answer in time";
	if (status == SCSI_STATUS_CANCELLED)
		return "the connection was lost";
	return iscsi_get_error(iscsi);
}

static void on_done(struct iscsi_context *iscsi, int status, void *unused, void *context)
{
	struct slot *slot = context;
	struct scsi_task *task = slot->task;
	enum scsi_sense_key key = status == SCSI_STATUS_CHECK_CONDITION ? task->sense.key : 0;
	bool busy = status == SCSI_STATUS_BUSY || status == SCSI_STATUS_TASK_SET_FULL;

	(void)unused;
	slot->state = SLOT_READY;
	if (status == SCSI_STATUS_GOOD && task->residual_status == SCSI_RESIDUAL_UNDERFLOW &&
	    task->residual && task->cdb[0] != SCSI_OPCODE_WRITE_SAME16) {
		fail_step(slot, "the target moved only a part of the data");
	} else if (status == SCSI_STATUS_GOOD) {
		slot->at_bytes += slot->piece_bytes;
		slot->tries = 0;
		if (slot->at_bytes == slot->end_bytes)
			finish(slot);
	} else if (key == SCSI_SENSE_ILLEGAL_REQUEST && task->cdb[0] == SCSI_OPCODE_WRITE_SAME16) {
		slot->lun->same_bytes = 0;
	} else if ((busy || key == SCSI_SENSE_UNIT_ATTENTION) && ++slot->tries < MAX_TRIES) {
		slot->player->result->retries++;
		slot->due_ns = now_ns() + RETRY_NS;
	} else {
		fail_step(slot, busy ? "the target stays busy" : cause_of(iscsi, status));
	}
	scsi_free_scsi_task(task);
}

static struct scsi_task *start_task(struct slot *slot, bool same)
{
	const struct remote_lun *lun = slot->lun;
	uint64_t lba = slot->at_bytes / lun->sector_bytes;
	int fua = !!(slot->step.flags & TRACE_FUA), sector_bytes = (int)lun->sector_bytes;

	if (slot->step.op == TRACE_FLUSH)
		return iscsi_synchronizecache10_task(lun->iscsi, lun->url.lun, 0, 0, 0, 0, on_done,
						     slot);
	if (slot->step.op == TRACE_READ)
		return iscsi_read16_task(lun->iscsi, lun->url.lun, lba, slot->piece_bytes,
					 sector_bytes, 0, 0, fua, 0, 0, on_done, slot);
	if (slot->step.op == TRACE_UNMAP)
		memset(slot->data.data, 0, slot->data.bytes);
	else
		script_content(&slot->step, slot->payload.data, slot->at_bytes + slot->shift_bytes,
			       slot->data.data, slot->data.bytes);
	if (same)
		return iscsi_writesame16_task(
			lun->iscsi, lun->url.lun, lba, slot->data.data, lun->sector_bytes,
			slot->piece_bytes / lun->sector_bytes, 0, lun->thin, 0, 0, on_done, slot);
	return iscsi_write16_task(lun->iscsi, lun->url.lun, lba, slot->data.data, slot->piece_bytes,
				  sector_bytes, 0, 0, fua, 0, 0, on_done, slot);
}

static void send_piece(struct slot *slot)
{
	const struct remote_lun *lun = slot->lun;
	bool same = slot->step.op == TRACE_UNMAP && lun->same_bytes;

	slot->piece_bytes = (uint32_t)MIN(slot->end_bytes - slot->at_bytes,
					  same ? lun->same_bytes : lun->transfer_bytes);
	if (!buffer_resize(&slot->data, same ? lun->sector_bytes : slot->piece_bytes)) {
		fail_step(slot, strerror(ENOMEM));
		return;
	}
	slot->task = start_task(slot, same);
	slot->state = SLOT_SENT;
	if (!slot->task ||
	    (slot->step.op == TRACE_READ &&
	     scsi_task_add_data_in_buffer(slot->task, (int)slot->piece_bytes, slot->data.data)))
		fail_step(slot, iscsi_get_error(lun->iscsi));
}

/* Rounds the step to the LUN's sectors and fits it in. False if nothing is left of it. */
static bool place(struct slot *slot, bool wrap)
{
	uint64_t mask = slot->lun->sector_bytes - 1, size_bytes = slot->lun->size_bytes;
	uint64_t from = slot->step.offset_bytes, to = from + slot->step.length_bytes;
	bool inward = slot->step.op == TRACE_UNMAP;

	from = (inward ? from + mask : from) & ~mask;
	to = (inward ? to : to + mask) & ~mask;
	slot->shift_bytes = 0;
	if (wrap && to > size_bytes && from < to) {
		uint64_t span = size_bytes & ~(uint64_t)(TRACE_BLOCK_BYTES - 1);
		uint64_t moved =
			MIN(span ? from % span : 0, size_bytes - MIN(to - from, size_bytes));

		slot->shift_bytes = from - moved;
	}
	slot->start_bytes = slot->at_bytes = from - slot->shift_bytes;
	slot->end_bytes = MIN(to - slot->shift_bytes, size_bytes);
	return slot->start_bytes < slot->end_bytes || slot->step.op == TRACE_FLUSH;
}

static void load_next(struct player *player)
{
	const struct play_settings *settings = player->settings;
	struct slot *slot = player->slots;
	double wait_ns = 0;
	int error;

	while (slot->state != SLOT_FREE)
		slot++;
	error = script_next(player->script, &slot->step, &slot->payload);
	if (error) {
		fail(player, "cannot read its temporary file: %s", strerror(-error));
		return;
	}
	if (!player->loaded++)
		player->first_step_ns = slot->step.time_ns;
	if (settings->speed > 0)
		wait_ns = (double)(slot->step.time_ns - player->first_step_ns) / settings->speed;
	slot->player = player;
	slot->due_ns = player->start_ns + (uint64_t)MIN(wait_ns, 0x1p62);
	slot->lun = settings->lun_of_device[slot->step.device];
	player->next = place(slot, settings->wrap) ? slot : NULL;
}

static bool must_wait(struct player *player, const struct slot *next)
{
	for_each_slot(slot, player) {
		bool changes = slot->step.op == TRACE_WRITE || slot->step.op == TRACE_UNMAP;

		if (slot->state == SLOT_FREE || slot->lun != next->lun)
			continue;
		if (next->step.op == TRACE_FLUSH && changes)
			return true;
		if ((changes || next->step.op != TRACE_READ) &&
		    slot->start_bytes < next->end_bytes && next->start_bytes < slot->end_bytes)
			return true;
	}
	return false;
}

static bool has_more(const struct player *player)
{
	return !player->result->interrupted &&
	       (player->next || player->loaded < player->script->steps);
}

/* Sends whatever may go now, and returns when it should be called again at the latest. */
static uint64_t send_due(struct player *player)
{
	uint64_t now = now_ns(), wake_ns = now + TICK_NS;
	struct play_result *result = player->result;

	for_each_slot(slot, player) {
		if (slot->state == SLOT_READY && slot->due_ns <= now)
			send_piece(slot);
		else if (slot->state == SLOT_READY)
			wake_ns = MIN(wake_ns, slot->due_ns);
	}
	while (!*result->fault && has_more(player) && player->active < player->settings->depth) {
		struct slot *next = player->next;

		if (!next) {
			load_next(player);
			continue;
		}
		if (next->due_ns > now)
			return MIN(wake_ns, next->due_ns);
		if (must_wait(player, next))
			break;
		next->begun_ns = now_ns();
		if (player->settings->speed > 0)
			result->lag_ns = MAX(result->lag_ns, next->begun_ns - next->due_ns);
		player->next = NULL;
		player->active++;
		send_piece(next);
	}
	return player->active && !*result->fault ? wake_ns : now;
}

static void serve(struct player *player, uint64_t wake_ns)
{
	const struct play_settings *settings = player->settings;
	struct pollfd *interrupt = &player->polls[settings->lun_count];
	uint64_t now = now_ns();
	struct timespec wait = { .tv_nsec = wake_ns > now ? (long)(wake_ns - now) : 0 };
	struct signalfd_siginfo signal;

	for (size_t i = 0; i < settings->lun_count; i++)
		player->polls[i] =
			(struct pollfd){ iscsi_get_fd(settings->luns[i].iscsi),
					 (short)iscsi_which_events(settings->luns[i].iscsi), 0 };
	if (ppoll(player->polls, settings->lun_count + 1, &wait, NULL) < 0 && errno != EINTR)
		fail(player, "%s", strerror(errno));
	if (interrupt->revents && read(interrupt->fd, &signal, sizeof(signal)) > 0)
		player->result->interrupted = true;
	/* With no event too, since that is when libiscsi notices a timeout. */
	for (size_t i = 0; i < settings->lun_count && !*player->result->fault; i++)
		if (iscsi_service(settings->luns[i].iscsi, player->polls[i].revents) < 0)
			fail(player, "%s: the connection was lost", settings->luns[i].url.shown);
}

static void run(struct player *player)
{
	struct play_result *result = player->result;

	progress_begin(&player->progress, player->settings->label, player->script->steps);
	player->start_ns = now_ns();
	while (!*result->fault && (player->active || has_more(player))) {
		serve(player, send_due(player));
		if (progress_due(&player->progress))
			progress_draw(&player->progress, player->loaded, "%" PRIu64 " requests",
				      result->latency.count);
	}
	result->elapsed_ns = now_ns() - player->start_ns;
	progress_end(&player->progress);
}

bool play(struct script *script, const struct play_settings *settings, struct play_result *result)
{
	struct player player = { .script = script, .settings = settings, .result = result };
	struct pollfd *polls = calloc(settings->lun_count + 1, sizeof(*polls));
	sigset_t signals;
	int fd;

	sigemptyset(&signals);
	sigaddset(&signals, SIGINT);
	fd = signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK);
	if (polls && fd >= 0) {
		polls[settings->lun_count] = (struct pollfd){ fd, POLLIN, 0 };
		player.polls = polls;
		sigprocmask(SIG_BLOCK, &signals, NULL);
		run(&player);
		sigprocmask(SIG_UNBLOCK, &signals, NULL);
	} else {
		fail(&player, "%s", strerror(errno));
	}
	/* Commands in flight point into the slots. */
	for (size_t i = 0; *result->fault && i < settings->lun_count; i++)
		remote_lun_close(&settings->luns[i], false);
	for_each_slot(slot, &player) {
		buffer_clear(&slot->payload);
		buffer_clear(&slot->data);
	}
	if (fd >= 0)
		close(fd);
	free(polls);
	return !*result->fault;
}
