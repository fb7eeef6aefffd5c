/*
 * Inside the recorder: the folder of one LUN's trace, and the file that is growing in it.
 * These calls block, so only the writer's thread makes them. A failure loses records, and no more.
 */
#pragma once

#include "target/log.h"
#include "target/trace/encoder.h"

enum { CHUNKS_IN_CAP = 16 }; /* small chunks, so that little is deleted to make room for one */

struct trace_file {
	/* Set once. */
	struct trace_lun lun;
	char *folder;
	uint64_t cap_bytes; /* of all the folder's trace files together */

	/* Set by the loop as it lets go of the file. */
	uint64_t loop_lost, loop_unmarked_lost;
	uint64_t last_batch;

	/* Any thread may read these. */
	_Atomic uint64_t written_records, written_bytes, lost_records;

	int fd; /* -1 between files */
	uint64_t number;
	uint64_t bytes, older_bytes;
	uint64_t unmarked_lost;
	uint64_t last_ns;
	struct draft draft;
	struct map kept;
	struct list link; /* among the arriving, or the open */
	struct list leaving_link;
	struct log_limit log_limit;
};

/* Copies all that is passed. NULL when out of memory. This call alone does not block. */
struct trace_file *trace_file_create(const struct trace_lun *lun, const char *folder,
				     uint64_t cap_bytes);
/* Starts a file, so that a fault shows before the first request. */
void trace_file_begin(struct trace_file *file, struct encoder *encoder);
/* The entry must stay until the next trace_file_flush(). */
void trace_file_add(struct trace_file *file, struct encoder *encoder, const struct entry *entry);
void trace_file_flush(struct trace_file *file, struct encoder *encoder);
/* Marks the last losses, closes the file, and frees `file`. */
void trace_file_end(struct trace_file *file, struct encoder *encoder);
