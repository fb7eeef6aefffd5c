/* Similar blocks: the codec, LPU's choice of references, and what deltas save. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "cache/address.h"
#include "cache/delta.h"
#include "cache/patch.h"
#include "tests/simulation/rig.h"

enum { BLOCK = RIG_BLOCK_BYTES };

static void scramble(uint8_t *bytes, size_t count, uint64_t *seed)
{
	for (size_t at = 0; at < count; at += 8) {
		uint64_t bits = table_mix(++*seed);

		memcpy(bytes + at, &bits, MIN(count - at, 8));
	}
}

static void edit(uint8_t *block, unsigned runs, size_t run_bytes, uint64_t *seed)
{
	while (runs--)
		scramble(block + table_mix(++*seed) % (BLOCK - run_bytes + 1), run_bytes, seed);
}

static void patches_restore_the_block_and_keep_to_their_limit(void **state)
{
	uint8_t from[BLOCK], to[BLOCK], patch[2 * BLOCK];
	uint64_t seed = 0;

	(void)state;
	for (unsigned round = 0; round < 5000; round++) {
		unsigned runs = round % 40;
		size_t run_bytes = 1 + table_mix(round) % (round % 7 ? 12 : 600);

		scramble(from, BLOCK, &seed);
		memcpy(to, from, BLOCK);
		edit(to, runs, run_bytes, &seed);

		size_t bytes = patch_make(patch, sizeof(patch), from, to, BLOCK);

		assert_in_range(bytes, 1, 1 + runs * (run_bytes + 3 * (1 + run_bytes / 250)));
		assert_int_equal(patch_make(patch, bytes - 1, from, to, BLOCK), 0);
		assert_int_equal(patch_make(patch, bytes, from, to, BLOCK), bytes);
		patch_apply(from, patch);
		assert_memory_equal(from, to, BLOCK);
	}
}

static void the_papers_example_makes_ad_the_most_popular(void **state)
{
	enum { A = 1, B, C, D };
	const struct signature blocks[] = {
		{ { A, B } }, { { C, D } }, { { A, D } }, { { B, D } }
	};
	const unsigned popularity[] = { 3, 4, 5, 4 };
	struct heatmap heatmap;
	struct arena arena;

	(void)state;
	assert_true(arena_init(&arena, BLOCK, 16) && heatmap_init(&heatmap, &arena));
	heatmap_fit(&heatmap, 4);
	for (size_t i = 0; i < 4; i++)
		heatmap_count(&heatmap, &blocks[i]);
	for (size_t i = 0; i < 4; i++)
		assert_int_equal(heatmap_popularity(&heatmap, &blocks[i]), popularity[i]);
	heatmap_destroy(&heatmap);
	arena_destroy(&arena);
}

static void start(struct rig *rig, uint64_t size_bytes, size_t volumes, uint64_t blocks)
{
	rig_init(rig, (struct cache_config){ .size_bytes = size_bytes, .delta = true },
		 (struct nic_config){ .size_bytes = 1 << 20 });
	while (volumes--)
		rig_add_volume(rig, (struct cache_volume_config){ 0 }, blocks, 0, 0);
}

static uint32_t content_of(const struct rig *rig, uint64_t block)
{
	return address_find(nic_cache_volume(rig->volumes[0]), block)->content;
}

/* The same four blocks, with a letter for each half. Halves differ only where they are sampled. */
static void the_most_popular_block_becomes_the_reference(void **state)
{
	const char *const blocks[] = { "AB", "CD", "AD", "BD" };
	struct rig rig;

	(void)state;
	start(&rig, 0, 1, 64);
	for (size_t i = 0; i < 4; i++) {
		uint8_t *block = rig.stores[0].visible + i * 8 * BLOCK;

		memset(block, 'x', BLOCK);
		for (size_t part = 0; part < SIGNATURE_PARTS; part++)
			block[part * BLOCK / SIGNATURE_PARTS] = blocks[i][part / 4];
		rig_read(&rig, 0, i * 8, 1);
	}
	assert_int_equal(delta_reference(rig.cache, content_of(&rig, 16)), content_of(&rig, 16));
	assert_int_equal(delta_reference(rig.cache, content_of(&rig, 24)), content_of(&rig, 16));
	assert_int_equal(delta_dependants(rig.cache, content_of(&rig, 16)), 2);
	rig_destroy(&rig);
}

