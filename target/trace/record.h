/* One event of a block trace, whichever format it came from. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define TRACE_MAX_ADDRESS_BYTES (UINT64_C(1) << 57)

enum {
	TRACE_MAX_REQUEST_BYTES = 256 << 20, /* of a read or a write; an unmap has no limit */
	TRACE_MAX_DEVICES = 65535,
	TRACE_MAX_NAME_BYTES = 255,
	TRACE_SECTOR_BYTES = 512,
	TRACE_BLOCK_BYTES = 4096,
};

/* X(constant, name). Files hold these numbers: only append. */
#define TRACE_OPS(X)                                                                     \
	X(TRACE_READ, "read")                                                            \
	X(TRACE_WRITE, "write")                                                          \
	X(TRACE_FLUSH, "flush")                                                          \
	X(TRACE_UNMAP, "unmap")	      /* the range reads as zeros afterwards */          \
	X(TRACE_PREFETCH, "prefetch") /* the initiator asked that the range be cached */ \
	X(TRACE_OTHER, "other")	      /* a command that touched no block */              \
	X(TRACE_LOAD, "load")	      /* no request: what the cache read of the disk */  \
	X(TRACE_LOST, "lost")	      /* no request: `lost_records` are missing here */

#define TRACE_OUTCOMES(X)                                                \
	X(TRACE_MISS, "miss") /* of a write: the block was not cached */ \
	X(TRACE_HIT, "hit")                                              \
	X(TRACE_NIC_HIT, "nic-hit")                                      \
	X(TRACE_SILENT, "silent")                                        \
	X(TRACE_READ_AHEAD, "read-ahead") /* the first read of a block loaded ahead */

#define TRACE_CONSTANT(constant, name) constant,
enum trace_op { TRACE_OPS(TRACE_CONSTANT) TRACE_OP_COUNT };
enum trace_outcome { TRACE_OUTCOMES(TRACE_CONSTANT) TRACE_OUTCOME_COUNT };

enum trace_flag {
	TRACE_FUA = 1 << 0,
	TRACE_FAILED = 1 << 1,	  /* it has no digests; analysis and replay pass over it */
	TRACE_INTERNAL = 1 << 2,  /* a read whose data was not sent, as for VERIFY */
	TRACE_CONTINUED = 1 << 3, /* a further range of a command that has a record already */
};

/* Stands for content. It is all zeros for zeros, in every format. */
struct trace_digest {
	uint64_t high, low;
};

/* A LUN, or a disk of another format. Its address and `index` hold while the reader is open. */
struct trace_device {
	const char *name;    /* any bytes but NUL: escape it wherever it is shown */
	uint32_t index;	     /* 0, 1, ... in order of appearance */
	bool has_content;    /* some record so far had digests */
	bool has_time;	     /* false for key lists */
	bool keyed;	     /* a key list: each key is a read of TRACE_BLOCK_BYTES */
	uint64_t size_bytes; /* this and the rest are 0 unless dejad recorded them */
	uint32_t sector_bytes;
	uint16_t share_group;
	bool write_back;
};

/* What a format does not have is 0, NULL or "". */
struct trace_record {
	enum trace_op op;
	unsigned flags;
	const struct trace_device *device;
	const char *initiator; /* or process; any bytes but NUL */
	uint64_t time_ns;      /* since the trace began; never steps back */
	uint64_t stamp_ns;     /* as the file has it; Unix time for dejad and MSR */
	uint64_t latency_ns;
	uint64_t offset_bytes; /* need not be aligned, not even to a sector */
	uint64_t length_bytes; /* not 0, for an operation that has a range */
	uint64_t lost_records;

	/* Of the whole command, on its last record. */
	uint8_t opcode, status; /* SCSI */
	uint32_t header_bytes;	/* PDU headers that crossed the wire */
	uint32_t wire_bytes;	/* data that did */
	uint32_t pci_bytes;

	/*
	 * The content after the request, in `unit_count` units of `unit_bytes` (512 or 4096) from
	 * `unit_offset_bytes` on. They cover the request. trace_block_digest() is easier to use.
	 */
	uint32_t unit_bytes;
	uint32_t unit_count;
	uint64_t unit_offset_bytes;
	const struct trace_digest *digests;
	const uint8_t *outcomes; /* enum trace_outcome for each unit, or NULL */
	/* If recorded and asked for: the request's bytes, amid the rest of their units. */
	const uint8_t *data;
};

enum trace_cover {
	TRACE_COVER_NONE,  /* the record does not say what the block holds */
	TRACE_COVER_PART,  /* the digest stands for a part of the block, and for its position */
	TRACE_COVER_WHOLE, /* equal digests mean equal blocks */
};

/* The content of one block that the record touches, for a `block_bytes` of 512 or 4096. */
enum trace_cover trace_block_digest(const struct trace_record *record, uint32_t block_bytes,
				    uint64_t block, struct trace_digest *digest);
/* The digest that dejad records for these bytes. */
struct trace_digest trace_digest_of(const void *data, size_t bytes);

const char *trace_op_name(enum trace_op op);
const char *trace_outcome_name(enum trace_outcome outcome);

static inline bool trace_digest_is_zero(struct trace_digest digest)
{
	return !(digest.high | digest.low);
}

static inline bool trace_digest_equal(struct trace_digest a, struct trace_digest b)
{
	return a.high == b.high && a.low == b.low;
}

/* The blocks that a record touches, even in part, are first <= block < end. */
static inline uint64_t trace_first_block(const struct trace_record *record, uint32_t block_bytes)
{
	return record->offset_bytes >> __builtin_ctz(block_bytes);
}

static inline uint64_t trace_end_block(const struct trace_record *record, uint32_t block_bytes)
{
	return (record->offset_bytes + record->length_bytes + block_bytes - 1) >>
	       __builtin_ctz(block_bytes);
}

/* One number for a block of a device. */
static inline uint64_t trace_address(uint32_t device_index, uint64_t block)
{
	return (uint64_t)device_index << 48 | block;
}
