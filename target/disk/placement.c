#include "target/disk/placement.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

struct spindle {
	struct list link;
	uintmax_t device;
	struct cache_spindle state;
};

static void open_scratch(struct placement *placement, struct conf *conf, const struct conf_lun *lun,
			 const char *path, const struct backing *file)
{
	char resolved[PATH_MAX];
	const char *cause = file->device ? "a block device has no room outside the LUN"
			    : !placement->has_extents
				    ? "its file system does not tell where files lie"
				    : NULL;
	int error = cause ? 0
			  : scratch_create(&placement->scratch, realpath(path, resolved) ?: path,
					   lun->scratch_size_bytes, conf->cache.config.block_bytes);

	if (cause || error)
		conf_warn(conf, conf_place_of(&lun->section, "replicas"),
			  "%s gets no scratch, and is served as with `replicas = existing`: %s",
			  path, cause ?: strerror(-error));
}

void placement_open(struct placement *placement, struct conf *conf, const struct conf_lun *lun,
		    const char *path, const struct backing *file, uint64_t data_offset_bytes)
{
	struct stat status;

	if (file->ceph && lun->replicas != CONF_REPLICAS_OFF)
		conf_warn(conf, conf_place_of(&lun->section, "replicas"),
			  "%s is a Ceph image, on which `replicas` has no effect", path);
	if (placement->opened || lun->replicas == CONF_REPLICAS_OFF || fstat(file->fd, &status))
		return;

	int rotates = extents_rotate(file);

	placement->opened = true;
	placement->data_offset_bytes = data_offset_bytes;
	placement->device = status.st_dev;
	placement->has_extents = !file->device && extents_read(&placement->extents, file);
	if (rotates < 1)
		conf_warn(conf, conf_place_of(&lun->section, "replicas"),
			  "%s is on a device that %s, and `replicas` only saves seeks; turn it off",
			  path, rotates ? "is not known to rotate" : "does not rotate");
	if (lun->replicas == CONF_REPLICAS_SCRATCH)
		open_scratch(placement, conf, lun, path, file);
}

static uint64_t locate(const struct cache_site *site, uint64_t offset_bytes)
{
	const struct placement *placement = container_of(site, struct placement, site);

	offset_bytes += placement->data_offset_bytes;
	return placement->has_extents ? extents_locate(&placement->extents, offset_bytes)
				      : offset_bytes;
}

static uint64_t locate_copy(const struct cache_site *site, uint64_t offset_bytes)
{
	return scratch_locate(container_of(site, struct placement, copies.site)->scratch,
			      offset_bytes);
}

static struct cache_spindle *spindle_of(struct placement *placement, struct list *spindles)
{
	struct spindle *spindle;

	if (!placement->has_extents)
		return &placement->own_spindle;
	list_for_each(link, spindles) {
		spindle = container_of(link, struct spindle, link);
		if (spindle->device == placement->device)
			return &spindle->state;
	}
	spindle = calloc(1, sizeof(*spindle));
	if (!spindle)
		return &placement->own_spindle;
	spindle->device = placement->device;
	list_append(spindles, &spindle->link);
	return &spindle->state;
}

void placement_attach(struct placement *placement, struct loop *loop, struct list *spindles,
		      struct cache_volume *volume)
{
	if (!placement->opened || placement->site.spindle || !volume)
		return;
	placement->site =
		(struct cache_site){ .spindle = spindle_of(placement, spindles), .locate = locate };
	if (placement->scratch) {
		scratch_start(placement->scratch, loop);
		placement->copies = (struct cache_scratch){
			.store = &placement->scratch->store,
			.site = { .spindle = placement->site.spindle, .locate = locate_copy },
			.areas = SCRATCH_AREAS,
		};
		placement->site.scratch = &placement->copies;
	}
	if (!cache_attach_site(volume, &placement->site))
		log_limited(&(struct log_limit){ 0 }, "a LUN uses no replicas: out of memory");
}

void placement_stop(struct placement *placement)
{
	if (placement->scratch)
		scratch_stop(placement->scratch);
}

void placement_close(struct placement *placement)
{
	scratch_destroy(placement->scratch);
	placement->scratch = NULL;
	extents_free(&placement->extents);
}

void spindles_destroy(struct list *spindles)
{
	for (struct list *link; (link = list_pop(spindles));)
		free(container_of(link, struct spindle, link));
}
