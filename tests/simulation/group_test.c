/* Small objects kept as units, and the object-indexed pool. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "cache/core.h"
#include "tests/simulation/rig.h"

enum { GROUP_BYTES = 256 << 10, FILES = 512, FILE_SPACING = 40 };

static void start(struct rig *rig, uint64_t size_bytes, uint64_t group_bytes)
{
	rig_init(rig, (struct cache_config){ .size_bytes = size_bytes, .group_bytes = group_bytes },
		 (struct nic_config){ 0 });
}

/* Three files of three blocks are read whole, then in part, through a cache of six blocks. */
static struct cache_counters read_example_file(uint64_t group_bytes, uint64_t file)
{
	enum { A = 10, B = 20, C = 30 };
	const uint64_t history[][2] = { { B, 3 }, { C, 3 }, { A, 3 },	 { A, 2 },
					{ C, 1 }, { B, 2 }, { C + 1, 1 } };
	struct rig rig;

	start(&rig, 0, group_bytes);
	rig.cache->content_limit = 6;
	rig_add_volume(&rig, (struct cache_volume_config){ 0 }, 64, 1, 1);
	for (size_t i = 0; i < ARRAY_SIZE(history); i++)
		rig_read(&rig, 0, history[i][0], history[i][1]);

	struct cache_counters counters = *rig_counters(&rig, 0);

	rig_read(&rig, 0, file ? B : A, 3);
	counters.read_hits = rig_counters(&rig, 0)->read_hits +
			     rig_counters(&rig, 0)->readahead_hits - counters.read_hits -
			     counters.readahead_hits;
	counters.backend_reads = rig_counters(&rig, 0)->backend_reads - counters.backend_reads;
	rig_destroy(&rig);
	return counters;
}

static void the_papers_example_hits_less_but_waits_less(void **state)
{
	struct cache_counters a = read_example_file(0, 0), b = read_example_file(0, 1);

	(void)state;
	assert_int_equal(a.read_hits + b.read_hits, 4);
	assert_int_equal(a.backend_reads + b.backend_reads, 2);
	a = read_example_file(GROUP_BYTES, 0);
	b = read_example_file(GROUP_BYTES, 1);
	assert_int_equal(a.read_hits + b.read_hits, 3);
	assert_int_equal(a.backend_reads + b.backend_reads, 1);
}

static uint64_t file_blocks(uint64_t file)
{
	return 2 + table_mix(file) % 31;
}

/* Files of 8 to 128 KiB, some far more popular than others, are read `piece` blocks at a time. */
static uint64_t waits_for_small_files(uint64_t group_bytes, uint64_t piece)
{
	struct rig rig;

	start(&rig, 16 << 20, group_bytes);
	rig_add_volume(&rig, (struct cache_volume_config){ 0 }, (uint64_t)FILES * FILE_SPACING, 1,
		       1);
	for (uint64_t i = 1; i <= 5000; i++) {
		uint64_t file = table_mix(i << 20) % FILES * (table_mix(i << 40) % FILES) / FILES;

		for (uint64_t at = 0; at < file_blocks(file); at += piece)
			rig_read(&rig, 0, file * FILE_SPACING + at,
				 MIN(piece, file_blocks(file) - at));
	}

	uint64_t waits =
		rig_counters(&rig, 0)->read_requests - rig_counters(&rig, 0)->read_request_hits;

	rig_destroy(&rig);
	return waits;
}

static void fewer_requests_wait_for_the_disk(void **state)
{
	(void)state;
	for (uint64_t piece = 4; piece <= 32; piece *= 8) {
		uint64_t without = waits_for_small_files(0, piece);
		uint64_t with = waits_for_small_files(GROUP_BYTES, piece);

		print_message("%d KiB requests that wait: %d without groups, %d with\n",
			      (int)piece * 4, (int)without, (int)with);
		assert_in_range(with, 1, piece == 4 ? without * 8 / 10 : without * 101 / 100);
	}
}

static uint64_t lookups_for_copies(uint64_t group_bytes)
{
	uint64_t lookups = 0;
	struct rig rig;

	start(&rig, 64 << 20, group_bytes);
	for (size_t copy = 0; copy < RIG_VOLUMES; copy++) {
		rig_add_volume(&rig, (struct cache_volume_config){ 0 }, (uint64_t)64 * FILE_SPACING,
			       1, 1);
		for (uint64_t file = 0; file < 64; file++)
			rig_read(&rig, copy, file * FILE_SPACING, file_blocks(file));
		lookups += rig_counters(&rig, copy)->content_lookups;
	}
	rig_destroy(&rig);
	return lookups;
}

static void duplicate_files_are_looked_up_whole(void **state)
{
	uint64_t without = lookups_for_copies(0), with = lookups_for_copies(GROUP_BYTES);

	(void)state;
	print_message("content lookups: %d without groups, %d with\n", (int)without, (int)with);
	assert_in_range(with, 1, without / 5);
}

static void a_long_run_goes_block_by_block(void **state)
{
	struct rig rig;

	(void)state;
	start(&rig, 1 << 20, GROUP_BYTES);
	rig_add_volume(&rig, (struct cache_volume_config){ 0 }, 2048, 1, 1);
	rig_read_all(&rig, 0);
	assert_int_equal(rig_counters(&rig, 0)->group_evictions, 0);
	rig_destroy(&rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_papers_example_hits_less_but_waits_less),
		cmocka_unit_test(fewer_requests_wait_for_the_disk),
		cmocka_unit_test(duplicate_files_are_looked_up_whole),
		cmocka_unit_test(a_long_run_goes_block_by_block),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
