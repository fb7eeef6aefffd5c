/* The SCSI layer over the real cache and stores in memory, with the test as the transport. */
#pragma once

#include "target/scsi/lun.h"
#include "tests/simulation/memory_store.h"

/* LUN 0 writes through, 1 writes back, 2 has 4096-byte sectors and 3 is read-only. */
enum { RIG_LUNS = 4, RIG_HOSTS = 3, RIG_NAA_BYTES = 16 };

struct rig_task {
	struct scsi_task scsi;
	struct list link;
	struct rig_host *host;
	uint8_t *data_out;
	bool done;
	bool aborted;
};

struct rig_host {
	struct rig *rig;
	struct scsi_nexus *nexus;
	struct list tasks;
};

struct rig_lun {
	struct nic_volume *volume;
	struct scsi_lun *lun;
	struct scsi_save *save; /* the one in flight, or NULL */
	uint8_t naa[RIG_NAA_BYTES];
};

struct rig {
	struct cache *cache;
	struct nic *nic;
	struct scsi *scsi;
	struct scsi_target *target;
	struct memory_store stores[RIG_LUNS];
	struct rig_lun luns[RIG_LUNS];
	struct rig_host hosts[RIG_HOSTS];
	bool woken;
};

/* The hosts are logged in, and have no unit attention pending. */
struct rig *rig_create(uint64_t lun_bytes);
/* Lets all tasks finish, and releases them. */
void rig_destroy(struct rig *rig);
/* Likewise, and then puts a new SCSI layer over the same cache and stores. */
void rig_restart(struct rig *rig);
/* Ends the host's session, and opens another. */
void rig_reconnect(struct rig_host *host);

/* Executes a command with a copy of the data, and does not wait for it. */
struct rig_task *rig_start(struct rig_host *host, unsigned lun, const uint8_t cdb[SCSI_CDB_BYTES],
			   const void *data, uint32_t data_bytes);
void rig_abort(struct rig_task *task);
/* Copies out a finished task's Data-In, or as much of it as fits. */
void rig_data_in(const struct rig_task *task, uint8_t *out, size_t room_bytes);
void rig_release(struct rig_task *task);
/* Of a finished task: its sense key << 16 | ASC << 8 | ASCQ, or its status if it has no sense. */
uint32_t rig_outcome(const struct rig_task *task);

/* One turn of an event loop, in which no store or save completes. */
void rig_turn(struct rig *rig);
void rig_finish_save(struct rig_lun *lun, int error);
/* Runs, with stores and saves succeeding, until nothing is left to do. */
void rig_settle(struct rig *rig);
