/*
 * The content cache: many volumes, one pool of immutable blocks.
 *
 * It makes no I/O call and reads no clock. Its owner hands it stores, calls cache_run() before
 * each wait for events, and calls cache_tick() as time passes.
 *
 * Requests of one volume that share a cache block take effect in the order of submission.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "cache/counters.h"
#include "cache/list.h"
#include "cache/range.h"
#include "cache/store.h"

#define CACHE_MIN_BYTES (UINT64_C(64) << 10)
#define CACHE_MAX_BYTES (UINT64_C(1) << 40)
#define CACHE_MAX_VOLUME_BYTES (UINT64_C(1) << 57)

enum {
	CACHE_MAX_REQUEST_BYTES = 16 << 20, /* of requests that carry data */
	CACHE_MAX_GROUP_BYTES = 1 << 20,
	CACHE_MAX_VOLUMES = 65535,
	CACHE_TICK_MS = 1000,
	CACHE_TOKEN_BYTES = 16,
	CACHE_INLINE_BLOCKS = 8,
};

enum cache_index { CACHE_INDEX_CONTENT, CACHE_INDEX_ADDRESS };
enum cache_policy { CACHE_POLICY_LRU, CACHE_POLICY_ARC, CACHE_POLICY_S3FIFO };

struct cache_config {
	uint64_t size_bytes;	 /* data and metadata together */
	uint64_t max_size_bytes; /* for cache_resize(); costs address space only */
	uint32_t block_bytes;	 /* 512 or 4096 */
	enum cache_index index;
	enum cache_policy policy;
	bool delta;	      /* needs the content index, and real data */
	uint64_t group_bytes; /* the largest object kept as a unit; 0 for none */
	uint64_t seed;	      /* random, so that no initiator can aim at one hash bucket */

	/* If not 0: room for so many contents; free metadata; no read-ahead, groups or deltas. */
	uint32_t textbook_blocks;
	/*
	 * For traces without data. A token of CACHE_TOKEN_BYTES stands for each block, in write
	 * data (one for each block touched, even in part) and in store buffers. Offsets, lengths
	 * and all accounting stay those of real blocks. The all-zero token is the zero block.
	 */
	bool tokens;
	/* Hash bits to throw away, so that tests can force collisions. */
	uint32_t hash_blind_mask;
};

struct cache_volume_config {
	struct store *store; /* must outlive the volume, and hold nothing unflushed */
	bool write_back;
	uint16_t share_group;
	/*
	 * For a store that `inherits`: a volume of the same group that is never written and has no
	 * base itself. Its addresses serve all its overlays, whose counters take its loads.
	 */
	struct cache_volume *base;
};

enum cache_op {
	CACHE_READ,
	CACHE_WRITE,
	CACHE_FLUSH,	/* makes every write that has completed durable; takes no range */
	CACHE_DISCARD,	/* the range, of any length, durably reads as zeros */
	CACHE_EXTENT,	/* sets `mapped` for the first byte; cuts `length_bytes` to the like run */
	CACHE_PREFETCH, /* loads the range, or as much of its start as is sensible */
	CACHE_GROW,	/* takes up the store's size_bytes, which may only have risen; no range */
	/*
	 * Drops all of the volume, dirty data too, once its other requests have completed; no
	 * range. Submit nothing meanwhile. Afterwards the volume leaves its store alone until asked
	 * again.
	 */
	CACHE_FORGET,
	/* These two fail with -ENOENT unless the volume has a map; see remember.h. */
	CACHE_LEARN, /* fills in the map for the range's start, and cuts `length_bytes` to that */
	CACHE_SAVE_MAP, /* after a flush, with no other request: stores the map; no range */
};

enum cache_flag {
	CACHE_FUA = 1 << 0,	 /* write: durable before it completes */
	CACHE_OR = 1 << 1,	 /* write: OR the data into what is there, atomically */
	CACHE_INTERNAL = 1 << 2, /* read: the data will not be sent, so it counts as no read */
};

enum cache_outcome {
	CACHE_HIT, /* of a write: the block was cached */
	CACHE_MISS,
	CACHE_READ_AHEAD, /* the first read of a block that was loaded ahead */
	CACHE_NIC_HIT,
	CACHE_SILENT,
};

