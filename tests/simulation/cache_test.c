/* What the cache saves, and how it spends its memory. That it is right is the simulation's job. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <cmocka.h>

#include "tests/simulation/rig.h"

enum { BLOCK = RIG_BLOCK_BYTES };

static const struct cache_volume_config through = { 0 }, back = { .write_back = true };

static int set_up(void **state)
{
	*state = test_malloc(sizeof(struct rig));
	return 0;
}

static int tear_down(void **state)
{
	rig_destroy(*state);
	test_free(*state);
	return 0;
}

static struct rig *sized(void **state, uint64_t size_bytes)
{
	rig_init(*state, (struct cache_config){ .size_bytes = size_bytes },
		 (struct nic_config){ 0 });
	return *state;
}

static void assert_within_size(const struct rig *rig)
{
	struct cache_gauges gauges = cache_gauges(rig->cache);

	assert_in_range(gauges.data_bytes + gauges.metadata_bytes, 0, gauges.size_bytes);
}

static void each_event_has_its_counter(void **state)
{
	struct rig *rig = sized(state, 0);

	rig_add_volume(rig, through, 64, 1, 1);
	rig_add_volume(rig, through, 64, 1, 1);
	rig_read(rig, 1, 0, 3);

	rig_read(rig, 0, 0, 4); /* three content hits, one content miss */
	rig_read(rig, 0, 0, 1);
	rig_write(rig, 0, 0, 1);    /* silent */
	rig_write(rig, 0, 0, 2);    /* shared, content hit */
	rig_write(rig, 0, 2, 900);  /* shared, content miss */
	rig_write(rig, 0, 3, 901);  /* private */
	rig_write(rig, 0, 10, 901); /* unmapped, content hit */
	rig_write(rig, 0, 11, 902); /* unmapped, content miss */

	const struct cache_counters expected = {
		.read_requests = 2,
		.read_request_hits = 1,
		.read_blocks = 5,
		.read_hits = 1,
		.read_miss_content_hits = 3,
		.read_miss_content_misses = 1,
		.write_requests = 6,
		.write_blocks = 6,
		.silent_writes = 1,
		.shared_write_content_hits = 1,
		.shared_write_content_misses = 1,
		.private_writes = 1,
		.unmapped_write_content_hits = 1,
		.unmapped_write_content_misses = 1,
		.compares = 3 + 4 + 2, /* loads; writes with the old bytes; with a candidate */
		.content_lookups = 4 + 5,
		.backend_reads = 1,
		.backend_read_bytes = 4 * BLOCK,
		.backend_writes = 5,
		.backend_write_bytes = 5 * BLOCK,
	};

#define COMPARE(name, meaning) assert_int_equal(rig_counters(rig, 0)->name, expected.name);
	CACHE_COUNTERS(COMPARE)
}

static void content_is_shared_only_within_a_group(void **state)
{
	struct rig *rig = sized(state, 0);

	rig_add_volume(rig, through, 64, 1, 1);
	rig_add_volume(rig, through, 64, 1, 1);
	rig_add_volume(rig, (struct cache_volume_config){ .share_group = 1 }, 64, 1, 1);
	for (size_t volume = 0; volume < 3; volume++)
		rig_read_all(rig, volume);
	assert_int_equal(cache_gauges(rig->cache).addresses, 3 * 64);
	assert_int_equal(cache_gauges(rig->cache).contents, 2 * 64);
}

static void zeros_take_no_data_and_an_address_at_most_32_bytes(void **state)
{
	struct rig *rig = sized(state, 0);

	rig_add_volume(rig, through, 16384, 0, 0);
	rig_add_volume(rig, through, 65536, 0, 0);
	rig_read_all(rig, 0);

	uint64_t before = cache_gauges(rig->cache).metadata_bytes;

	rig_read_all(rig, 1);
	assert_int_equal(cache_gauges(rig->cache).addresses, 16384 + 65536);
	assert_int_equal(cache_gauges(rig->cache).data_bytes, 0);
	assert_in_range(cache_gauges(rig->cache).metadata_bytes - before, 1, 65536 * 32);
}

static void distinct_blocks_need_at_most_2_percent_of_metadata(void **state)
{
	struct rig *rig = sized(state, 16 << 20);

	rig_add_volume(rig, through, 6144, 1, 1);
	rig_read_all(rig, 0);
	assert_within_size(rig);
	assert_in_range(cache_gauges(rig->cache).data_bytes, (16 << 20) / 100 * 98, 16 << 20);
}

