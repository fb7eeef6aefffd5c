/*
 * Contents: immutable blocks, each stored once in its share group. One lives while it has an
 * address, a hold or a delta. Its bytes can be reached, and stay in place, while it is held.
 */
#pragma once

#include "cache/core.h"

enum { CONTENT_NONE, CONTENT_ZERO };

enum content_flag {
	CONTENT_INDEXED = 1 << 0, /* in the table of hashes */
	CONTENT_PARKED = 1 << 1,  /* hidden from the policy until its holds end */
	CONTENT_MEMO = 1 << 2,
	CONTENT_FREE = 1 << 3,
	CONTENT_DELTA = 1 << 4,
	CONTENT_REFERENCE = 1 << 5, /* of a delta, which keeps it alive */
	CONTENT_SPARED = 1 << 6,    /* its popularity has been weighed since its last use */
	CONTENT_DIGESTED = 1 << 7,
};

struct content {
	uint32_t chain;
	uint32_t hash;
	uint32_t frame;
	uint32_t first_address;
	uint32_t holds;	       /* by requests, and by addresses that are not durable yet */
	uint32_t newer, older; /* the policy's own, or the free list's */
	uint16_t share_group;
	uint8_t flags;
	uint8_t policy_state;
};

extern const char zero_block[MAX_BLOCK_BYTES];

bool contents_init(struct cache *cache);
void contents_destroy(struct cache *cache);

/* These return a content with a hold for the caller. */
/* A blank one, to be filled in and then published, or just released. */
uint32_t content_create(struct cache *cache);
/* `likely`, if it has these bytes. Else, or if it is CONTENT_NONE, that, and no hold. */
uint32_t content_if_equal(struct cache_volume *volume, const void *data, uint32_t likely);
/* Takes over the hold on `blank`, and returns it or an equal that was there already. */
uint32_t content_publish(struct cache_volume *volume, uint64_t block, uint32_t blank,
			 uint32_t likely);
/* One with these bytes, for this block. */
uint32_t content_intern(struct cache_volume *volume, uint64_t block, const void *data);

uint32_t content_hash(const struct cache_volume *volume, const void *data);
/* For the first hold on a delta. */
void delta_expand(struct cache *cache, uint32_t id);

void content_release(struct cache *cache, uint32_t id);
/* Tells the policy of a use. */
void content_touch(struct cache *cache, uint32_t id);
/* Its first address has come, or its last has gone. */
void content_adopt(struct cache *cache, uint32_t id);
void content_orphan(struct cache *cache, uint32_t id, bool evicted);
void content_park(struct cache *cache, uint32_t id);

/* Whether the number is one that only a burst of requests larger than the cache can have used. */
static inline bool content_is_surplus(const struct cache *cache, uint32_t id)
{
	return id > cache->frame_limit && id / 2 > cache->content_count;
}

static inline struct content *content_at(const struct cache *cache, uint32_t id)
{
	return array_at(&cache->contents, id);
}

static inline uint32_t content_hold(struct cache *cache, uint32_t id)
{
	struct content *content = content_at(cache, id);

	if (!content->holds++ && content->flags & CONTENT_DELTA)
		delta_expand(cache, id);
	return id;
}

/* Whether evicting it would free nothing. */
static inline bool content_is_needed(const struct content *content)
{
	return content->holds || content->flags & CONTENT_REFERENCE;
}

static inline void content_take_frame(struct cache *cache, struct content *content)
{
	content->frame = arena_take(cache->payloads);
	cache->content_frames++;
}

static inline void content_put_frame(struct cache *cache, const struct content *content)
{
	arena_put(cache->payloads, content->frame);
	cache->content_frames--;
}

/* Writable only while the content is blank. */
static inline char *content_data(const struct cache *cache, uint32_t id)
{
	return id == CONTENT_ZERO ? (char *)zero_block
				  : arena_frame(cache->payloads, content_at(cache, id)->frame);
}
