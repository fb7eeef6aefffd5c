/*
 * Where a disk or base with `replicas` lies, and its scratch. Nothing here fails: what cannot be
 * had costs only speed, and a warning says why. It starts zeroed.
 */
#pragma once

#include "cache/replicas.h"
#include "conf/conf.h"
#include "target/store/scratch.h"

struct placement {
	struct cache_site site;
	struct cache_scratch copies;
	struct scratch *scratch;
	struct extents extents;
	uint64_t data_offset_bytes;
	uintmax_t device;
	bool opened, has_extents;
	struct cache_spindle own_spindle; /* if its place among other files is not known */
};

/*
 * Blocks. `file` is at `path`, and the volume begins so far into it. It does nothing the second
 * time, or if the LUN has no `replicas`.
 */
void placement_open(struct placement *placement, struct conf *conf, const struct conf_lun *lun,
		    const char *path, const struct backing *file, uint64_t data_offset_bytes);
/* For the loop, with a volume that has just got its map. `spindles` is a list that it adds to. */
void placement_attach(struct placement *placement, struct loop *loop, struct list *spindles,
		      struct cache_volume *volume);
/* For the loop, once the volume is forgotten. */
void placement_stop(struct placement *placement);
/* Blocks. */
void placement_close(struct placement *placement);
void spindles_destroy(struct list *spindles);
