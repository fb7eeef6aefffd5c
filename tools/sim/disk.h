/*
 * The modelled disks of one run: what each block holds, as a token. The cache reads only blocks
 * that it holds no newer copy of, so this follows the requests and ignores the cache's writes.
 */
#pragma once

#include "tools/sim/workload.h"

struct disks {
	const struct sim_workload *workload;
	const struct step *step; /* the request in progress, or NULL */
	bool real_data;		 /* the cache holds bytes, not tokens */
	int error;		 /* of reading the bytes, or out of memory */
	struct map changes;
	struct map owned; /* with overlays: the addresses that no longer are the base's */
	void *unmapped;	  /* a tsearch() tree of disjoint ranges */
	uint64_t unmap_count;
	struct drive *drive; /* or NULL */
	struct store_request *first_done, **last_done;
};

struct disk_model {
	struct store store;
	struct disks *disks;
	uint32_t device;
	size_t place; /* on the drive */
};

void disks_init(struct disks *disks, const struct sim_workload *workload);
void disks_destroy(struct disks *disks);
void disk_model_init(struct disk_model *disk, struct disks *disks, uint32_t device);
/* The base of all devices, if the workload has overlays. */
void disk_model_init_base(struct disk_model *base, struct disks *disks);

/* What a block holds now. */
struct trace_digest disks_token_at(const struct disks *disks, uint32_t device, uint64_t block);
/* The bytes of the block that a token stands for: recorded, or else made up from it. */
void disks_bytes_of(struct disks *disks, struct trace_digest token, void *block);
void disks_prepare(struct disks *disks, const struct step *step);
/* Enters what a finished step did to the content. 0 or -ENOMEM. */
int disks_apply(struct disks *disks, const struct step *step);
/* Has disks_complete() complete the request. */
void disks_accept(struct disks *disks, struct store_request *request);
/* Completes the requests that the disks have. False if there were none. */
bool disks_complete(struct disks *disks);
