#include "target/disk/fencing.h"

#include "target/store/ceph.h"

enum { LOOK_MS = 500 };

enum scsi_readiness fencing_readiness(void *context)
{
	const struct disk *disk = container_of(context, struct disk, state);
	enum ceph_standing standing = ceph_standing(disk->file.backing.ceph);

	return standing == CEPH_HELD	 ? SCSI_READY
	       : standing == CEPH_UNSURE ? SCSI_LATER
					 : SCSI_GONE;
}

static const char *describe(enum ceph_standing standing)
{
	static const char *const texts[] = {
		[CEPH_UNSURE] = "Ceph has not confirmed its lock in time, so its commands get BUSY",
		[CEPH_LOST] =
			"its lock is lost, or its image has shrunk, so it is no longer served here",
	};

	return texts[standing];
}

/* Commands are turned away by fencing_readiness() at once; nothing depends on how soon this runs.
 */
static void look(struct loop_timer *timer)
{
	struct disk *disk = container_of(timer, struct disk, lease_watch);
	struct file_store *file = &disk->file;
	enum ceph_standing standing;
	const char *trouble;

	if (disk->stage >= DISK_FORGETTING)
		return;
	standing = ceph_standing(file->backing.ceph);
	trouble = describe(standing);
	if (trouble != file->trouble)
		log_limited(&file->log_limit, "LUN %s: %s", disk->conf->section.name,
			    trouble ?: "Ceph confirms its lock again");
	file->trouble = trouble;
	if (standing != CEPH_LOST || disk_busy(disk)) {
		loop_timer_start(file->loop, timer, LOOK_MS);
		return;
	}
	disk->fenced = true;
	disk_forget(disk);
}

void fencing_start(struct disk *disk)
{
	const struct ceph_image *image = disk->file.backing.ceph;

	if (!image || image->snapshot)
		return;
	disk->lease_watch.fire = look;
	list_init(&disk->lease_watch.link);
	loop_timer_start(disk->file.loop, &disk->lease_watch, LOOK_MS);
}

void fencing_stop(struct disk *disk)
{
	if (disk->lease_watch.fire)
		loop_timer_stop(&disk->lease_watch);
}
