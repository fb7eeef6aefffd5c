/* Inside the recorder: events as the loop hands them to the writer, in the daemon's order. */
#pragma once

#include "cache/list.h"
#include "target/trace/record.h"

struct trace_file;

struct entry {
	struct trace_file *file;
	const char *initiator; /* in the same batch, or static */
	uint64_t finish_ns;    /* Unix time; no two entries have the same */
	uint64_t latency_ns;
	uint64_t offset_bytes;
	uint64_t length_bytes; /* of TRACE_LOST: how many records */
	uint32_t bytes;	       /* up to the next entry */
	uint32_t unit_count;
	uint32_t header_bytes, wire_bytes, pci_bytes;
	uint8_t op, flags, opcode, status;
	/* The units follow, and then perhaps the initiator's name. */
};

/* The block's bytes follow, if the LUN records data. */
struct unit {
	struct trace_digest digest;
	uint64_t outcome;
};

struct batch {
	struct list link;
	size_t size_bytes; /* of the whole allocation */
	size_t used_bytes; /* of `entries` */
	uint64_t number;
	uint64_t sealed_ns;
	uint32_t open_count; /* entries that wait for the end of their command */
	_Alignas(struct entry) uint8_t entries[];
};
