/*
 * A modelled rotating drive, with the devices of a run spread evenly over it, and what the cache
 * needs to remember and replicate on it. docs/remember.md gives the parameters and their sources.
 */
#pragma once

#include "cache/cache.h"
#include "tools/sim/disk.h"

struct drive;

/* For so many devices, the base included. NULL: no memory. */
struct drive *drive_create(struct disks *disks, const struct sim_run *run, size_t devices);
/* After the cache. Takes NULL. */
void drive_destroy(struct drive *drive);
/* Puts the next device on it, and gives its volume a map and replicas as the run says. */
bool drive_add(struct drive *drive, struct disk_model *disk, struct cache_volume *volume);
/* Fills the maps with what the trace shows, as `deja index` would have before it, at no cost. */
void drive_index(struct drive *drive, void (*settle)(void *context), void *context);

/* Moves the head for a request of a device. */
void drive_access(struct drive *drive, const struct disk_model *disk,
		  const struct store_request *request);
/* The time of all reads so far, but for those of background work. */
double drive_read_seconds(const struct drive *drive);
