/*
 * One served LUN, from its backing file up to its place in a SCSI target.
 *
 * Only disk_create() and disk_commit() change anything on disk, so every fault of every LUN can
 * be found first. Calls that fail have reported why.
 */
#pragma once

#include "conf/conf.h"
#include "target/layer.h"
#include "target/state.h"
#include "target/store/file.h"

struct daemon;

struct disk {
	struct list link;
	const struct conf_lun *conf;
	uint64_t size_bytes;
	struct nic_volume *volume;
	struct scsi_watcher *trace; /* NULL unless it is recorded */

	struct file_store file;
	struct layer layer; /* used if the LUN has a base */
	struct lun_state state;
	bool missing; /* at start-up */
	struct nic_request last_flush;
	struct nic_ledger last_ledger;
	bool flushing;
};

/* Looks at the file and the state. It takes no lock, so a running daemon is no obstacle. */
struct disk *disk_inspect(struct conf *conf, const struct conf_lun *lun, const char *state_folder,
			  struct list *bases);
/* Opens and locks the file, if it exists. */
bool disk_claim(struct disk *disk, struct conf *conf, unsigned *patience_ms);
bool disk_attach(struct disk *disk, struct daemon *daemon, struct scsi_target *target);
/* Creates the file, if it is missing. disk_uncreate() takes that back. */
bool disk_create(struct disk *disk, struct conf *conf);
void disk_uncreate(struct disk *disk);
/* Grows the file and keeps the serial. The disk may then take requests. */
bool disk_commit(struct disk *disk, struct conf *conf);

/* Starts to store all that was written. Turn the loop and run the cache while disk_busy(). */
void disk_drain(struct disk *disk);
bool disk_busy(const struct disk *disk);
/* Afterwards: whether all is safe. */
bool disk_drained(const struct disk *disk);
/* After the cache and the SCSI layer are gone. */
void disk_destroy(struct disk *disk);
