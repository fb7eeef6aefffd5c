/*
 * Addresses: which content each cached block of each volume holds. They are packed in one array, so
 * that its pages can go back to data. Removing any address may move another: look it up again.
 */
#pragma once

#include "cache/content.h"

enum { ADDRESS_BLOCK_BITS = 48 };

enum address_state {
	ADDRESS_CLEAN, /* the only state that can be evicted */
	ADDRESS_DIRTY,
	ADDRESS_CLAIMED, /* dirty, and a write-back job will store it */
	ADDRESS_WRITTEN, /* plus the sync epoch */
};

struct address {
	uint32_t chain;
	uint32_t content;
	uint64_t key __attribute__((packed, aligned(4)));
	uint32_t next, previous; /* with the same content */
	uint16_t history;
	uint8_t state;
	bool used : 1;				 /* since the clock hand last passed */
	bool ahead : 1;				 /* read ahead, and not asked for yet */
	bool joins_previous : 1, joins_next : 1; /* see group.h */
};

bool addresses_init(struct cache *cache);
void addresses_destroy(struct cache *cache);

/* These two count as a use of the content. */
struct address *address_add(struct cache_volume *volume, uint64_t block, uint32_t content);
void address_point(struct cache *cache, struct address *address, uint32_t content);

/* Tells the volume's observer. */
void address_remove(struct cache *cache, struct address *address, bool changed);
/* Keeps the counts of held addresses, and their holds on contents. */
void address_set_state(struct cache_volume *volume, struct address *address, unsigned state);

static inline struct address *address_at(const struct cache *cache, uint32_t index)
{
	return array_at(&cache->addresses, index);
}

static inline uint64_t address_block(const struct address *address)
{
	return address->key & ((UINT64_C(1) << ADDRESS_BLOCK_BITS) - 1);
}

static inline struct cache_volume *address_volume(const struct cache *cache,
						  const struct address *address)
{
	return cache->volumes[address->key >> ADDRESS_BLOCK_BITS];
}

static inline bool address_is_dirty(const struct address *address)
{
	return address->state == ADDRESS_DIRTY || address->state == ADDRESS_CLAIMED;
}

static inline bool address_is_shared(const struct address *address)
{
	return address->next || address->previous;
}

static inline uint64_t address_key(const struct cache_volume *volume, uint64_t block)
{
	return (uint64_t)volume->id << ADDRESS_BLOCK_BITS | block;
}

/* Sixteen neighbours get neighbouring buckets, so a long request reads few cache lines. */
static inline uint32_t address_hash(const struct cache *cache, uint64_t key)
{
	return (uint32_t)(table_mix(key / 16 ^ cache->hash_secret[0]) + key % 16);
}

/* NULL if the block is not cached. */
static inline struct address *address_find(const struct cache_volume *volume, uint64_t block)
{
	const struct cache *cache = volume->cache;
	uint64_t key = address_key(volume, block);
	uint32_t index = *table_bucket(&cache->address_table, address_hash(cache, key));

	while (index) {
		struct address *address = address_at(cache, index);

		if (address->key == key)
			return address;
		index = address->chain;
	}
	return NULL;
}

/* Starts the misses of many lookups at once. Inlined, or GCC would drop the call as useless. */
static inline __attribute__((always_inline)) void
address_prefetch(const struct cache_volume *volume, uint64_t first, uint64_t end)
{
	const struct cache *cache = volume->cache;

	for (uint64_t block = first + 1; block < end; block++) {
		uint32_t hash = address_hash(cache, address_key(volume, block));

		__builtin_prefetch(address_at(cache, *table_bucket(&cache->address_table, hash)));
	}
}

/* The address that holds the block's bytes: the volume's own, or its base's. */
static inline struct address *address_resolve(const struct cache_volume *volume, uint64_t block)
{
	struct address *address = address_find(volume, block);

	return address || !volume_inherits(volume, block)
		       ? address
		       : address_find(volume->config.base, block);
}
