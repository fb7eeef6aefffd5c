/* A page of a map, as it is stored: one cache block of digests. See docs/remember.md. */
#pragma once

#include "cache/digest.h"
#include "cache/remember.h"

struct map_page {
	uint8_t checksum[16];
	uint64_t generation, number; /* little-endian */
	struct digest entries[];
};

static inline uint32_t map_page_entries(uint32_t page_bytes)
{
	return (page_bytes - (uint32_t)sizeof(struct map_page)) / (uint32_t)sizeof(struct digest);
}

static inline uint64_t map_page_offset(uint32_t page_bytes, uint64_t number)
{
	return CACHE_MAP_HEADER_BYTES + number * page_bytes;
}

void map_page_blank(struct map_page *page, uint32_t page_bytes, uint64_t generation,
		    uint64_t number);
void map_page_seal(struct map_page *page, uint32_t page_bytes);
/* Whether it was sealed as it is, and as this page of this generation. */
bool map_page_valid(const struct map_page *page, uint32_t page_bytes, uint64_t generation,
		    uint64_t number);
