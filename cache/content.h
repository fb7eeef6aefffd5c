/*
 * Contents: immutable blocks, each stored once in its share group. One lives while it has an
 * address or a hold. Its number and its place in memory do not change meanwhile.
 */
#pragma once

#include "cache/core.h"

enum { CONTENT_NONE, CONTENT_ZERO };

enum content_flag {
	CONTENT_INDEXED = 1 << 0, /* in the table of hashes */
	CONTENT_PARKED = 1 << 1,  /* hidden from the policy until its holds end */
	CONTENT_MEMO = 1 << 2,
	CONTENT_FREE = 1 << 3,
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
};

extern const char zero_block[MAX_BLOCK_BYTES];

bool contents_init(struct cache *cache);
void contents_destroy(struct cache *cache);

/* These three return a content with a hold for the caller. */
/* A blank one, to be filled in and then published, or just released. */
uint32_t content_create(struct cache *cache);
/* Takes over the hold on `blank`, and returns it or an equal that was there already. */
uint32_t content_publish(struct cache_volume *volume, uint32_t blank);
/* One with these bytes. `likely`, which may be CONTENT_NONE, is tried before any hashing. */
uint32_t content_intern(struct cache_volume *volume, const void *data, uint32_t likely);

void content_release(struct cache *cache, uint32_t id);
/* Tells the policy of a use. */
void content_touch(struct cache *cache, uint32_t id);
/* Its first address has come, or its last has gone. */
void content_adopt(struct cache *cache, uint32_t id);
void content_orphan(struct cache *cache, uint32_t id);
void content_park(struct cache *cache, uint32_t id);

/* Whether the number is one that only a burst of requests larger than the cache can have used. */
static inline bool content_is_surplus(const struct cache *cache, uint32_t id)
{
	return id > cache->frame_limit;
}

static inline struct content *content_at(const struct cache *cache, uint32_t id)
{
	return array_at(&cache->contents, id);
}

static inline uint32_t content_hold(struct cache *cache, uint32_t id)
{
	content_at(cache, id)->holds++;
	return id;
}

/* Writable only while the content is blank. */
static inline char *content_data(const struct cache *cache, uint32_t id)
{
	return id == CONTENT_ZERO ? (char *)zero_block
				  : arena_frame(cache->payloads, content_at(cache, id)->frame);
}
