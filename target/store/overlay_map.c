#include "target/store/overlay_map.h"

#include <endian.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum { WORD_BITS = 64 };

static uint32_t page_count(const struct overlay_map *map)
{
	return map->layout.coarse_pages + map->layout.fine_pages;
}

static uint64_t base_sectors(const struct overlay_map *map)
{
	return map->base_bytes / OVERLAY_SECTOR_BYTES;
}

static uint32_t fine_number(const struct overlay_map *map, uint64_t sector)
{
	return map->layout.coarse_pages + (uint32_t)(sector / OVERLAY_PAGE_BITS);
}

static uint64_t round_past(uint64_t value, uint64_t unit)
{
	return value - value % unit + unit;
}

static uint64_t word_at(const struct overlay_page *page, uint64_t bit)
{
	return le64toh(page->words[bit % OVERLAY_PAGE_BITS / WORD_BITS]);
}

static bool bit_at(const struct overlay_page *page, uint64_t bit)
{
	return page && word_at(page, bit) >> bit % WORD_BITS & 1;
}

/* Whether the coarse map has the sector's whole fine page. */
static bool coarse_has(const struct overlay_map *map, uint64_t sector)
{
	uint64_t bit = sector / OVERLAY_PAGE_BITS;

	return bit_at(map->pages[bit / OVERLAY_PAGE_BITS], bit);
}

static bool all_words_are(const uint64_t *words, uint64_t value)
{
	return words[0] == value && !memcmp(words, words + 1, OVERLAY_PAGE_BYTES - sizeof(*words));
}

static struct overlay_page *get_page(struct overlay_map *map, uint32_t number)
{
	struct overlay_page *page = map->pages[number];

	if (page)
		return page;
	page = calloc(1, sizeof(*page));
	if (!page)
		return NULL;
	page->words = aligned_alloc(OVERLAY_PAGE_BYTES, OVERLAY_PAGE_BYTES);
	if (!page->words) {
		free(page);
		return NULL;
	}
	memset(page->words, 0, OVERLAY_PAGE_BYTES);
	page->number = number;
	list_init(&page->link);
	map->pages[number] = page;
	return page;
}

static void drop_page(struct overlay_map *map, uint32_t number)
{
	struct overlay_page *page = map->pages[number];

	if (!page)
		return;
	map->pages[number] = NULL;
	list_remove(&page->link);
	free(page->words);
	free(page);
}

struct overlay_map *overlay_map_create(uint64_t base_bytes)
{
	struct overlay_map *map = malloc(sizeof(*map));

	if (!map)
		return NULL;
	*map = (struct overlay_map){ .base_bytes = base_bytes,
				     .layout = overlay_layout(base_bytes) };
	list_init(&map->dirty);
	map->pages = calloc(page_count(map), sizeof(void *));
	if (map->pages)
		return map;
	free(map);
	return NULL;
}

void overlay_map_destroy(struct overlay_map *map)
{
	if (!map)
		return;
	for (uint32_t number = 0; number < page_count(map); number++)
		drop_page(map, number);
	free(map->pages);
	free(map);
}

int overlay_map_load(struct overlay_map *map, uint32_t number, const void *stored)
{
	uint32_t coarse_pages = map->layout.coarse_pages;
	struct overlay_page *page;

	if (all_words_are(stored, 0) ||
	    (number >= coarse_pages &&
	     coarse_has(map, (uint64_t)(number - coarse_pages) * OVERLAY_PAGE_BITS)))
		return 0;
	page = get_page(map, number);
	if (!page)
		return -ENOMEM;
	memcpy(page->words, stored, OVERLAY_PAGE_BYTES);
	return 0;
}

