/*
 * The simulator: the daemon's own cache/ and nicsim/ over a modelled disk and bus.
 *
 * Feed a trace to a workload once, then run it under any number of settings. The workload keeps
 * its requests in a temporary file, so memory grows only with the footprint.
 */
#pragma once

#include "conf/conf.h"
#include "target/admin/stats.h"
#include "target/trace/record.h"

enum sim_write { SIM_WRITE_AS_RECORDED, SIM_WRITE_THROUGH, SIM_WRITE_BACK };

struct sim_run {
	/* Settings; start from those of conf_create(). `block_bytes` must be the workload's. */
	struct cache_config cache;
	struct nic_config nic;
	enum sim_write write;
	/*
	 * In place of the cache, Belady's bound for its size, block and index. It counts only
	 * requests, blocks and `read_hits`, only in `total`, and knows nothing of overlays.
	 */
	bool optimal;
	bool remember; /* the maps start as `deja index` would leave them */
	enum conf_replicas replicas;
	uint64_t scratch_bytes;
	uint64_t drive_bytes; /* of a rotating drive that holds all devices; 0 for none */

	/* Results. */
	int error; /* 0 or a negative errno */
	struct stats_counters total;
	struct stats_counters *devices; /* the caller's, one for each device index; or NULL */
	struct cache_gauges gauges;	/* at the end */
	uint64_t payload_bytes;		/* read and written by initiators */
	double abd, ecdal, ecdab; /* HCCache's measures; 0 where there is nothing to measure */
	double drive_read_seconds;
	uint64_t cpu_ns;
};

struct sim_workload;

/* NULL on failure, with errno set. */
struct sim_workload *sim_workload_create(uint32_t block_bytes);
void sim_workload_destroy(struct sim_workload *workload);
/*
 * Before the first record: makes every device an overlay of one base, which holds what the trace
 * first shows at each block. A device that first shows something else there owns that block.
 */
void sim_workload_use_overlays(struct sim_workload *workload);
/*
 * Takes every record, of any operation, in order. 0 or a negative errno. Runs with deltas need
 * the records' `data`; if there was none, they clear `cache.delta`.
 */
int sim_workload_add(struct sim_workload *workload, const struct trace_record *record);

/*
 * Makes the runs, on `threads` threads, or on all cores if that is 0. `progress`, or NULL, is
 * called now and then on the caller's thread. Returns 0, or the first error of a run.
 */
int sim_sweep(struct sim_workload *workload, struct sim_run *runs, size_t count, unsigned threads,
	      void (*progress)(void *context, uint64_t done, uint64_t total), void *context);

/* Payload bytes a second if the bus is the limit, when the run moved `pci_bytes` over it. */
double sim_throughput(const struct sim_run *run, uint64_t pci_bytes, uint64_t bus_bytes_per_second);
