/*
 * A hash table over the items of an array, by linear hashing: each change splits or joins at most
 * a few buckets, so there is never a rehash to wait for. An item begins with a uint32_t, the index
 * of the next in its bucket. Index 0 is no item.
 */
#pragma once

#include "cache/array.h"

struct table {
	struct array buckets;
	const struct array *items;
	uint32_t (*hash_of)(const struct table *table, const void *item);
	uint32_t mask; /* covers every bucket's number */
	uint32_t count;
};

bool table_init(struct table *table, const struct array *items,
		uint32_t (*hash_of)(const struct table *table, const void *item));
void table_destroy(struct table *table);

void table_clear(struct table *table);
void table_insert(struct table *table, uint32_t index);
void table_remove(struct table *table, uint32_t index);
/* The item at `from` is about to be copied to `to`. */
void table_renumber(struct table *table, uint32_t from, uint32_t to);

static inline uint32_t *table_bucket(const struct table *table, uint32_t hash)
{
	uint32_t bucket = hash & table->mask;

	return array_at(&table->buckets,
			bucket < table->buckets.count ? bucket : bucket & table->mask >> 1);
}

/* Spreads every bit of a key over the result. */
static inline uint64_t table_mix(uint64_t key)
{
	key = (key ^ key >> 31) * UINT64_C(0x9e3779b97f4a7c15);
	key = (key ^ key >> 29) * UINT64_C(0xd6e8feb86659fd93);
	return key ^ key >> 32;
}
