#include "target/store/overlay_format.h"

#include <endian.h>
#include <errno.h>
#include <string.h>
#include <xxhash.h>

#include "cache/cache.h"

#define MAGIC "deja-overlay\n"

enum { VERSION = 1, FLAG_DIGEST = 1 << 0, DATA_ALIGN_BYTES = 64 << 10 };

/* Little-endian. It is one sector, so a power cut cannot tear it. */
struct stored_header {
	char magic[16];
	uint32_t version;
	uint32_t flags;
	uint64_t size_bytes;
	uint64_t base_size_bytes;
	uint64_t base_stamp[3];
	uint64_t base_digest[2];
	uint8_t reserved[424];
	uint64_t checksum;
};

_Static_assert(sizeof(struct stored_header) == OVERLAY_SECTOR_BYTES, "the header is one sector");

struct overlay_layout overlay_layout(uint64_t base_bytes)
{
	uint32_t fine = (uint32_t)howmany(base_bytes / OVERLAY_SECTOR_BYTES, OVERLAY_PAGE_BITS);
	uint32_t coarse = howmany(fine, OVERLAY_PAGE_BITS);

	return (struct overlay_layout){
		.coarse_pages = coarse,
		.fine_pages = fine,
		.data_offset_bytes = howmany(overlay_page_offset(coarse + fine), DATA_ALIGN_BYTES) *
				     DATA_ALIGN_BYTES,
	};
}

uint64_t overlay_file_bytes(const struct overlay_header *header)
{
	return overlay_layout(header->base.size_bytes).data_offset_bytes + header->size_bytes;
}

static uint64_t checksum(const struct stored_header *stored)
{
	return htole64(XXH3_64bits(stored, offsetof(struct stored_header, checksum)));
}

/* To or from little-endian. */
static void convert(uint64_t *to, const uint64_t *from, size_t count)
{
	for (size_t i = 0; i < count; i++)
		to[i] = htole64(from[i]);
}

void overlay_header_encode(const struct overlay_header *header, uint8_t page[OVERLAY_PAGE_BYTES])
{
	const struct base_identity *base = &header->base;
	struct stored_header stored = {
		.magic = MAGIC,
		.version = htole32(VERSION),
		.flags = htole32(base->has_digest ? FLAG_DIGEST : 0),
		.size_bytes = htole64(header->size_bytes),
		.base_size_bytes = htole64(base->size_bytes),
	};

	convert(stored.base_stamp, base->stamp, ARRAY_SIZE(base->stamp));
	if (base->has_digest)
		convert(stored.base_digest, base->digest, ARRAY_SIZE(base->digest));
	stored.checksum = checksum(&stored);
	memset(page, 0, OVERLAY_PAGE_BYTES);
	memcpy(page, &stored, sizeof(stored));
}

static bool sizes_are_valid(uint64_t size_bytes, uint64_t base_bytes)
{
	return base_bytes && base_bytes <= OVERLAY_MAX_BASE_BYTES && size_bytes >= base_bytes &&
	       size_bytes <= CACHE_MAX_VOLUME_BYTES &&
	       (size_bytes | base_bytes) % OVERLAY_SECTOR_BYTES == 0;
}

int overlay_header_decode(struct overlay_header *header, const uint8_t page[OVERLAY_PAGE_BYTES])
{
	struct base_identity *base = &header->base;
	struct stored_header stored;

	memcpy(&stored, page, sizeof(stored));
	if (memcmp(stored.magic, MAGIC, sizeof(MAGIC)) != 0)
		return -EMEDIUMTYPE;
	if (stored.checksum != checksum(&stored) || !stored.version)
		return -EBADMSG;
	if (le32toh(stored.version) > VERSION || le32toh(stored.flags) & ~(uint32_t)FLAG_DIGEST)
		return -EPROTONOSUPPORT;
	*header = (struct overlay_header){
		.size_bytes = le64toh(stored.size_bytes),
		.base.size_bytes = le64toh(stored.base_size_bytes),
		.base.has_digest = le32toh(stored.flags) & FLAG_DIGEST,
	};
	convert(base->stamp, stored.base_stamp, ARRAY_SIZE(base->stamp));
	convert(base->digest, stored.base_digest, ARRAY_SIZE(base->digest));
	return sizes_are_valid(header->size_bytes, base->size_bytes) ? 0 : -EBADMSG;
}
