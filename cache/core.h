/* The state that the cache's files share. Nothing outside cache/ and its tests includes this. */
#pragma once

#include "cache/cache.h"
#include "cache/heatmap.h"
#include "cache/observer.h"
#include "cache/pool.h"
#include "cache/queue.h"
#include "cache/stream.h"
#include "cache/table.h"
#include "cache/tap.h"

enum {
	MAX_BLOCK_BYTES = 4096,
	SLICE_BLOCKS = 256,   /* that one step handles, and one store request carries */
	SLICE_ENTRIES = 1024, /* of a queue or table, that one step walks */
	DELTA_CLASSES = 15,
	HASH_SECRET_WORDS = 24,
};

/* Requests may pin this much beyond the cache's size, so that none ever waits for memory. */
#define SPARE_BYTES (UINT64_C(1) << 30)

/* Addresses whose bytes are not yet known to be durable. */
struct held_counts {
	uint64_t dirty;	  /* the store does not have them */
	uint64_t written; /* it has, but has not been flushed since */
};

/* See lineup.h. Zero it to begin. */
struct lineup {
	uint32_t newest, oldest;
	uint32_t count;
};

/* Progress in moving everything below the arena's ceiling. */
struct shrink {
	bool wanted, waiting;
	uint32_t used; /* frames, at the start */
	uint32_t content, page;
};

struct deltas {
	struct array ties; /* for each content */
	struct array classes[DELTA_CLASSES];
};

struct similar {
	struct array index;
	struct heatmap heatmap;
	uint64_t failures; /* arrivals since the last one that had a match */
	unsigned uses;
	unsigned mean_popularity;
};

struct cache {
	struct cache_config config;
	unsigned block_shift;
	uint32_t payload_bytes; /* of a block in memory: all of it, or its token */

	struct arena arena;
	struct arena token_arena;
	struct arena *payloads; /* one of the two */
	uint32_t frame_limit;
	uint32_t content_limit;
	uint32_t capacity_blocks; /* what the limits on held data and read-ahead are shares of */
	uint64_t reserved_blocks;

	struct array addresses;
	struct table address_table;
	uint32_t clock_hand;
	bool addresses_next;

	struct array contents;
	struct table content_table;
	struct array memos;
	uint32_t content_count;
	uint32_t content_frames;
	struct lineup free_contents;
	struct policy *policy;
	uint64_t hash_secret[HASH_SECRET_WORDS];

	struct deltas deltas;
	struct similar similar;
	struct array evicted_objects, sightings;
	struct shrink shrink;
	struct digests *digests; /* these three are NULL until some volume has a map */
	struct pager *pager;
	struct map_claim *claims;
	struct directory *directory; /* NULL until some volume has a site */
	struct list waiting_recalls;

	struct cache_volume **volumes; /* by id; NULL where one was removed */
	uint32_t volume_slots;
	uint32_t volume_count;
	struct held_counts held;
	uint64_t ahead_blocks; /* being read ahead now */

	bool running; /* a request's step is on the stack */
	uint64_t work;
	uint64_t unfinished;
	struct list ready;     /* requests */
	struct list awake;     /* volumes whose write-back may be able to advance */
	struct list unsettled; /* volumes that hold anything */
	struct pool pool;
	char scratch[MAX_BLOCK_BYTES];
};

struct writeback {
	struct queue queue; /* of blocks that became dirty; some no longer are */
	struct list jobs;   /* oldest first */
	unsigned job_count;
	uint64_t job_tickets;
	struct list waiters;
	unsigned age_ticks;
	bool backing_off;
	bool flushing;
	struct cache_request flush; /* for data that has grown old */
};

struct sync {
	struct queue queue; /* of blocks that were written; some have changed since */
	uint64_t mark;	    /* how much of the queue the latest sync has decided */
	unsigned epoch;	    /* 0 or 1: tells writes before that sync from writes after it */
	bool needed, in_flight, recovering;
	struct list next_waiters, waiters;
	uint32_t failures;
	int error;    /* of the latest that failed */
	bool failing; /* the latest did */
	uint64_t doubts, doubts_covered, doubts_cleared;
	bool distrusted;
	struct store_request io;
};

struct cache_volume {
	struct cache *cache;
	struct cache_volume_config config;
	uint64_t size_bytes;
	uint16_t id;
	uint32_t unfinished;
	struct list forgetting; /* a request that waits to be the only one */
	struct range_tree ranges;
	struct cache_observer *observer;
	struct cache_tap *tap;
	struct cache_map *map;
	struct cache_site *site;
	struct cache_counters counters;
	struct streams reads, writes;
	uint16_t sibling; /* the volume in which to look for similar blocks */

	struct held_counts held;
	struct writeback writeback;
	struct sync sync;
	struct list awake_link, unsettled_link;
};

static inline uint64_t blocks_spanning(const struct cache *cache, uint64_t bytes)
{
	return (bytes + cache->config.block_bytes - 1) >> cache->block_shift;
}

/* Where a block starts; for blocks past the last, where the volume ends. */
static inline uint64_t volume_offset(const struct cache_volume *volume, uint64_t block)
{
	return MIN(block << volume->cache->block_shift, volume->size_bytes);
}

static inline uint64_t volume_blocks(const struct cache_volume *volume)
{
	return blocks_spanning(volume->cache, volume->size_bytes);
}

/* Whether the block, unless the volume has it cached, is its base's. */
static inline bool volume_inherits(const struct cache_volume *volume, uint64_t block)
{
	const struct store *store = volume->config.store;

	if (!volume->config.base)
		return false;

	uint64_t start_bytes = volume_offset(volume, block);
	uint64_t end_bytes = volume_offset(volume, block + 1);

	return end_bytes == volume_offset(volume->config.base, block + 1) &&
	       store->inherits(store, start_bytes, end_bytes - start_bytes);
}

/* Whether it should start no work of its own accord. */
static inline bool volume_resting(const struct cache_volume *volume)
{
	return volume->writeback.backing_off || !list_empty(&volume->forgetting);
}

/*
 * Whether a limit for the whole cache is reached, and by this volume's doing. One whose store has
 * stalled must not use up the allowance of the others.
 */
static inline bool volume_over_share(const struct cache_volume *volume, uint64_t own,
				     uint64_t total, uint64_t limit)
{
	return total >= limit && own * 2 * volume->cache->volume_count >= limit;
}

/* Has cache_run() look at the volume's write-back, and cache_tick() age it. */
static inline void volume_wake(struct cache_volume *volume)
{
	if (list_empty(&volume->awake_link))
		list_append(&volume->cache->awake, &volume->awake_link);
	if (list_empty(&volume->unsettled_link))
		list_append(&volume->cache->unsettled, &volume->unsettled_link);
}
