/*
 * Takes disks out of service: their commands end, their data is stored, and their files are closed.
 * Data that cannot be stored is kept and tried again, until dejad stops.
 */
#pragma once

#include "target/admin/stats.h"
#include "target/disk/disk.h"

struct retirement {
	struct list disks;		/* of struct disk */
	struct list bases;		/* of struct base, that no overlay needs any more */
	struct stats_counters counters; /* of the disks that have gone */
	struct loop_timer timer;
	bool lost_data;
};

void retire_init(struct retirement *retirement);
/* Takes over a disk on offer. `conf`, which may be NULL, is held for as long as the disk is. */
void retire_disk(struct daemon *daemon, struct disk *disk, struct conf *conf);
/* Takes what steps it can now, and sees to the rest. It also closes bases that have no user. */
void retire_run(struct daemon *daemon);
/* Whether any file has yet to be closed. */
bool retire_holds_files(const struct retirement *retirement);
bool retire_busy(const struct retirement *retirement);
/* Of all the disks that it was ever given, so that totals never fall. */
struct stats_counters retire_counters(const struct retirement *retirement);
