/* The part of a study that follows each 4 KiB block: what it holds, and who else holds that. */
#pragma once

#include "target/trace/map.h"
#include "target/trace/record.h"
#include "tools/study/usage.h"

/* Of one device, or one stretch of time. */
#define TRAFFIC_COUNTERS(X) \
	X(read_requests)    \
	X(write_requests)   \
	X(read_bytes)       \
	X(write_bytes)      \
	X(read_blocks)      \
	X(write_blocks)     \
	X(new_addresses)

/* The same, but known only where the trace has content. */
#define CONTENT_COUNTERS(X) \
	X(silent_writes)    \
	X(duplicate_reads)  \
	X(duplicate_writes) \
	X(zero_blocks)      \
	X(content_blocks)

#define TRAFFIC_FIELD(name) uint64_t name;

struct traffic {
	TRAFFIC_COUNTERS(TRAFFIC_FIELD)
	CONTENT_COUNTERS(TRAFFIC_FIELD)
};

struct blocks {
	struct map addresses, contents, unmapped;
	uint64_t unmaps;
	uint64_t unmapped_levels;
	struct usage by_address, by_content;
};

void blocks_init(struct blocks *blocks);
void blocks_clear(struct blocks *blocks);

/* Takes a read or a write, and adds what it finds to `traffic`. Both are false if out of memory. */
bool blocks_use(struct blocks *blocks, const struct trace_record *record, unsigned period,
		struct traffic *traffic);
bool blocks_unmap(struct blocks *blocks, const struct trace_record *record);

/* NULL when out of memory. */
json_t *blocks_json(const struct blocks *blocks, unsigned periods, uint32_t device_count);
