/* The sample of each version of the map's format must stay readable. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <openssl/sha.h>

#include "cache/map_page.h"
#include "target/store/map_file.h"

enum { BLOCK_BYTES = 4096 };

static void version_1_is_read(void **state)
{
	_Alignas(uint64_t) uint8_t bytes[BLOCK_BYTES];
	const struct map_page *page = (const struct map_page *)bytes;
	uint8_t block[BLOCK_BYTES], digest[SHA256_DIGEST_LENGTH];
	struct map_header header;
	struct backing file;

	(void)state;
	assert_int_equal(backing_open(&file, SAMPLES "/map-v1", true), 0);
	assert_int_equal(map_file_read_header(&file, &header), 0);
	assert_true(header.closed);
	assert_int_equal(header.block_bytes, BLOCK_BYTES);
	assert_int_equal(header.stamp.size_bytes, 2 * BLOCK_BYTES);
	assert_int_equal(backing_read(&file, bytes, CACHE_MAP_HEADER_BYTES, BLOCK_BYTES), 0);
	assert_true(map_page_valid(page, BLOCK_BYTES, header.generation, 0));
	memset(block, 'b', sizeof(block));
	assert_memory_equal(&page->entries[1], SHA256(block, sizeof(block), digest),
			    sizeof(digest));
	assert_false(digest_known(&page->entries[2]));
	backing_close(&file);
}

int main(void)
{
	const struct CMUnitTest tests[] = { cmocka_unit_test(version_1_is_read) };

	return cmocka_run_group_tests(tests, NULL, NULL);
}
