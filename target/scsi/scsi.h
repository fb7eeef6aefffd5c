/*
 * The SCSI layer as a transport sees it. It knows no PDU and no file.
 *
 * A task's life: scsi_task_prepare(); the transport gathers Data-Out; scsi_task_execute();
 * `done`; the transport sends Data-In and status; scsi_task_release(). A task that was prepared
 * but never executed is simply released. The transport orders tasks by their attributes.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
	SCSI_CDB_BYTES = 16,
	SCSI_SENSE_BYTES = 32,
	SCSI_MAX_TRANSFER_BYTES = 16 << 20,
	SCSI_TASK_SCRATCH_BYTES = 576,
};

enum scsi_status {
	SCSI_GOOD = 0x00,
	SCSI_CHECK_CONDITION = 0x02,
	SCSI_CONDITION_MET = 0x04,
	SCSI_BUSY = 0x08,
	SCSI_RESERVATION_CONFLICT = 0x18,
	SCSI_TASK_SET_FULL = 0x28,
	SCSI_TASK_ABORTED = 0x40,
};

struct scsi_target; /* a set of LUNs; see lun.h */
struct scsi_lun;
struct scsi_nexus; /* one initiator port's session with a target */

struct scsi_nexus_config {
	const char *initiator_name; /* copied; already in lower case */
	uint8_t isid[6];
	void *context;
	/*
	 * Abort this nexus's tasks for `lun`, or for all if NULL, other than `except`, and send no
	 * status for them. Returns whether there were any. It must not close the nexus.
	 */
	bool (*abort_tasks)(void *context, const struct scsi_lun *lun, const void *except);
};

struct scsi_task {
	/* Set by the transport before scsi_task_prepare(). */
	struct scsi_nexus *nexus;
	uint8_t lun_id[8];
	uint8_t cdb[SCSI_CDB_BYTES];
	uint32_t offered_out_bytes;	      /* how much Data-Out the initiator says it has */
	uint32_t offered_in_bytes;	      /* how much Data-In it has room for */
	void (*done)(struct scsi_task *task); /* may be called before execute returns */

	/* Set by scsi_task_prepare(). Both sizes are 0 for a command that is bound to fail. */
	struct scsi_lun *lun;	 /* NULL if there is none at lun_id */
	uint32_t data_out_bytes; /* what the CDB asks for; residuals are against this */
	uint32_t data_in_bytes;	 /* a bound, until done; then exact, and may exceed the offer */

	/* Set by the transport: MIN(data_out_bytes, offered_out_bytes) bytes, kept until done. */
	const uint8_t *data_out;

	/* Valid once done. */
	uint8_t status;
	uint8_t sense_bytes;
	uint8_t sense[SCSI_SENSE_BYTES];

	/* The SCSI layer's own. It needs no zeroing. */
	uint64_t scratch[SCSI_TASK_SCRATCH_BYTES / sizeof(uint64_t)];
};

/* NULL when out of memory. */
struct scsi_nexus *scsi_nexus_open(struct scsi_target *target,
				   const struct scsi_nexus_config *config);
/* The session is gone: drops what RESERVE holds. Its tasks may still be finishing. */
void scsi_nexus_lost(struct scsi_nexus *nexus);
/* After scsi_nexus_lost(), once every task is released. */
void scsi_nexus_close(struct scsi_nexus *nexus);
struct scsi_lun *scsi_nexus_lun(const struct scsi_nexus *nexus, const uint8_t lun_id[8]);

void scsi_task_prepare(struct scsi_task *task);
void scsi_task_execute(struct scsi_task *task);
/* In place of execute: ends the task with ABORTED COMMAND and this ASC << 8 | ASCQ. */
void scsi_task_fail(struct scsi_task *task, uint16_t additional_sense);
/*
 * For a task between execute and done. It starts no further change to any block, and changes
 * already started are ordered before later tasks. `done` is still called, never from in here.
 */
void scsi_task_abort(struct scsi_task *task);
/* Data-In from `at_bytes` on, and how many bytes follow there. Stable until release. */
const void *scsi_task_data_in(const struct scsi_task *task, uint32_t at_bytes, size_t *run_bytes);
/* Enters what crossed the wire for this task, in both directions, in the PCI ledger. */
void scsi_task_release(struct scsi_task *task, uint32_t header_bytes, uint32_t data_bytes);

/* These abort tasks through each nexus's abort_tasks, and raise the unit attentions. */
void scsi_clear_task_set(struct scsi_nexus *nexus, struct scsi_lun *lun);
void scsi_reset_lun(struct scsi_nexus *nexus, struct scsi_lun *lun);
void scsi_reset_target(struct scsi_nexus *nexus, bool cold);
