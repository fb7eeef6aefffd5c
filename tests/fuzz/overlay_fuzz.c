/* The input is an overlay's header. It is tried as it is, and with its checksum put right. */
#include <assert.h>
#include <endian.h>
#include <string.h>
#include <xxhash.h>

#include "target/store/overlay_map.h"

enum { CHECKSUM_OFFSET_BYTES = 504, MAX_MAPPED_PAGES = 1 << 12 };

/* The header's own bytes stand in for the first page of each map. */
static void check_map(const struct overlay_header *header, const uint64_t *page)
{
	struct overlay_map *map = overlay_map_create(header->base.size_bytes);
	uint64_t last_bytes = map->base_bytes - OVERLAY_SECTOR_BYTES;

	overlay_map_load(map, 0, page);
	overlay_map_load(map, map->layout.coarse_pages, page);
	overlay_map_own(map, last_bytes, header->size_bytes - last_bytes);
	assert(overlay_map_all(map, last_bytes, header->size_bytes - last_bytes, true));
	assert(overlay_map_owned_bytes(map) <= map->base_bytes);
	overlay_map_destroy(map);
}

static void check(const uint64_t *page)
{
	struct overlay_header header, again;
	uint8_t encoded[OVERLAY_PAGE_BYTES];

	if (overlay_header_decode(&header, (const uint8_t *)page))
		return;
	overlay_header_encode(&header, encoded);
	assert(!overlay_header_decode(&again, encoded));
	assert(overlay_file_bytes(&again) == overlay_file_bytes(&header));
	assert(overlay_file_bytes(&header) > header.size_bytes &&
	       overlay_file_bytes(&header) < INT64_MAX);
	if (overlay_layout(header.base.size_bytes).fine_pages <= MAX_MAPPED_PAGES)
		check_map(&header, page);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	uint64_t page[OVERLAY_PAGE_BYTES / sizeof(uint64_t)] = { 0 };

	memcpy(page, data, MIN(size, sizeof(page)));
	check(page);
	page[CHECKSUM_OFFSET_BYTES / sizeof(*page)] =
		htole64(XXH3_64bits(page, CHECKSUM_OFFSET_BYTES));
	check(page);
	return 0;
}
