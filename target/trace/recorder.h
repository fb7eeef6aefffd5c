/*
 * Records what LUNs do. The loop only copies each event into memory; another thread compresses and
 * writes. When that thread falls behind or fails, records are lost, counted and marked. I/O never
 * waits for it.
 */
#pragma once

#include "target/loop.h"
#include "target/scsi/watcher.h"
#include "target/trace/encoder.h"

/* X(name, meaning), for each recorded LUN. They only grow. */
#define RECORDER_COUNTERS(X)                                       \
	X(records, "Trace records written")                        \
	X(lost_records, "Trace records that could not be written") \
	X(written_bytes, "Bytes written to trace files")

struct recorder_counters {
	RECORDER_COUNTERS(COUNTER_FIELD)
};

struct recorder;

/* NULL when out of memory. */
struct recorder *recorder_create(struct loop *loop, struct cache *cache);
/*
 * Taps the volume, and returns the watcher for its SCSI LUN; or NULL when out of memory. The
 * files go in `folder`, and take at most `cap_bytes`. All that is passed is copied.
 */
struct scsi_watcher *recorder_add(struct recorder *recorder, struct cache_volume *volume,
				  const struct trace_lun *facts, const char *folder,
				  uint64_t cap_bytes);
/*
 * Creates the files of the LUNs added since the last call; call it before their first request.
 * 0 or a negative errno.
 */
int recorder_start(struct recorder *recorder);
/* Ends its trace. The volume must still exist, and the SCSI LUN must have let go of the watcher. */
void recorder_remove(struct scsi_watcher *watcher);
/* After the last request. It waits while the rest is written, but not for a disk that hangs. */
void recorder_destroy(struct recorder *recorder);

struct recorder_counters recorder_counters(const struct scsi_watcher *watcher);