static void memory_moves_between_data_and_addresses(void **state)
{
	struct rig *rig = sized(state, 512 << 10);

	rig_add_volume(rig, through, 1024, 2, 1);
	rig_add_volume(rig, through, 20480, 1, 0);
	for (int round = 0; round < 2; round++) {
		rig_read_all(rig, 0);
		assert_within_size(rig);
		assert_in_range(cache_gauges(rig->cache).data_bytes, 384 << 10, 512 << 10);
		rig_read_all(rig, 1);
		assert_within_size(rig);
		assert_in_range(cache_gauges(rig->cache).addresses, 8192, 16384);
	}
}

static void write_back_merges_neighbours_and_repeats(void **state)
{
	struct rig *rig = sized(state, 0);

	rig_add_volume(rig, back, 1024, 0, 0);
	for (uint32_t i = 0; i < 300; i++)
		rig_write(rig, 0, i * 37 % 100, i + 1);
	assert_int_equal(cache_gauges(rig->cache).dirty_bytes, 100 * BLOCK);
	rig_run(rig, 0, CACHE_FLUSH, 0, 0);
	rig_run(rig, 0, CACHE_FLUSH, 0, 0);
	assert_int_equal(rig_counters(rig, 0)->backend_writes, 1);
	assert_int_equal(rig_counters(rig, 0)->backend_write_bytes, 100 * BLOCK);
	assert_int_equal(rig_counters(rig, 0)->backend_flushes, 1);
}

static void write_back_bounds_dirty_data(void **state)
{
	struct rig *rig = sized(state, 1 << 20);

	rig_add_volume(rig, back, 2048, 0, 0);
	for (uint32_t i = 0; i < 1024; i++) {
		rig_write(rig, 0, i * 2, i + 1);
		assert_in_range(cache_gauges(rig->cache).dirty_bytes, 0, (1 << 20) * 3 / 8);
		assert_within_size(rig);
	}
}

static void only_sequential_reads_are_read_ahead(void **state)
{
	struct rig *rig = sized(state, 16 << 20);

	rig_add_volume(rig, through, 2048, 1, 1);
	rig_add_volume(rig, through, 2048, 1, 1);
	for (uint64_t i = 0; i < 2048; i++) {
		rig_read(rig, 0, i, 1);
		rig_read(rig, 1, i * 389 % 2048, 1);
	}
	assert_in_range(rig_counters(rig, 0)->backend_reads, 1, 64);
	assert_int_equal(rig_counters(rig, 0)->backend_read_bytes, 2048 * BLOCK);
	assert_int_equal(rig_counters(rig, 0)->readahead_hits,
			 rig_counters(rig, 0)->readahead_blocks);
	assert_int_equal(rig_counters(rig, 0)->read_hits, 0);
	assert_int_equal(rig_counters(rig, 1)->readahead_blocks, 0);
}

static void a_textbook_cache_holds_exactly_its_blocks(void **state)
{
	struct rig *rig = *state;

	rig_init(rig, (struct cache_config){ .textbook_blocks = 10 }, (struct nic_config){ 0 });
	rig_add_volume(rig, through, 64, 1, 1);
	for (uint64_t i = 0; i < 30; i++)
		rig_read(rig, 0, i % 10, 1);
	assert_int_equal(rig_counters(rig, 0)->read_hits, 20);
	for (uint64_t i = 0; i < 33; i++)
		rig_read(rig, 0, 20 + i % 11, 1);
	assert_int_equal(rig_counters(rig, 0)->read_hits, 20);
}

static void overlays_share_their_base_and_store_only_changes(void **state)
{
	struct rig *rig = sized(state, 0);

	rig_add_volume(rig, through, 64, 1, 1);

	const struct cache_volume_config overlay = { .base = nic_cache_volume(rig->volumes[0]) };

	rig_add_volume(rig, overlay, 64, 1, 1);
	rig_add_volume(rig, overlay, 64, 1, 1);
	rig_read(rig, 1, 0, 8);
	rig_read(rig, 2, 0, 8);
	assert_int_equal(rig_counters(rig, 1)->backend_read_bytes, 8 * BLOCK);
	assert_int_equal(rig_counters(rig, 2)->read_hits, 8);
	assert_int_equal(cache_gauges(rig->cache).addresses, 8);
	rig_write(rig, 1, 40, 41); /* the base's bytes, and not cached */
	assert_int_equal(rig_counters(rig, 1)->backend_writes, 0);
	rig_write(rig, 1, 3, 900);
	rig_read(rig, 1, 0, 8);
	rig_read(rig, 2, 0, 8);
	assert_int_equal(rig_counters(rig, 1)->backend_writes, 1);
}

static uint64_t resident_bytes(void)
{
	FILE *statm = fopen("/proc/self/statm", "r");
	char line[128];

	assert_non_null(fgets(line, sizeof(line), statm));
	fclose(statm);
	return strtoull(strchr(line, ' '), NULL, 10) * (uint64_t)getpagesize();
}

