/* Linear probing. A zero key marks a free slot, so the real zero key has a slot after the last. */
#include "target/trace/table.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum { FIRST_SLOTS = 64, HUGE_PAGE_BYTES = 2 << 20 };

struct key {
	uint64_t first, second;
};

static struct key load_key(const struct table *table, const void *from)
{
	struct key key = { 0 };

	memcpy(&key.first, from, sizeof(key.first));
	if (table->key_bytes > sizeof(key.first))
		memcpy(&key.second, (const char *)from + sizeof(key.first), sizeof(key.second));
	return key;
}

static bool is_zero(struct key key)
{
	return !(key.first | key.second);
}

static uint8_t *entry_at(const struct table *table, size_t slot)
{
	return table->entries + slot * table->entry_bytes;
}

static uint64_t mix(uint64_t value)
{
	value = (value ^ value >> 32) * UINT64_C(0x9e3779b97f4a7c15);
	return value ^ value >> 32;
}

/* The slot that holds the key, or that would. */
static uint8_t *probe(const struct table *table, struct key key, bool *found)
{
	if (is_zero(key)) {
		*found = table->has_zero_key;
		return entry_at(table, table->slots);
	}
	for (size_t slot = mix(mix(key.first) + key.second);; slot++) {
		uint8_t *entry = entry_at(table, slot & (table->slots - 1));
		struct key held = load_key(table, entry);

		*found = held.first == key.first && held.second == key.second;
		if (*found || is_zero(held))
			return entry;
	}
}

/* Probes land anywhere, so small pages would cost a TLB miss each. */
static void advise_huge_pages(uint8_t *memory, size_t bytes)
{
	size_t lead_bytes = -(uintptr_t)memory % HUGE_PAGE_BYTES;

	if (bytes >= lead_bytes + HUGE_PAGE_BYTES)
		madvise(memory + lead_bytes, bytes - lead_bytes, MADV_HUGEPAGE);
}

static bool grow(struct table *table)
{
	struct table larger = *table;
	size_t cursor = 0;
	bool found;

	larger.slots = table->slots ? 2 * table->slots : FIRST_SLOTS;
	larger.entries = calloc(larger.slots + 1, table->entry_bytes);
	if (!larger.entries)
		return false;
	advise_huge_pages(larger.entries, larger.slots * table->entry_bytes);
	for (const void *entry; (entry = table_next(table, &cursor));)
		memcpy(probe(&larger, load_key(table, entry), &found), entry, table->entry_bytes);
	free(table->entries);
	*table = larger;
	return true;
}

void *table_find(const struct table *table, const void *key)
{
	bool found = false;
	void *entry = table->count ? probe(table, load_key(table, key), &found) : NULL;

	return found ? entry : NULL;
}

void *table_put(struct table *table, const void *key, bool *added)
{
	struct key wanted = load_key(table, key);
	uint8_t *entry;
	bool found;

	if (table->count >= table->slots / 4 * 3 && !grow(table))
		return NULL;
	entry = probe(table, wanted, &found);
	if (!found) {
		memcpy(entry, key, table->key_bytes);
		table->has_zero_key |= is_zero(wanted);
		table->count++;
	}
	if (added)
		*added = !found;
	return entry;
}

void *table_next(const struct table *table, size_t *cursor)
{
	while (*cursor < table->slots) {
		uint8_t *entry = entry_at(table, (*cursor)++);

		if (!is_zero(load_key(table, entry)))
			return entry;
	}
	if (*cursor > table->slots || !table->has_zero_key)
		return NULL;
	return entry_at(table, (*cursor)++);
}

void table_clear(struct table *table)
{
	free(table->entries);
	*table = (struct table){ .key_bytes = table->key_bytes, .entry_bytes = table->entry_bytes };
}
