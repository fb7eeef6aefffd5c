/* Turns entries into the chunks of a trace file. It makes no I/O call. */
#pragma once

#include <zstd.h>

#include "target/trace/batch.h"
#include "target/trace/buffer.h"
#include "target/trace/format.h"
#include "target/trace/map.h"

/* What a file says of its LUN. */
struct trace_lun {
	const char *name;
	uint64_t size_bytes;
	uint32_t sector_bytes, block_bytes;
	uint16_t share_group;
	bool write_back;
	bool keeps_data;
};

/* The records of one chunk, while they gather. Zero it to start. */
struct draft {
	struct buffer rows, digests, blocks;
	struct map names;
	const char *last_name;
	uint64_t last_name_index;
	uint64_t finish_ns, next_sector;
	uint64_t records; /* marks of loss aside */
	uint64_t marked_lost;
	bool failed; /* out of memory */
};

/* Zero it to start. Chunks are appended to `out`; false is out of memory. */
struct encoder {
	ZSTD_CCtx *zstd;
	struct buffer plain, out;
};

static inline size_t unit_stride_bytes(const struct trace_lun *lun)
{
	return sizeof(struct unit) + (lun->keeps_data ? lun->block_bytes : 0);
}

/* `kept` has the digests of the blocks that the file holds, and gains the entry's. */
void draft_add(struct draft *draft, const struct trace_lun *lun, const struct entry *entry,
	       struct map *kept);
size_t draft_bytes(const struct draft *draft);
/* Empties it, and frees its memory. */
void draft_clear(struct draft *draft);

bool encode_start(struct encoder *encoder, const struct trace_lun *lun);
bool encode_draft(struct encoder *encoder, const struct draft *draft);
bool encode_end(struct encoder *encoder);
void encoder_clear(struct encoder *encoder);