static void a_smaller_size_frees_memory_and_keeps_the_newest(void **state)
{
	struct rig *rig = sized(state, 64 << 20);

	rig_add_volume(rig, through, 12288, 1, 1);
	rig_add_volume(rig, through, 256, 100000, 1);
	rig_read_all(rig, 0);
	rig_read_all(rig, 1);

	uint64_t before = resident_bytes();

	assert_false(cache_resize(rig->cache, 65 << 20));
	assert_true(cache_resize(rig->cache, 4 << 20));
	for (int ticks = 0; cache_wants_tick(rig->cache); ticks++) {
		assert_in_range(ticks, 0, 5);
		cache_tick(rig->cache);
		memory_store_settle(rig->stores, rig->volume_count, rig->cache);
	}
	assert_within_size(rig);
	assert_in_range(resident_bytes(), 0, before - (24 << 20));
	rig_read_all(rig, 1);
	assert_int_equal(rig_counters(rig, 1)->read_hits, 256);
	assert_true(cache_resize(rig->cache, 64 << 20));
	rig_read_all(rig, 0);
	assert_int_equal(cache_gauges(rig->cache).contents, 12288 + 256);
}

static void growth_shows_the_rest_of_a_short_last_block(void **state)
{
	struct rig *rig = sized(state, 0);
	struct store *store = &rig->stores[0].store;

	rig_add_volume(rig, through, 8, 1, 1);
	store->size_bytes = 4 * BLOCK + 512;
	cache_rebind_volume(nic_cache_volume(rig->volumes[0]),
			    &(struct cache_volume_config){ .store = store });
	rig_run(rig, 0, CACHE_PREFETCH, 4, 1);
	assert_int_equal(rig_counters(rig, 0)->backend_read_bytes, 512);
	store->size_bytes = 8 * BLOCK;
	rig_run(rig, 0, CACHE_GROW, 0, 0);
	rig_read(rig, 0, 0, 8);
}

static void growth_stores_no_padding_over_what_was_appended(void **state)
{
	struct rig *rig = sized(state, 0);
	struct store *store = &rig->stores[0].store;

	rig_add_volume(rig, back, 8, 1, 1);
	store->size_bytes = (uint64_t)4 * BLOCK + 512;
	cache_rebind_volume(nic_cache_volume(rig->volumes[0]),
			    &(struct cache_volume_config){ .store = store, .write_back = true });
	rig_write(rig, 0, 4, 99);
	store->size_bytes = (uint64_t)8 * BLOCK;
	rig_run(rig, 0, CACHE_GROW, 0, 0);
	rig_run(rig, 0, CACHE_FLUSH, 0, 0);
	assert_int_equal(rig->stores[0].visible[(size_t)4 * BLOCK], 99);
	assert_int_equal(rig->stores[0].visible[(size_t)4 * BLOCK + 512], 5);
	rig_read(rig, 0, 0, 8);
}

static void arc_and_s3fifo_keep_a_hot_set_through_a_scan(void **state)
{
	struct rig *rig = *state;

	for (enum cache_policy policy = CACHE_POLICY_LRU; policy <= CACHE_POLICY_S3FIFO; policy++) {
		if (policy != CACHE_POLICY_LRU)
			rig_destroy(rig);
		rig_init(rig, (struct cache_config){ .size_bytes = 6 << 20, .policy = policy },
			 (struct nic_config){ 0 });
		rig_add_volume(rig, through, 512, 1, 1);
		rig_add_volume(rig, through, 6144, 1000, 1);
		for (int pass = 0; pass < 4; pass++)
			rig_read_all(rig, 0);
		rig_read_all(rig, 1);
		rig_read_all(rig, 0);
		assert_int_equal(rig_counters(rig, 0)->read_hits,
				 policy == CACHE_POLICY_LRU ? 3 * 512 : 4 * 512);
		/* Nothing that was read ahead was evicted before its turn. */
		assert_int_equal(rig_counters(rig, 1)->backend_read_bytes, 6144 * BLOCK);
		assert_within_size(rig);
	}
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(each_event_has_its_counter),
		TEST(content_is_shared_only_within_a_group),
		TEST(zeros_take_no_data_and_an_address_at_most_32_bytes),
		TEST(distinct_blocks_need_at_most_2_percent_of_metadata),
		TEST(memory_moves_between_data_and_addresses),
		TEST(write_back_merges_neighbours_and_repeats),
		TEST(write_back_bounds_dirty_data),
		TEST(only_sequential_reads_are_read_ahead),
		TEST(overlays_share_their_base_and_store_only_changes),
		TEST(a_smaller_size_frees_memory_and_keeps_the_newest),
		TEST(growth_stores_no_padding_over_what_was_appended),
		TEST(growth_shows_the_rest_of_a_short_last_block),
		TEST(arc_and_s3fifo_keep_a_hot_set_through_a_scan),
		TEST(a_textbook_cache_holds_exactly_its_blocks),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
