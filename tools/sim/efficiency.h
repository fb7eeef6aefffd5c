/* HCCache's measures of a run, which docs/techniques.md defines. */
#pragma once

#include "cache/stream.h"
#include "tools/sim/workload.h"

/* One for each device. Start it with efficiency_init(). */
struct efficiency {
	const struct cache_volume *volume;
	uint32_t block_bytes;
	struct streams reads, writes;
	struct map objects;
	uint64_t waits;
	double seconds;
};

void efficiency_init(struct efficiency *device, const struct cache_volume *volume,
		     uint32_t block_bytes);
void efficiency_destroy(struct efficiency *device);
/* Call these around each request. The latter returns 0 or -ENOMEM. */
void efficiency_begin(struct efficiency *device, const struct step *step);
int efficiency_end(struct efficiency *device, const struct step *step);

/* Sets the measures of a run that has its other results. 0 or -ENOMEM. */
int efficiency_collect(struct sim_run *run, const struct cache *cache,
		       const struct efficiency *devices, size_t count);
