/* A map file's header and pages: what is accepted must be just what would have been written. */
#include <assert.h>

#include "cache/map_page.h"
#include "target/store/map_file.h"

enum { HEADER_FIELD_BYTES = 88, PAGE_BYTES = 512 };

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	_Alignas(uint64_t) uint8_t bytes[CACHE_MAP_HEADER_BYTES] = { 0 };
	uint8_t again[CACHE_MAP_HEADER_BYTES];
	struct map_page *page = (struct map_page *)bytes;
	struct map_header header;

	memcpy(bytes, data, MIN(size, sizeof(bytes)));
	if (!map_header_decode(&header, bytes)) {
		map_header_encode(&header, again);
		assert(!memcmp(bytes, again, HEADER_FIELD_BYTES));
	}

	uint64_t generation = le64toh(page->generation), number = le64toh(page->number);

	map_page_seal(page, PAGE_BYTES);
	assert(map_page_valid(page, PAGE_BYTES, generation, number));
	assert(!map_page_valid(page, PAGE_BYTES, generation + 1, number));
	assert(!map_page_valid(page, PAGE_BYTES, generation, number + 1));
	bytes[size % PAGE_BYTES] ^= 1;
	assert(!map_page_valid(page, PAGE_BYTES, generation, number));
	return 0;
}
