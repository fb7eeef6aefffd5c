/* Sequences that remembered maps must survive, and that the random simulation seldom finds. */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <string.h>

#include <cmocka.h>

#include "cache/directory.h"
#include "cache/reclaim.h"
#include "cache/remember.h"
#include "tests/simulation/rig.h"

static void ignore(struct cache_request *request)
{
	(void)request;
}

/* Submits it, and fails the store request that it leads to. */
static void fail_at_store(struct rig *rig, struct cache_request request, uint64_t luck)
{
	request.done = ignore;
	cache_submit(nic_cache_volume(rig->volumes[0]), &request);
	while (cache_run(rig->cache))
		;
	assert_int_equal(rig->stores->pending_count, 1);
	memory_store_complete(rig->stores, 0, -EIO, luck);
	memory_store_settle(rig->stores, 1, rig->cache);
	assert_int_equal(request.error, -EIO);
}

static void what_a_failed_write_left_is_not_learned(void **state)
{
	char data[RIG_BLOCK_BYTES];
	struct memory_store map_store;
	struct cache_map map = { .store = &map_store.store };
	struct rig rig;

	(void)state;
	memset(data, 7, sizeof(data));
	memory_store_init(&map_store, 2 * CACHE_MAP_HEADER_BYTES);
	rig_init(&rig, (struct cache_config){ 0 }, (struct nic_config){ 0 });
	rig_add_volume(&rig, (struct cache_volume_config){ 0 }, 4, 1, 1);
	assert_true(cache_attach_map(nic_cache_volume(rig.volumes[0]), &map));

	/* The bytes land and are read, and then a failed flush takes them back. */
	fail_at_store(&rig,
		      (struct cache_request){
			      .op = CACHE_WRITE, .length_bytes = sizeof(data), .data = data },
		      UINT64_MAX);
	rig_read(&rig, 0, 0, 1);
	fail_at_store(&rig, (struct cache_request){ .op = CACHE_FLUSH }, 0);
	reclaim_for(rig.cache, rig.cache->frame_limit);
	rig_read(&rig, 0, 0, 1);
	assert_int_equal(rig_counters(&rig, 0)->backend_reads, 2);
	assert_int_equal(rig_counters(&rig, 0)->map_mismatches, 0);
	rig_destroy(&rig);
	memory_store_destroy(&map_store);
}

/* Scratch lies at the head, and all else far from it. */
static uint64_t locate(const struct cache_site *site, uint64_t offset_bytes)
{
	return offset_bytes + (site->scratch ? UINT64_C(1) << 40 : 0);
}

static void a_stale_hint_leads_across_no_scratch_area(void **state)
{
	enum { AREA_BLOCKS = 8 };
	struct memory_store map_store, copies;
	struct cache_map map = { .store = &map_store.store };
	struct cache_spindle spindle = { 0 };
	struct cache_scratch scratch = { .store = &copies.store,
					 .site = { .spindle = &spindle, .locate = locate },
					 .areas = 2 };
	struct cache_site site = { .spindle = &spindle, .locate = locate, .scratch = &scratch };
	struct rig rig;

	(void)state;
	memory_store_init(&map_store, 2 * CACHE_MAP_HEADER_BYTES);
	memory_store_init(&copies, 2 * (uint64_t)AREA_BLOCKS * RIG_BLOCK_BYTES);
	rig_init(&rig, (struct cache_config){ 0 }, (struct nic_config){ 0 });
	rig_add_volume(&rig, (struct cache_volume_config){ 0 }, 4, 1, 1);

	struct cache_volume *volume = nic_cache_volume(rig.volumes[0]);

	assert_true(cache_attach_map(volume, &map) && cache_attach_site(volume, &site));
	while (cache_run(rig.cache))
		;
	rig_read(&rig, 0, 0, 2);

	/* As a removed volume would leave them, whose id the scratch has now. */
	for (uint64_t block = 0; block < 2; block++) {
		struct digest digest =
			digest_of_bytes(volume, rig.stores[0].visible + block * RIG_BLOCK_BYTES);

		directory_add(scratch.volume, AREA_BLOCKS - 1 + block, &digest, 0);
	}
	for (uint64_t block = 0; block < 2; block++)
		address_remove(rig.cache, address_find(volume, block), false);
	spindle.head_bytes = 0;
	rig_read(&rig, 0, 0, 2);
	assert_int_equal(rig_counters(&rig, 0)->backend_reads, 2);
	rig_destroy(&rig);
	memory_store_destroy(&copies);
	memory_store_destroy(&map_store);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(what_a_failed_write_left_is_not_learned),
		cmocka_unit_test(a_stale_hint_leads_across_no_scratch_area),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