/* What a request holds for each block that it touches. */
struct cache_block {
	uint32_t content;
	uint8_t outcome;
	uint8_t pending; /* who has yet to be asked for it */
};

struct cache;
struct cache_volume;
struct cache_request;

/* The pages of a map that a request is at work on. */
struct cache_paging {
	uint64_t first, end, cursor;
	void (*next)(struct cache_request *request);
};

/* The caller fills in the first part, and owns the request again when `done` is called. */
struct cache_request {
	enum cache_op op;
	unsigned flags;
	uint64_t offset_bytes; /* a multiple of 512; the range lies within the volume */
	uint64_t length_bytes; /* a multiple of 512, and not 0 */
	const void *data;      /* write: must stay until done */
	/* Write, or NULL: atomically, write only if the range holds these bytes, else -EILSEQ. */
	const void *expected;
	/* May be called before cache_submit() returns. It may submit again. */
	void (*done)(struct cache_request *request);

	int error; /* 0, -EILSEQ, -ENOMEM (try again later), or the store's negative errno */
	uint32_t mismatch_bytes; /* with -EILSEQ: where in `expected` the first difference is */
	bool mapped;

	/* The rest is the cache's own. */
	bool missed, direct, durable, needs_sync, ahead, grouped, pinned;
	struct cache_volume *volume;
	struct cache_request *asker; /* itself, or the overlay's request that it loads for */
	void (*step)(struct cache_request *request);
	struct list link;
	struct range range;
	uint64_t cursor;
	union {
		uint64_t mark;	    /* of a flush or query, in the queue of dirty blocks */
		uint64_t run_first; /* of others: where their sequential run began */
	};
	uint32_t sync_failures;
	uint32_t transfers;
	uint32_t block_count;
	struct cache_block *blocks;
	struct cache_block inline_blocks[CACHE_INLINE_BLOCKS];
	struct cache_paging paging;
};

/* NULL if the memory cannot be reserved. Memory is touched only as it fills. */
struct cache *cache_create(const struct cache_config *config);
/* Frees the volumes too, and drops dirty data. Not while cache_busy(). */
void cache_destroy(struct cache *cache);

/* NULL when out of memory or past CACHE_MAX_VOLUMES. */
struct cache_volume *cache_add_volume(struct cache *cache,
				      const struct cache_volume_config *config);
/* These two are for a volume that is new, or has just completed CACHE_FORGET. */
void cache_rebind_volume(struct cache_volume *volume, const struct cache_volume_config *config);
void cache_remove_volume(struct cache_volume *volume);

/* False past max_size_bytes. A smaller size is reached, and its memory freed, in the background. */
bool cache_resize(struct cache *cache, uint64_t size_bytes);

void cache_submit(struct cache_volume *volume, struct cache_request *request);
/*
 * For a caller that knows its next requests: starts to fetch the memory that finding the block
 * will need. Each stage, from 0, goes one link further. It changes no outcome.
 */
void cache_expect(const struct cache_volume *volume, uint64_t block, unsigned stage);

/*
 * The data of a successful read, from `at_bytes` into the request. Returns a pointer into the
 * cache and sets how many bytes follow it. They do not change or move until cache_release().
 */
const void *cache_read_data(const struct cache_request *request, uint64_t at_bytes,
			    size_t *run_bytes);
/* Required after a successful read, and harmless after any other completed request. */
void cache_release(struct cache_request *request);

/* Does a bounded slice of postponed work. True if there is more: call again without sleeping. */
bool cache_run(struct cache *cache);
/* While this is true, call cache_tick() every CACHE_TICK_MS. An idle cache needs no ticks. */
bool cache_wants_tick(const struct cache *cache);
void cache_tick(struct cache *cache);
/*
 * Memory that a growing cache will soon use, or NULL. Faulting a huge page in can take
 * milliseconds, so the owner may have another thread do that. Each piece is given once.
 */
void *cache_memory_ahead(struct cache *cache, size_t *bytes);
/* Whether any request, its own included, is unfinished. */
bool cache_busy(const struct cache *cache);

const struct cache_counters *cache_volume_counters(const struct cache_volume *volume);
uint64_t cache_volume_bytes(const struct cache_volume *volume);
struct cache_gauges cache_gauges(const struct cache *cache);
