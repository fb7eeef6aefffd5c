/* Lets a recorder follow the commands of a LUN. A watcher changes no outcome. */
#pragma once

#include "nicsim/nicsim.h"
#include "target/scsi/scsi.h"

/* The watchers' own, for each command; zero at first. */
struct scsi_notes {
	uint64_t start_ns;
	uint64_t ticket;
	void *batch, *entry;
	bool lost;
};

struct scsi_sighting {
	const struct scsi_task *task;
	const char *initiator_name;
	struct scsi_notes *notes;
};

struct scsi_ending {
	uint32_t header_bytes, data_bytes; /* that crossed the wire */
	uint64_t pci_bytes;
	/* What a READ or WRITE asked for, even if it was refused; else the length is 0. */
	bool writes;
	uint64_t offset_bytes, length_bytes;
};

struct scsi_watcher {
	/* The command is about to run. Not called for one that is released without running. */
	void (*began)(struct scsi_watcher *watcher, struct scsi_notes *notes);
	/*
	 * A request for this LUN's blocks has finished, straight after the volume's tap saw it.
	 * `own` is false if the command was sent to another LUN, as a copy may be.
	 */
	void (*transferred)(struct scsi_watcher *watcher, const struct scsi_sighting *sighting,
			    const struct cache_request *request, bool own);
	/* The status is final, and the ledger is closed. */
	void (*released)(struct scsi_watcher *watcher, const struct scsi_sighting *sighting,
			 const struct scsi_ending *ending);
};
