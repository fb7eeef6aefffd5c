#include "target/disk/retire.h"

#include <string.h>

#include "target/daemon.h"

enum { POLL_MS = 5, SLOW_POLL_MS = 200, QUICK_NS = 1000000000, RETRY_NS = 1000000000 };

static struct disk *disk_at(struct list *link)
{
	return container_of(link, struct disk, link);
}

static void close_file(struct loop_job *job)
{
	struct disk *disk = container_of(job, struct disk, job);

	remembered_close(&disk->remembered);
	placement_close(&disk->placement);
	backing_close(&disk->file.backing);
}

static void file_closed(struct loop_job *job)
{
	container_of(job, struct disk, job)->stage = DISK_CLOSED;
}

static void start_flush(struct daemon *daemon, struct disk *disk)
{
	disk->stage = daemon->stopping ? DISK_FLUSHING_LAST : DISK_FLUSHING;
	disk->flushed_ns = loop_now_ns(daemon->loop);
	disk_drain(disk);
}

static void retry_flush(struct daemon *daemon, struct disk *disk)
{
	if (!disk->stuck)
		log_limited(
			&(struct log_limit){ 0 },
			"LUN %s is removed, but its last writes cannot be stored in %s: %s; dejad keeps them, and tries again",
			disk->conf->section.name, disk->conf->path,
			strerror(-disk->last_flush.io.error));
	disk->stuck = true;
	if (daemon->stopping || loop_now_ns(daemon->loop) - disk->flushed_ns >= RETRY_NS)
		start_flush(daemon, disk);
}

static void end_flush(struct daemon *daemon, struct disk *disk)
{
	if (disk->last_flush.io.error && disk->stage == DISK_FLUSHING) {
		retry_flush(daemon, disk);
		return;
	}
	if (!disk_drained(disk))
		daemon->retirement.lost_data = true;
	else if (disk->stuck)
		log_limited(&(struct log_limit){ 0 }, "the last writes of LUN %s are stored",
			    disk->conf->section.name);
	disk->stage = DISK_FORGETTING;
	disk_forget(disk);
}

static void destroy(struct retirement *retirement, struct disk *disk)
{
	struct stats_counters counters = stats_of_volume(disk->volume);
	struct conf *conf = disk->held_conf;

	stats_add(&retirement->counters, &counters);
	list_remove(&disk->link);
	disk_detach(disk);
	disk_destroy(disk);
	conf_destroy(conf);
}

/* The file is closed before the rest, since a peer may take any time to fetch a reply. */
static void advance(struct daemon *daemon, struct disk *disk)
{
	if (disk_busy(disk))
		return;
	if (disk->stage == DISK_SERVING && !scsi_lun_running(disk->lun)) {
		start_flush(daemon, disk);
	} else if (disk->stage == DISK_FLUSHING || disk->stage == DISK_FLUSHING_LAST) {
		end_flush(daemon, disk);
	} else if (disk->stage == DISK_FORGETTING) {
		disk->stage = DISK_CLOSING;
		layer_leave_base(&disk->layer);
		placement_stop(&disk->placement);
		disk->job = (struct loop_job){ .work = close_file, .done = file_closed };
		loop_offload(daemon->loop, &disk->job);
	} else if (disk->stage == DISK_CLOSED && !scsi_lun_held(disk->lun)) {
		destroy(&daemon->retirement, disk);
	}
}

void retire_run(struct daemon *daemon)
{
	struct retirement *retirement = &daemon->retirement;
	bool quick = daemon->stopping;

	list_for_each(link, &retirement->disks) {
		quick |= loop_now_ns(daemon->loop) - disk_at(link)->retired_ns < QUICK_NS;
		advance(daemon, disk_at(link));
	}
	if (!daemon->bases_held)
		bases_prune(&daemon->bases, &retirement->bases, daemon->loop);
	if (retire_busy(retirement))
		loop_timer_start(daemon->loop, &retirement->timer,
				 quick || !list_empty(&retirement->bases) ? POLL_MS : SLOW_POLL_MS);
}

static void poll_again(struct loop_timer *timer)
{
	retire_run(container_of(timer, struct daemon, retirement.timer));
}

void retire_init(struct retirement *retirement)
{
	*retirement = (struct retirement){ .timer.fire = poll_again };
	list_init(&retirement->disks);
	list_init(&retirement->bases);
	list_init(&retirement->timer.link);
}

void retire_disk(struct daemon *daemon, struct disk *disk, struct conf *conf)
{
	scsi_withdraw_lun(disk->lun);
	disk_end_trace(disk);
	disk->held_conf = conf ? conf_hold(conf) : NULL;
	disk->retired_ns = loop_now_ns(daemon->loop);
	list_remove(&disk->link);
	list_append(&daemon->retirement.disks, &disk->link);
	loop_timer_start(daemon->loop, &daemon->retirement.timer, 0);
}

bool retire_holds_files(const struct retirement *retirement)
{
	list_for_each(link, &retirement->disks)
		if (disk_at(link)->stage != DISK_CLOSED || !scsi_lun_held(disk_at(link)->lun))
			return true;
	return !list_empty(&retirement->bases);
}

bool retire_busy(const struct retirement *retirement)
{
	return !list_empty(&retirement->disks) || !list_empty(&retirement->bases);
}

struct stats_counters retire_counters(const struct retirement *retirement)
{
	struct stats_counters total = retirement->counters;

	list_for_each(link, &retirement->disks) {
		struct stats_counters counters = stats_of_volume(disk_at(link)->volume);

		stats_add(&total, &counters);
	}
	return total;
}
