/* The part of a disk's life that runs on the loop. */
#include <string.h>

#include "target/daemon.h"
#include "target/disk/disk.h"
#include "target/disk/fencing.h"

bool disk_attach(struct disk *disk, struct daemon *daemon, struct conf *conf,
		 struct scsi_target *target)
{
	const struct conf_lun *lun = disk->conf;
	struct cache_volume_config volume = {
		.store = &disk->file.store,
		.write_back = lun->write == CONF_WRITE_BACK,
		.share_group = lun->share_group,
	};
	struct scsi_lun_config scsi = {
		.number = lun->number,
		.sector_bytes = lun->sector_bytes,
		.read_only = lun->read_only,
		.serial = disk->state.serial,
		.names = { lun->vendor, lun->product, lun->revision, lun->scsi_id, lun->naa,
			   lun->naa_local },
		.save = lun_state_save,
		.readiness = disk->file.backing.ceph ? fencing_readiness : NULL,
		.context = &disk->state,
	};

	if (!lun->base)
		file_store_init(&disk->file, daemon->loop, lun->path, disk->size_bytes);
	else if (!layer_attach(&disk->layer, conf, daemon->loop, daemon->nic, disk->size_bytes,
			       &volume))
		return false;
	scsi.volume = disk->volume = nic_add_volume(daemon->nic, &volume);
	disk->lun = disk->volume ? scsi_create_lun(target, &scsi) : NULL;
	if (!disk->lun)
		return conf_error(conf, lun->section.place, "out of memory for LUN %s",
				  lun->section.name);
	return lun_state_restore(&disk->state, conf, daemon->loop, disk->lun);
}

static void attach_maps(struct disk *disk, struct daemon *daemon)
{
	struct base *base = disk->layer.base;
	struct loop *loop = daemon->loop;

	if (base) {
		remembered_attach(&base->remembered, loop, nic_cache_volume(base->volume));
		placement_attach(&base->placement, loop, &daemon->spindles,
				 base->remembered.volume);
	}
	remembered_attach(&disk->remembered, loop, nic_cache_volume(disk->volume));
	placement_attach(&disk->placement, loop, &daemon->spindles, disk->remembered.volume);
}

void disk_offer(struct disk *disk, struct daemon *daemon)
{
	attach_maps(disk, daemon);
	if (disk->conf->base)
		layer_join_base(&disk->layer);
	disk_begin_trace(disk, daemon);
	fencing_start(disk);
	scsi_offer_lun(disk->lun);
}

void disk_detach(struct disk *disk)
{
	if (disk->lun)
		scsi_destroy_lun(disk->lun);
	if (disk->volume)
		nic_remove_volume(disk->volume);
	fencing_stop(disk);
	file_store_stop(&disk->file);
	file_store_stop(&disk->remembered.file);
	disk->lun = NULL;
	disk->volume = NULL;
}

void disk_rebind(struct disk *disk, const struct conf_lun *lun)
{
	disk->conf = disk->layer.conf = lun;
	disk->file.path = lun->path;
}

void disk_begin_trace(struct disk *disk, struct daemon *daemon)
{
	const struct conf_lun *lun = disk->conf;
	struct trace_lun facts = {
		.name = lun->section.name,
		.size_bytes = disk->size_bytes,
		.sector_bytes = lun->sector_bytes,
		.block_bytes = daemon->conf->cache.config.block_bytes,
		.share_group = lun->share_group,
		.write_back = lun->write == CONF_WRITE_BACK,
		.keeps_data = lun->trace == CONF_TRACE_DATA,
	};
	char folder[PATH_MAX + CONF_MAX_NAME_BYTES + sizeof("/traces/")];

	if (lun->trace == CONF_TRACE_OFF)
		return;
	snprintf(folder, sizeof(folder), "%s/traces/%s", daemon->state_folder, facts.name);
	if (!daemon->recorder)
		daemon->recorder = recorder_create(daemon->loop, daemon->cache);
	if (daemon->recorder)
		disk->trace = recorder_add(daemon->recorder, nic_cache_volume(disk->volume), &facts,
					   folder, lun->trace_size_bytes);
	if (disk->trace && recorder_start(daemon->recorder))
		disk_end_trace(disk);
	if (!disk->trace)
		log_limited(&daemon->log_limit, "LUN %s is not traced: out of memory or threads",
			    facts.name);
	scsi_lun_watch(disk->lun, disk->trace);
}

void disk_end_trace(struct disk *disk)
{
	if (!disk->trace)
		return;
	scsi_lun_watch(disk->lun, NULL);
	recorder_remove(disk->trace);
	disk->trace = NULL;
}

static void submit(struct disk *disk, struct nic_request *request, enum cache_op op,
		   void (*done)(struct cache_request *request))
{
	*request =
		(struct nic_request){ .io = { .op = op, .done = done }, .ledger = &disk->ledger };
	nic_submit(disk->volume, request);
}

static void grown(struct cache_request *request)
{
	struct disk *disk = container_of(request, struct disk, growth.io);

	scsi_lun_resized(disk->lun);
	disk->growing = false;
}

/* A request that is still waiting takes up the size that the store has when its turn comes. */
void disk_grow(struct disk *disk, uint64_t size_bytes)
{
	disk->file.store.size_bytes += size_bytes - disk->size_bytes;
	disk->file.backing.size_bytes = disk->file.store.size_bytes;
	disk->size_bytes = size_bytes;
	disk->remembered.shares_file = true;
	if (disk->conf->base)
		disk->layer.overlay.store.size_bytes = disk->layer.header.size_bytes = size_bytes;
	if (disk->growing || disk->fenced)
		return;
	disk->growing = true;
	submit(disk, &disk->growth, CACHE_GROW, grown);
}

static void flushed(struct cache_request *request)
{
	struct disk *disk = container_of(request, struct disk, last_flush.io);

	disk->flushing = false;
	if (disk->flush_again)
		disk_drain(disk);
}

/* A flush that is under way does not cover what was written since it began. */
void disk_drain(struct disk *disk)
{
	disk->flush_again = disk->flushing;
	if (disk->conf->read_only || disk->fenced || disk->flushing)
		return;
	disk->flushing = true;
	submit(disk, &disk->last_flush, CACHE_FLUSH, flushed);
}

void disk_forget(struct disk *disk)
{
	disk->flushing = true;
	remembered_save(&disk->remembered);
	submit(disk, &disk->last_flush, CACHE_FORGET, flushed);
}

bool disk_busy(const struct disk *disk)
{
	return disk->flushing || disk->growing || disk->state.save || layer_busy(&disk->layer);
}

bool disk_drained(const struct disk *disk)
{
	int error = disk->last_flush.io.error;

	if (disk->fenced && disk->conf->write == CONF_WRITE_BACK && !disk->conf->read_only)
		error = -ENOLCK;
	if (error)
		log_line(
			"LUN %s: writes that were not flushed could not be stored in %s, and may be lost: %s",
			disk->conf->section.name, disk->conf->path, strerror(-error));
	return !error;
}
