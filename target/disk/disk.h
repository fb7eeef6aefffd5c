/*
 * One served LUN, from its backing file up to its place in a SCSI target.
 *
 * Its steps: inspect, claim, attach, create, commit, offer. Only create and commit change anything
 * on disk, so every fault of every LUN can be found first. Calls that fail have reported why.
 * target/disk/retire.h takes a disk that is on offer out of service.
 */
#pragma once

#include "conf/conf.h"
#include "target/disk/layer.h"
#include "target/disk/placement.h"
#include "target/disk/remembered.h"
#include "target/disk/state.h"
#include "target/store/file.h"

struct daemon;

/* How far its retirement has come. */
enum disk_stage {
	DISK_SERVING,
	DISK_FLUSHING,
	DISK_FLUSHING_LAST,
	DISK_FORGETTING,
	DISK_CLOSING,
	DISK_CLOSED,
};

struct disk {
	struct list link;
	const struct conf_lun *conf;
	uint64_t size_bytes;
	struct nic_volume *volume;
	struct scsi_lun *lun;
	struct scsi_watcher *trace; /* NULL unless it is recorded */

	struct file_store file;
	struct layer layer; /* used if the LUN has a base */
	struct lun_state state;
	const char *state_folder;
	struct remembered remembered;
	struct placement placement;
	uintmax_t device, inode;
	bool missing;		   /* when it was inspected */
	uint64_t grown_from_bytes; /* by disk_commit(), or UINT64_MAX */
	struct nic_request last_flush, growth;
	struct nic_ledger ledger;
	bool flushing, flush_again, growing;

	/* fencing.c's own. */
	struct loop_timer lease_watch;
	bool fenced; /* and forgotten, or about to be */

	/* retire.c's own. */
	enum disk_stage stage;
	struct conf *held_conf;
	struct loop_job job;
	uint64_t retired_ns, flushed_ns;
	bool stuck;
};

/* disk.c. These block, so they are for start-up and for workers. */
/* Looks at the file and the state. It takes no lock, so a running daemon is no obstacle. */
struct disk *disk_inspect(struct conf *conf, const struct conf_lun *lun, const char *state_folder,
			  struct list *bases);
/* For a disk that stays on as `lun` of a new conf: keeps those inspected later off its files. */
void disk_declare(const struct disk *disk, struct conf *conf, const struct conf_lun *lun);
/* Whether the LUN can be served from a file that holds so much, and be grown to its `size`. */
bool disk_check_size(struct conf *conf, const struct conf_lun *lun, bool device,
		     uint64_t held_bytes);
/* Opens and locks the file, if it exists, and reads what attaching needs. */
bool disk_claim(struct disk *disk, struct conf *conf, unsigned *patience_ms);
/* Creates the file, if it is missing. */
bool disk_create(struct disk *disk, struct conf *conf);
/* Grows the file and keeps the serial. */
bool disk_commit(struct disk *disk, struct conf *conf);
/* Takes back the creation or the growth of a disk that was never offered. */
void disk_uncreate(struct disk *disk);
void disk_cut_back(const struct disk *disk, uint64_t size_bytes);
/* After disk_detach(). */
void disk_destroy(struct disk *disk);

/* service.c. These are for the loop. */
/* Makes its volume and its SCSI LUN, which no initiator sees yet. */
bool disk_attach(struct disk *disk, struct daemon *daemon, struct conf *conf,
		 struct scsi_target *target);
void disk_offer(struct disk *disk, struct daemon *daemon);
/* For a disk that was never offered, or has been forgotten and has no task left. */
void disk_detach(struct disk *disk);
/* Moves it to the same LUN of a later conf. */
void disk_rebind(struct disk *disk, const struct conf_lun *lun);
/* Each does nothing if the disk is not to be, or is not being, recorded. */
void disk_begin_trace(struct disk *disk, struct daemon *daemon);
void disk_end_trace(struct disk *disk);

/* These three start something. Turn the loop and run the cache while disk_busy(). */
/* Serves a file that has been lengthened; see target/disk/growth.h. */
void disk_grow(struct disk *disk, uint64_t size_bytes);
/* Stores all that was written. */
void disk_drain(struct disk *disk);
/* Drops all that the cache has of it. Not while it is busy, or has commands running. */
void disk_forget(struct disk *disk);
bool disk_busy(const struct disk *disk);
/* After a drain: whether all is safe. */
bool disk_drained(const struct disk *disk);
