/* A store on a raw file or block device. It logs each fault once, and again when it has cleared. */
#pragma once

#include <sys/stat.h>

#include "cache/store.h"
#include "target/log.h"
#include "target/loop.h"
#include "target/store/backing.h"

struct file_store {
	struct store store;
	struct backing backing; /* the owner opens it before the first request, and closes it */

	struct loop *loop;
	const char *path;
	int faults[STORE_EXTENT + 1]; /* the last outcome of each operation */
	struct log_limit log_limit;
	struct loop_timer watch; /* runs while requests come and go */
	unsigned in_flight;
	unsigned jobs; /* discards and extent queries that are with worker threads */
	struct list waiting_jobs;
	bool answered, stalled;
	bool probed, may_block;
	const char *trouble; /* a fault that its owner knows of, or NULL */
	bool frozen, cut_short;
	uint64_t looked_ns; /* when `cut_short` and `mtime` were found */
	struct statx_timestamp mtime, frozen_mtime;
};

/* `path` is for the log, and must outlive the store. It leaves `backing` alone. */
void file_store_init(struct file_store *file, struct loop *loop, const char *path,
		     uint64_t size_bytes);
/* From now on, reads fail once the file has been written to by one who ignores its lock. */
void file_store_freeze(struct file_store *file);
/* What is wrong with it now, or NULL. */
const char *file_store_fault(const struct file_store *file);
/* Before it is freed while the loop lives on. Takes one that was never set up, too. */
void file_store_stop(struct file_store *file);
