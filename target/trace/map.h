/*
 * A growing hash table for analysis, of entries that start with their key: a uint64_t or a
 * digest. Any key is allowed. Entries move when one is added, and are never removed.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct map {
	size_t key_bytes;   /* 8 or 16 */
	size_t entry_bytes; /* a multiple of 8 */
	size_t count;

	size_t slots;
	bool has_zero_key;
	uint8_t *entries;
};

/* An empty map of `type`, whose first member is `key`. */
#define MAP_OF(type, key) \
	((struct map){ .key_bytes = sizeof(((type *)0)->key), .entry_bytes = sizeof(type) })

void *map_find(const struct map *map, const void *key);
/* Finds the entry, or adds one that is zero after its key. NULL when out of memory. */
void *map_put(struct map *map, const void *key, bool *added);
/* Starts to fetch the memory that finding the key will need. */
void map_prefetch(const struct map *map, const void *key);
/* Each entry in turn, then NULL. Start with `*cursor` at 0. */
void *map_next(const struct map *map, size_t *cursor);
/* Frees the entries. The map stays usable. */
void map_clear(struct map *map);
