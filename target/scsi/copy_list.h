/* The parameter list of EXTENDED COPY (LID1): its devices and its segments (SPC-4 6.4). */
#pragma once

#include "target/scsi/command.h"

enum {
	COPY_DEVICE_BY_NAME = 0xe4,
	COPY_BLOCK_TO_BLOCK = 0x02,
	COPY_DEVICE_BYTES = 32,
	COPY_SEGMENT_BYTES = 28,
	MAX_COPY_SEGMENTS = 64,
	MAX_COPY_LIST_BYTES =
		MAX_COPY_DEVICES * COPY_DEVICE_BYTES + MAX_COPY_SEGMENTS * COPY_SEGMENT_BYTES,
};

struct copy_segment {
	const struct scsi_lun *source, *destination;
	uint64_t source_bytes, destination_bytes; /* offsets */
	uint64_t length_bytes;
};

/* False if the list has no identifier. */
bool copy_list_id(const struct command *command, uint8_t *list_id);
/* Checks all of the list, and finds its LUNs. The calls below need a list that has passed. */
enum sense copy_list_check(struct command *command);
bool copy_list_names(const struct command *command, const struct scsi_lun *lun);
uint32_t copy_list_segments(const struct command *command);
struct copy_segment copy_list_segment(const struct command *command, uint32_t index);
