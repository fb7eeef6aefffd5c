#include "cache/map_page.h"

#include <endian.h>
#include <xxhash.h>

static XXH128_canonical_t checksum_of(const struct map_page *page, uint32_t page_bytes)
{
	XXH128_canonical_t checksum;

	XXH128_canonicalFromHash(&checksum, XXH3_128bits((const char *)page + sizeof(checksum),
							 page_bytes - sizeof(checksum)));
	return checksum;
}

void map_page_blank(struct map_page *page, uint32_t page_bytes, uint64_t generation,
		    uint64_t number)
{
	memset(page, 0, page_bytes);
	page->generation = htole64(generation);
	page->number = htole64(number);
}

void map_page_seal(struct map_page *page, uint32_t page_bytes)
{
	XXH128_canonical_t checksum = checksum_of(page, page_bytes);

	memcpy(page->checksum, &checksum, sizeof(checksum));
}

bool map_page_valid(const struct map_page *page, uint32_t page_bytes, uint64_t generation,
		    uint64_t number)
{
	XXH128_canonical_t checksum = checksum_of(page, page_bytes);

	return le64toh(page->generation) == generation && le64toh(page->number) == number &&
	       !memcmp(page->checksum, &checksum, sizeof(checksum));
}
