/* Sequences that remembered maps must survive, and that the random simulation seldom finds. */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <string.h>

#include <cmocka.h>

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

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(what_a_failed_write_left_is_not_learned),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
