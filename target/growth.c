#include "target/growth.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "conf/value.h"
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
	off_t end = lseek(disk->file.backing.fd, 0, SEEK_END);
	uint64_t held_bytes = lun->base ? disk->size_bytes : (uint64_t)end;

	growth->size_bytes = disk->size_bytes;
	growth->found_bytes = (uint64_t)end;
	/* One failing disk must not hold up changes to the others. */
	if (end < 0) {
		conf_warn(conf, place, "cannot measure %s: %s", lun->path, strerror(errno));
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
static int write_header(const struct disk *disk, uint64_t size_bytes)
{
	struct overlay_header header = { size_bytes, disk->layer.base->identity };
	char path[sizeof("/proc/self/fd/2147483647")];
	struct backing again;
	int error;

	snprintf(path, sizeof(path), "/proc/self/fd/%d", disk->file.backing.fd);
	error = backing_open(&again, path, false);
	if (!error && disk->file.backing.direct)
		backing_go_direct(&again, OVERLAY_PAGE_BYTES);
	error = error ?: overlay_file_write_header(&again, &header) ?: backing_settle(&again);
	backing_close(&again);
	return error;
}

void growth_commit(struct growth *growth, struct conf *conf, const struct conf_lun *lun)
{
	struct backing file = growth->disk->file.backing;
	int error;

	if (!growth_is_due(growth))
		return;
	/* It may have been grown further from outside since it was measured. */
	file.size_bytes = growth->found_bytes = (uint64_t)lseek(file.fd, 0, SEEK_END);
	growth->begun = lun->base || growth->size_bytes > file.size_bytes;
	error = lun->base ? write_header(growth->disk, growth->size_bytes)
			  : backing_grow(&file, growth->size_bytes);
	if (error)
		conf_error(conf, conf_place_of(&lun->section, "size"), "cannot grow %s: %s",
			   lun->path, strerror(-error));
}

void growth_undo(struct growth *growth)
{
	const struct disk *disk = growth->disk;

	if (growth->begun && !(disk->conf->base && write_header(disk, disk->size_bytes)))
		disk_cut_back(disk, growth->found_bytes);
}
