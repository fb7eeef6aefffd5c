/* A libiscsi session with one LUN, and what the LUN says of itself. */
#pragma once

#include <iscsi/iscsi.h>
#include <iscsi/scsi-lowlevel.h>
#include <stdbool.h>

#include "tools/url.h"

struct remote_lun {
	struct url url; /* the caller fills this in, and zeroes the rest */

	struct iscsi_context *iscsi;
	uint64_t size_bytes;
	uint32_t sector_bytes;
	uint32_t transfer_bytes; /* the most that one read or write may carry */
	uint32_t same_bytes;	 /* the most that one WRITE SAME may cover; 0 if it was refused */
	bool thin;
	bool read_only;
};

/* Logs in. Returns NULL, or the cause, which lasts until remote_lun_close(). */
const char *remote_lun_open(struct remote_lun *lun, const char *initiator, int timeout_s);
/* Cancels what is in flight, through its callbacks. Harmless if it is not open. */
void remote_lun_close(struct remote_lun *lun, bool log_out);
