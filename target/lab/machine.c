/* The steps of a job: end the sessions, flush, forget, let a worker change the files, attach. */
#include <stdlib.h>
#include <string.h>

#include "target/lab/core.h"

enum { SECTOR_BYTES = 512 };

bool machine_in_use(const struct machine *machine)
{
	char iqn[ISCSI_NAME_BYTES];

	return machine->disk && machine->target &&
	       iscsi_server_has_sessions(machine->lab->layers.iscsi,
					 machine_target_iqn(machine, iqn));
}

uint64_t machine_written_bytes(const struct machine *machine)
{
	return machine->disk ? overlay_space_bytes(machine->disk->file.backing.fd, "")
			     : machine->written_bytes;
}

struct stats_counters machine_counters(const struct machine *machine)
{
	struct stats_counters counters = { 0 };

	if (machine->disk)
		counters = stats_of_volume(machine->disk->volume);
	stats_add(&counters, &machine->past);
	return counters;
}

static bool add_volume(struct lab *lab, struct machine_disk *disk)
{
	struct layer *layer = &disk->layer;
	struct base *base = disk->version->base;

	layer->base = base;
	layer->file = &disk->file;
	file_store_init(&disk->file, lab->layers.loop, disk->path,
			overlay_file_bytes(&layer->header));
	overlay_init(&layer->overlay, &disk->file.store, &base->file.store, layer->map);
	disk->volume =
		nic_add_volume(lab->layers.nic, &(struct cache_volume_config){
							.store = &layer->overlay.store,
							.base = nic_cache_volume(base->volume),
						});
	return disk->volume;
}

static bool attach(struct machine *machine, struct job *job)
{
	struct machine_disk *disk = job->disk;
	char serial[LAB_SERIAL_BYTES];

	if (!machine->target || !machine_serial(machine, serial) ||
	    !version_attach(disk->version, &job->identity) || !add_volume(machine->lab, disk))
		return false;
	disk->lun = scsi_add_lun(machine->target, &(struct scsi_lun_config){
							  .volume = disk->volume,
							  .sector_bytes = SECTOR_BYTES,
							  .serial = serial,
						  });
	if (!disk->lun) {
		nic_remove_volume(disk->volume);
		return false;
	}
	layer_join_base(&disk->layer);
	disk->version->users++;
	machine->disk = disk;
	return true;
}

static void resume_logins(struct machine *machine)
{
	char iqn[ISCSI_NAME_BYTES];

	if (machine->target)
		iscsi_server_resume_logins(machine->lab->layers.iscsi,
					   machine_target_iqn(machine, iqn));
	machine->refusing = false;
}

static void finish(struct loop_job *work)
{
	struct job *job = container_of(work, struct job, work);
	struct machine *machine = job->machine;

	machine->job = NULL;
	machine->record = job->record;
	machine->written_bytes = job->written_bytes;
	if (job->disk && !attach(machine, job)) {
		machine_disk_free(job->disk);
		snprintf(job->cause, sizeof(job->cause), "%s",
			 machine->target ? "out of memory" : "it has left the lab");
	}
	version_put(job->own);
	version_put(job->latest);
	if (job->done)
		job->done(job);
	free(job);
	resume_logins(machine);
}

static void hand_over(struct loop_timer *timer)
{
	struct job *job = container_of(timer, struct job, timer);
	struct machine *machine = job->machine;
	struct machine_disk *disk = machine->disk;
	struct loop *loop = machine->lab->layers.loop;

	if (disk && layer_busy(&disk->layer)) {
		loop_timer_start(loop, timer, LAB_POLL_MS);
		return;
	}
	if (disk) {
		machine->written_bytes = machine_written_bytes(machine);
		machine->past = machine_counters(machine);
		machine->disk = NULL;
		nic_remove_volume(disk->volume);
		layer_leave_base(&disk->layer);
		file_store_stop(&disk->file);
		version_put(disk->version);
	}
	job->old = disk;
	job->work = (struct loop_job){ .work = job_work, .done = finish };
	loop_offload(loop, &job->work);
}

static void submit(struct job *job, enum cache_op op, void (*done)(struct cache_request *request))
{
	job->request =
		(struct nic_request){ .io = { .op = op, .done = done }, .ledger = &job->ledger };
	nic_submit(job->machine->disk->volume, &job->request);
}

static void forgotten(struct cache_request *request)
{
	struct job *job = container_of(request, struct job, request.io);

	job->timer.fire = hand_over;
	loop_timer_start(job->machine->lab->layers.loop, &job->timer, 0);
}

static void flushed(struct cache_request *request)
{
	struct job *job = container_of(request, struct job, request.io);
	struct machine *machine = job->machine;

	if (request->error) {
		machine->lab->lost_writes |= machine->lab->stopping;
		log_limited(
			&machine->lab->log_limit,
			"machine %s: writes that were not flushed could not be stored in %s, and may be lost: %s",
			machine_name(machine), machine->disk->path, strerror(-request->error));
	}
	submit(job, CACHE_FORGET, forgotten);
}

static void quiesce(struct loop_timer *timer)
{
	struct job *job = container_of(timer, struct job, timer);
	struct machine *machine = job->machine;
	struct machine_disk *disk = machine->disk;

	if (!disk) {
		hand_over(timer);
	} else if (scsi_lun_running(disk->lun) || scsi_lun_held(disk->lun)) {
		loop_timer_start(machine->lab->layers.loop, timer, LAB_POLL_MS);
	} else {
		scsi_destroy_lun(disk->lun);
		submit(job, CACHE_FLUSH, flushed);
	}
}

/* An open disk stays on its version, even if the config now names another file. */
static struct version *own_version(struct machine *machine)
{
	if (machine->disk) {
		machine->disk->version->users++;
		return machine->disk->version;
	}
	if (!machine->record.disk)
		return NULL;
	return lab_version(machine->lab, machine->record.image, machine->record.version);
}

struct job *machine_begin(struct machine *machine, enum job_kind kind)
{
	const struct lab_layers *layers = &machine->lab->layers;
	struct job *job = malloc(sizeof(*job));
	char iqn[ISCSI_NAME_BYTES];

	if (!job)
		return NULL;
	*job = (struct job){
		.kind = kind,
		.machine = machine,
		.record = machine->record,
		.own = own_version(machine),
		.image_fd = -1,
		.timer.fire = quiesce,
	};
	machine->job = job;
	if (machine->target)
		iscsi_server_end_sessions(layers->iscsi, machine_target_iqn(machine, iqn),
					  "its machine has booted again");
	if (machine->disk)
		scsi_withdraw_lun(machine->disk->lun);
	list_init(&job->timer.link);
	loop_timer_start(layers->loop, &job->timer, 0);
	return job;
}
