#include "target/disk/growth.h"

#include <errno.h>
#include <string.h>

#include "target/store/ceph.h"
#include "target/store/overlay_file.h"

static void check_size(const struct growth *growth, struct conf *conf, const struct conf_lun *lun,
		       uint64_t held_bytes)
{
	const struct backing *backing = &growth->disk->file.backing;
	struct conf_place place = conf_place_of(&lun->section, "size");

	if (disk_check_size(conf, lun, backing->device, held_bytes) &&
	    growth->size_bytes % backing->align_bytes)
		conf_error(
			conf, place,
			"%s is open with O_DIRECT, so a size that is not a multiple of %u needs a restart",
			lun->path, backing->align_bytes);
}

void growth_measure(struct growth *growth, struct conf *conf, const struct conf_lun *lun)
{
	const struct disk *disk = growth->disk;
	struct conf_place place = conf_place_of(&lun->section, "path");
	const struct backing *backing = &disk->file.backing;
	/* A file server or cluster that is not answering would hold up the reload. */
	int error = growth->stalled ? -ETIMEDOUT
		    : backing->ceph && ceph_standing(backing->ceph) != CEPH_HELD
			    ? -ENOLCK
			    : backing_measure(backing, &growth->found_bytes);
	uint64_t held_bytes = lun->base ? disk->size_bytes : growth->found_bytes;

	growth->size_bytes = disk->size_bytes;
	/* One failing disk must not hold up changes to the others. */
	if (error) {
		conf_warn(conf, place, "cannot measure %s: %s", lun->path, strerror(-error));
	} else if (growth->found_bytes < disk->file.backing.size_bytes) {
		conf_warn(conf, place, "%s has become shorter than its LUN, and is left as it is",
			  lun->path);
	} else {
		growth->size_bytes = MAX(held_bytes, lun->size_bytes);
		if (growth_is_due(growth))
			check_size(growth, conf, lun, held_bytes);
	}
}

/* A sync through the disk's own descriptor could take the news of a lost write from its store. */
static int open_again(const struct disk *disk, struct backing *again)
{
	char path[sizeof("/proc/self/fd/2147483647")];
	int error;

	snprintf(path, sizeof(path), "/proc/self/fd/%d", disk->file.backing.fd);
	error = backing_open(again, path, disk->file.backing.read_only);
	if (!error && disk->file.backing.direct)
		backing_go_direct(again, OVERLAY_PAGE_BYTES);
	return error;
}

/* The sync also covers what was added from outside, which the cache takes to be durable. */
static int set_size(const struct disk *disk, struct backing *file, uint64_t size_bytes)
{
	const struct base *base = disk->layer.base;
	int error = base ? overlay_file_write_header(
				   file, &(struct overlay_header){ size_bytes, base->identity })
			 : backing_grow(file, size_bytes);

	return error ?: backing_settle(file);
}

void growth_commit(struct growth *growth, struct conf *conf, const struct conf_lun *lun)
{
	struct backing file;
	int error;

	/* A Ceph image grows only from outside, and durably. */
	if (!growth_is_due(growth) || growth->disk->file.backing.ceph)
		return;
	error = open_again(growth->disk, &file);
	/* It may have been changed from outside since it was measured. */
	if (!error && file.size_bytes < growth->found_bytes)
		error = -ESTALE;
	if (!error) {
		growth->found_bytes = file.size_bytes;
		growth->begun = lun->base || growth->size_bytes > file.size_bytes;
		error = set_size(growth->disk, &file, growth->size_bytes);
	}
	backing_close(&file);
	if (error)
		conf_error(conf, conf_place_of(&lun->section, "size"), "cannot grow %s: %s",
			   lun->path, error == -ESTALE ? "it has just shrunk" : strerror(-error));
}

void growth_undo(struct growth *growth)
{
	const struct disk *disk = growth->disk;
	struct backing file = { .fd = -1 };

	if (!growth->begun)
		return;
	/* An overlay must never be shorter than its header says. */
	if (!disk->conf->base ||
	    !(open_again(disk, &file) ?: set_size(disk, &file, disk->size_bytes)))
		disk_cut_back(disk, growth->found_bytes);
	backing_close(&file);
}
