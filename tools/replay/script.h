/*
 * The requests of a trace, kept in a temporary file. A replay reads the whole trace into one
 * first, so that it can refuse a bad trace or a small LUN before anything is written.
 */
#pragma once

#include <stdio.h>

#include "target/trace/buffer.h"
#include "target/trace/map.h"
#include "target/trace/record.h"

enum content_kind {
	CONTENT_NEW,	 /* no payload: every write is unlike any other */
	CONTENT_DIGESTS, /* the payload has a digest for each unit */
	CONTENT_DATA,	 /* the payload is the bytes */
};

struct script_step {
	uint64_t serial;
	uint64_t time_ns;
	uint64_t offset_bytes, length_bytes;
	uint64_t unit_offset_bytes;
	uint32_t unit_bytes;
	uint32_t payload_bytes;
	uint32_t device;
	uint8_t op;   /* enum trace_op: a read, write, flush or unmap */
	uint8_t kind; /* enum content_kind */
	uint16_t flags;
};

/* What the steps of one device ask of a LUN. */
struct script_needs {
	uint64_t changes; /* writes and unmaps */
	uint64_t end_bytes;
	uint64_t longest_bytes; /* of reads and writes */
	uint64_t exact_bits;	/* ORed offsets and lengths that must not be rounded */
};

/* Zero it first. */
struct script {
	FILE *file;
	uint64_t steps;
	struct buffer needs;
	struct map seen;
};

/* These return 0 or a negative errno. Records that are no request of an initiator are left out. */
int script_add(struct script *script, const struct trace_record *record);
/* Instead, adds writes of what the record shows to have been on the disk before the trace. */
int script_add_prior(struct script *script, const struct trace_record *record);
int script_rewind(struct script *script);
/* Call it `steps` times after script_rewind(). */
int script_next(struct script *script, struct script_step *step, struct buffer *payload);

struct script_needs script_needs(const struct script *script, uint32_t device);
void script_clear(struct script *script);

/* What a write puts at `offset_bytes`. Unless it has data, that may reach beyond the write. */
void script_content(const struct script_step *step, const void *payload, uint64_t offset_bytes,
		    uint8_t *to, size_t bytes);
