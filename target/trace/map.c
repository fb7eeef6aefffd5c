/* Linear probing. A zero key marks a free slot, so the real zero key has a slot after the last. */
#include "target/trace/map.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "cache/table.h"

enum { FIRST_SLOTS = 64, HUGE_PAGE_BYTES = 2 << 20 };

struct key {
	uint64_t first, second;
};

static struct key load_key(const struct map *map, const void *from)
{
	struct key key = { 0 };

	memcpy(&key.first, from, sizeof(key.first));
	if (map->key_bytes > sizeof(key.first))
		memcpy(&key.second, (const char *)from + sizeof(key.first), sizeof(key.second));
	return key;
}

static bool is_zero(struct key key)
{
	return !(key.first | key.second);
}

static uint8_t *entry_at(const struct map *map, size_t slot)
{
	return map->entries + slot * map->entry_bytes;
}

static size_t home_of(struct key key)
{
	return table_mix(key.first ^ key.second << 1);
}

/* The slot that holds the key, or that would. */
static uint8_t *probe(const struct map *map, struct key key, bool *found)
{
	if (is_zero(key)) {
		*found = map->has_zero_key;
		return entry_at(map, map->slots);
	}
	for (size_t slot = home_of(key);; slot++) {
		uint8_t *entry = entry_at(map, slot & (map->slots - 1));
		struct key held = load_key(map, entry);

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

static bool grow(struct map *map)
{
	struct map larger = *map;
	size_t cursor = 0;
	bool found;

	larger.slots = map->slots ? 2 * map->slots : FIRST_SLOTS;
	larger.entries = calloc(larger.slots + 1, map->entry_bytes);
	if (!larger.entries)
		return false;
	advise_huge_pages(larger.entries, larger.slots * map->entry_bytes);
	for (const void *entry; (entry = map_next(map, &cursor));)
		memcpy(probe(&larger, load_key(map, entry), &found), entry, map->entry_bytes);
	free(map->entries);
	map->entries = larger.entries;
	map->slots = larger.slots;
	return true;
}

void *map_find(const struct map *map, const void *key)
{
	bool found = false;
	void *entry = map->count ? probe(map, load_key(map, key), &found) : NULL;

	return found ? entry : NULL;
}

void map_prefetch(const struct map *map, const void *key)
{
	size_t slot = home_of(load_key(map, key));

	for (size_t i = 0; map->slots && i < 3; i += 2)
		__builtin_prefetch(entry_at(map, (slot + i) & (map->slots - 1)));
}

void *map_put(struct map *map, const void *key, bool *added)
{
	struct key wanted = load_key(map, key);
	uint8_t *entry;
	bool found;

	if (map->count >= map->slots / 4 * 3 && !grow(map))
		return NULL;
	entry = probe(map, wanted, &found);
	if (!found) {
		memcpy(entry, key, map->key_bytes);
		map->has_zero_key |= is_zero(wanted);
		map->count++;
	}
	if (added)
		*added = !found;
	return entry;
}

void *map_next(const struct map *map, size_t *cursor)
{
	while (*cursor < map->slots) {
		uint8_t *entry = entry_at(map, (*cursor)++);

		if (!is_zero(load_key(map, entry)))
			return entry;
	}
	if (*cursor > map->slots || !map->has_zero_key)
		return NULL;
	return entry_at(map, (*cursor)++);
}

void map_clear(struct map *map)
{
	free(map->entries);
	*map = (struct map){ .key_bytes = map->key_bytes, .entry_bytes = map->entry_bytes };
}