/* `shift` moves each copy's blocks, so that only the index of signatures can find them. */
static void check_near_copies(uint64_t shift)
{
	enum { BLOCKS = 1024, COPIES = 8 };
	uint64_t edits = UINT64_C(1) << 40, hits = 0;
	struct rig rig;

	start(&rig, 2 * BLOCKS * BLOCK, COPIES, BLOCKS);
	for (size_t copy = 0; copy < COPIES; copy++) {
		for (uint64_t block = 0, seed = 0; block < BLOCKS; block++) {
			uint8_t *bytes =
				rig.stores[copy].visible + (block + copy * shift) % BLOCKS * BLOCK;

			scramble(bytes, BLOCK, &seed);
			edit(bytes, 3, 8, &edits);
		}
	}
	for (size_t i = 0; i < 2 * (size_t)COPIES; i++)
		rig_read_all(&rig, i % COPIES);
	for (size_t copy = 0; copy < COPIES; copy++)
		hits += rig_counters(&rig, copy)->read_hits;
	assert_int_equal(hits, COPIES * BLOCKS);
	assert_in_range(cache_gauges(rig.cache).deltas, 6 * BLOCKS, 7 * BLOCKS);
	assert_in_range(cache_gauges(rig.cache).delta_bytes, 1, 7 * BLOCKS * 100);
	rig_destroy(&rig);
}

static void near_copies_fit_in_a_quarter_of_their_size(void **state)
{
	(void)state;
	check_near_copies(0);
	check_near_copies(100);
}

static void unlike_data_soon_stops_being_searched(void **state)
{
	uint64_t seed = 0;
	struct rig rig;

	(void)state;
	start(&rig, 0, 1, 8192);
	scramble(rig.stores[0].visible, 8192 * (size_t)BLOCK, &seed);
	rig_read_all(&rig, 0);
	assert_in_range(rig_counters(&rig, 0)->delta_searches, 1, 8192 / 10);
	assert_int_equal(rig_counters(&rig, 0)->deltas_made, 0);
	rig_destroy(&rig);
}

static void a_popular_block_outlasts_others_of_its_age(void **state)
{
	uint64_t seed = 0;
	struct rig rig;

	(void)state;
	start(&rig, 1 << 20, 1, 1024);
	scramble(rig.stores[0].visible, 1024 * (size_t)BLOCK, &seed);
	for (uint64_t block = 1000; block > 700; block -= 2)
		rig_read(&rig, 0, block, 1);
	for (int i = 0; i < 2000; i++)
		rig_read(&rig, 0, 0, 1);
	rig_read(&rig, 0, 2, 1);
	for (uint64_t block = 700; block > 100; block -= 2)
		rig_read(&rig, 0, block, 1);
	assert_non_null(address_find(nic_cache_volume(rig.volumes[0]), 0));
	assert_null(address_find(nic_cache_volume(rig.volumes[0]), 2));
	rig_destroy(&rig);
}

static void ignore(struct cache_request *request)
{
	(void)request;
}

/* The store completes all but flushes. False if the request has to wait for one. */
static bool ends_unflushed(struct rig *rig, struct cache_request *request)
{
	struct memory_store *store = rig->stores;

	request->done = ignore;
	cache_submit(nic_cache_volume(rig->volumes[0]), request);
	for (size_t i = 0; cache_run(rig->cache) || i < store->pending_count;) {
		if (i < store->pending_count && store->pending[i]->op != STORE_FLUSH) {
			memory_store_complete(store, i, 0, 0);
			i = 0;
		} else if (i < store->pending_count) {
			i++;
		}
	}
	return !request->block_count;
}

/* Each write leaves a delta that is whole until it is durable, and pins the old block too. */
static void check_small_edits(bool write_back)
{
	enum { BLOCKS = 1024, SIZE_BYTES = 4 << 20 };
	uint8_t data[512];
	uint64_t seed = 0, block = 0;
	struct cache_request write;
	struct rig rig;

	start(&rig, SIZE_BYTES, 0, 0);
	rig_add_volume(&rig, (struct cache_volume_config){ .write_back = write_back }, BLOCKS, 0,
		       0);
	scramble(rig.stores[0].visible, BLOCKS * (size_t)BLOCK, &seed);
	do {
		/* A write of part of a block loads the rest first. */
		write = (struct cache_request){ .op = CACHE_WRITE,
						.offset_bytes = block++ * BLOCK,
						.length_bytes = sizeof(data),
						.data = data };
		scramble(data, sizeof(data), &seed);
	} while (ends_unflushed(&rig, &write) && block < BLOCKS);

	struct cache_gauges gauges = cache_gauges(rig.cache);

	assert_in_range(gauges.deltas, BLOCKS / 4, BLOCKS);
	assert_in_range(gauges.data_bytes + gauges.metadata_bytes, 0, SIZE_BYTES);
	memory_store_settle(rig.stores, 1, rig.cache);
	rig_destroy(&rig);
}

static void deltas_that_are_not_durable_keep_to_the_size(void **state)
{
	(void)state;
	check_small_edits(true);
	check_small_edits(false);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(patches_restore_the_block_and_keep_to_their_limit),
		cmocka_unit_test(the_papers_example_makes_ad_the_most_popular),
		cmocka_unit_test(the_most_popular_block_becomes_the_reference),
		cmocka_unit_test(near_copies_fit_in_a_quarter_of_their_size),
		cmocka_unit_test(unlike_data_soon_stops_being_searched),
		cmocka_unit_test(a_popular_block_outlasts_others_of_its_age),
		cmocka_unit_test(deltas_that_are_not_durable_keep_to_the_size),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