/* Whether the sector is owned. `*next` is a later sector, and all before it are alike. */
static bool probe(const struct overlay_map *map, uint64_t sector, uint64_t *next)
{
	const struct overlay_page *page;
	bool owned = true;

	*next = UINT64_MAX;
	if (sector >= base_sectors(map))
		return owned;
	page = map->pages[fine_number(map, sector)];
	if (page) {
		uint64_t word = word_at(page, sector), unlike;

		owned = bit_at(page, sector);
		unlike = (owned ? ~word : word) >> sector % WORD_BITS;
		*next = unlike ? sector + (uint64_t)__builtin_ctzll(unlike)
			       : round_past(sector, WORD_BITS);
	} else {
		owned = coarse_has(map, sector);
		*next = round_past(sector, OVERLAY_PAGE_BITS);
	}
	*next = MIN(*next, base_sectors(map));
	return owned;
}

bool overlay_map_run(const struct overlay_map *map, uint64_t offset_bytes, uint64_t *length_bytes)
{
	uint64_t first = offset_bytes / OVERLAY_SECTOR_BYTES, sector, next;
	uint64_t end = first + *length_bytes / OVERLAY_SECTOR_BYTES;
	bool owned = probe(map, first, &sector);

	while (sector < end && probe(map, sector, &next) == owned)
		sector = next;
	*length_bytes = (MIN(sector, end) - first) * OVERLAY_SECTOR_BYTES;
	return owned;
}

bool overlay_map_all(const struct overlay_map *map, uint64_t offset_bytes, uint64_t length_bytes,
		     bool owned)
{
	uint64_t run_bytes = length_bytes;

	return overlay_map_run(map, offset_bytes, &run_bytes) == owned && run_bytes == length_bytes;
}

/* The bits lie in one page. */
static struct overlay_page *set_bits(struct overlay_map *map, uint32_t number, uint64_t first,
				     uint64_t end)
{
	struct overlay_page *page = get_page(map, number);

	for (uint64_t stop; page && first < end; first = stop) {
		uint64_t *word = &page->words[first % OVERLAY_PAGE_BITS / WORD_BITS], mask;

		stop = MIN(end, round_past(first, WORD_BITS));
		mask = htole64(UINT64_MAX >> (WORD_BITS - (stop - first)) << first % WORD_BITS);
		if (mask & ~*word) {
			*word |= mask;
			list_remove(&page->link);
			list_append(&map->dirty, &page->link);
		}
	}
	return page;
}

static int own_within_page(struct overlay_map *map, uint64_t first, uint64_t end)
{
	uint64_t bit = first / OVERLAY_PAGE_BITS;

	if (coarse_has(map, first))
		return 0;
	if (end - first < OVERLAY_PAGE_BITS) {
		const struct overlay_page *page =
			set_bits(map, fine_number(map, first), first, end);

		if (!page)
			return -ENOMEM;
		if (!all_words_are(page->words, UINT64_MAX))
			return 0;
	}
	if (!set_bits(map, (uint32_t)(bit / OVERLAY_PAGE_BITS), bit, bit + 1))
		return -ENOMEM;
	drop_page(map, fine_number(map, first));
	return 0;
}

int overlay_map_own(struct overlay_map *map, uint64_t offset_bytes, uint64_t length_bytes)
{
	uint64_t end = MIN(offset_bytes + length_bytes, map->base_bytes) / OVERLAY_SECTOR_BYTES;
	int error = 0;

	for (uint64_t first = offset_bytes / OVERLAY_SECTOR_BYTES, stop; first < end && !error;
	     first = stop) {
		stop = MIN(end, round_past(first, OVERLAY_PAGE_BITS));
		error = own_within_page(map, first, stop);
	}
	return error;
}

uint64_t overlay_map_owned_bytes(const struct overlay_map *map)
{
	uint64_t owned_bytes = 0;

	for (uint64_t at = 0, run_bytes; at < map->base_bytes; at += run_bytes) {
		run_bytes = map->base_bytes - at;
		if (overlay_map_run(map, at, &run_bytes))
			owned_bytes += run_bytes;
	}
	return owned_bytes;
}
