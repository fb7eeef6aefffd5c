/* The header and the layout of an overlay file. docs/overlays.md describes them. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define OVERLAY_MAX_BASE_BYTES (UINT64_C(64) << 40)

enum {
	OVERLAY_SECTOR_BYTES = 512,
	OVERLAY_PAGE_BYTES = 4096, /* of the header, and of each page of the map */
	OVERLAY_PAGE_BITS = OVERLAY_PAGE_BYTES * 8,
};

/* What an overlay knows of the base that it was made on. */
struct base_identity {
	uint64_t size_bytes;
	/* Cheap to get, and different after any change. All zeros for a base that has none. */
	uint64_t stamp[3];
	/* Of the content. It takes a read of the whole base. */
	bool has_digest;
	uint64_t digest[2];
};

struct overlay_header {
	uint64_t size_bytes; /* of the disk; at least the base's */
	struct base_identity base;
};

/* Map pages follow the header, the coarse ones first. */
struct overlay_layout {
	uint32_t coarse_pages, fine_pages;
	uint64_t data_offset_bytes;
};

struct overlay_layout overlay_layout(uint64_t base_bytes);
uint64_t overlay_file_bytes(const struct overlay_header *header);

static inline uint64_t overlay_page_offset(uint32_t page)
{
	return (UINT64_C(1) + page) * OVERLAY_PAGE_BYTES;
}

void overlay_header_encode(const struct overlay_header *header, uint8_t page[OVERLAY_PAGE_BYTES]);
/* -EMEDIUMTYPE: no overlay. -EBADMSG: a damaged one. -EPROTONOSUPPORT: of a later version. */
int overlay_header_decode(struct overlay_header *header, const uint8_t page[OVERLAY_PAGE_BYTES]);
