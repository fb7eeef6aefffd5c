/*
 * A growing hash table for analysis, of entries that start with their key: a uint64_t or a
 * digest. Any key is allowed. Entries move when one is added, and are never removed.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct table {
	size_t key_bytes;   /* 8 or 16 */
	size_t entry_bytes; /* a multiple of 8 */
	size_t count;

	size_t slots;
	bool has_zero_key;
	uint8_t *entries;
};

/* An empty table of `type`, whose first member is `key`. */
#define TABLE_OF(type, key) \
	((struct table){ .key_bytes = sizeof(((type *)0)->key), .entry_bytes = sizeof(type) })

void *table_find(const struct table *table, const void *key);
/* Finds the entry, or adds one that is zero after its key. NULL when out of memory. */
void *table_put(struct table *table, const void *key, bool *added);
/* Each entry in turn, then NULL. Start with `*cursor` at 0. */
void *table_next(const struct table *table, size_t *cursor);
/* Frees the entries. The table stays usable. */
void table_clear(struct table *table);
