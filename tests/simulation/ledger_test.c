/* The PCI ledger against counts worked out from SLAP's rules, step by step. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "nicsim/history.h"
#include "tests/simulation/rig.h"

enum { HEADERS = RIG_HEADER_BYTES, BLOCK = RIG_BLOCK_BYTES, FULL = HEADERS + BLOCK };

static void start(struct rig *rig, enum nic_placement placement, enum cache_index index,
		  uint64_t slots)
{
	rig_init(rig, (struct cache_config){ .size_bytes = 1 << 20 },
		 (struct nic_config){ slots * BLOCK, placement, index, .mov_threshold = 2 });
	rig_add_volume(rig, (struct cache_volume_config){ 0 }, 1024, 1, 1);
	rig_add_volume(rig, (struct cache_volume_config){ 0 }, 1024, 1, 1);
}

#define READ_COSTS(volume, block, bytes) \
	assert_int_equal(rig_read(&rig, volume, block, 1).pci_bytes, bytes)
#define WRITE_COSTS(volume, block, number, bytes) \
	assert_int_equal(rig_write(&rig, volume, block, number).pci_bytes, bytes)

/* The comments give the block's reads and writes so far, and the branch. */
static void every_branch_of_slap(void **state)
{
	struct rig rig;

	(void)state;
	start(&rig, NIC_PLACEMENT_SLAP, CACHE_INDEX_ADDRESS, 4);
	READ_COSTS(0, 0, FULL);		       /* 1, 0: host miss */
	READ_COSTS(0, 0, FULL);		       /* 2, 0: host hit, moved in */
	WRITE_COSTS(0, 0, 5001, FULL);	       /* 2, 1: not past the threshold, invalidated */
	READ_COSTS(0, 0, FULL);		       /* 3, 1: host hit, moved in */
	READ_COSTS(0, 0, HEADERS);	       /* 4, 1: NIC hit */
	WRITE_COSTS(0, 0, 5002, FULL + BLOCK); /* 4, 2: updated */
	WRITE_COSTS(0, 0, 5003, FULL + BLOCK); /* 4, 3: updated after a write */
	READ_COSTS(0, 0, HEADERS);	       /* 5, 3: NIC hit on the new bytes */
	WRITE_COSTS(0, 0, 5004, FULL + BLOCK); /* 5, 4: updated */
	WRITE_COSTS(0, 0, 5005, FULL);	       /* 5, 5: no longer hot, invalidated */
	WRITE_COSTS(0, 1, 5006, FULL);	       /* 0, 1: write miss */
	READ_COSTS(0, 1, FULL);		       /* 1, 1: host hit, not moved */
	READ_COSTS(0, 1, FULL);		       /* 2, 1: host hit, moved in */
	/* Block 0 is a host hit and moves in; block 1 is a NIC hit. */
	assert_int_equal(rig_read(&rig, 0, 0, 2).pci_bytes, FULL);
	rig_run(&rig, 0, CACHE_DISCARD, 1, 1); /* invalidated */
	READ_COSTS(0, 1, FULL);		       /* 1, 0: host miss */

	const struct nic_counters expected = {
		.nic_read_hits = 3,
		.host_read_hits = 5,
		.host_read_misses = 2,
		.host_write_hits = 5,
		.host_write_misses = 1,
		.nic_moves = 4,
		.nic_updates = 3,
		.nic_invalidations = 3,
		.reads_after_read = 4,
		.reads_after_write = 4,
		.writes_after_read = 3,
		.writes_after_write = 2,
		.pci_baseline_bytes = 16 * HEADERS + 16 * BLOCK,
		.pci_bytes = 16 * HEADERS + (16 - 3 + 3) * BLOCK,
	};

#define COMPARE(name, meaning) \
	assert_int_equal(nic_volume_counters(rig.volumes[0])->name, expected.name);
	NIC_COUNTERS(COMPARE)
	assert_int_equal(nic_volume_counters(rig.volumes[1])->pci_baseline_bytes, 0);
	rig_destroy(&rig);
}

static void clones_share_a_slot_that_silent_writes_leave_alone(void **state)
{
	struct rig rig;

	(void)state;
	start(&rig, NIC_PLACEMENT_SLAP, CACHE_INDEX_CONTENT, 1);
	READ_COSTS(0, 7, FULL);
	READ_COSTS(0, 7, FULL);
	READ_COSTS(1, 7, FULL); /* a first read must go to the store */
	READ_COSTS(1, 7, HEADERS);
	WRITE_COSTS(0, 7, 8, FULL);
	READ_COSTS(0, 7, HEADERS);
	WRITE_COSTS(1, 7, 5000, FULL);
	READ_COSTS(0, 7, HEADERS); /* the other clone's change does not concern this one */
	READ_COSTS(1, 7, FULL);
	rig_destroy(&rig);
}

static void lru_admits_every_read_and_never_updates(void **state)
{
	struct rig rig;

	(void)state;
	start(&rig, NIC_PLACEMENT_LRU, CACHE_INDEX_ADDRESS, 2);
	READ_COSTS(0, 0, FULL);
	READ_COSTS(0, 5, FULL);
	READ_COSTS(0, 0, HEADERS);
	READ_COSTS(0, 9, FULL); /* takes the slot of block 5 */
	READ_COSTS(0, 0, HEADERS);
	READ_COSTS(0, 5, FULL);
	WRITE_COSTS(0, 0, 5000, FULL);
	READ_COSTS(0, 0, FULL);
	rig_destroy(&rig);
}

static void leaving_the_host_cache_leaves_the_tier(void **state)
{
	(void)state;
	for (enum cache_index index = CACHE_INDEX_CONTENT; index <= CACHE_INDEX_ADDRESS; index++) {
		struct rig rig;

		start(&rig, NIC_PLACEMENT_SLAP, index, 1024);
		READ_COSTS(0, 0, FULL);
		READ_COSTS(0, 0, FULL);
		READ_COSTS(0, 0, HEADERS);
		for (uint64_t block = 1; block < 1024; block++)
			READ_COSTS(0, block, FULL);
		READ_COSTS(0, 0, FULL);
		READ_COSTS(0, 0, FULL);
		assert_int_equal(nic_volume_counters(rig.volumes[0])->nic_invalidations, 0);
		rig_destroy(&rig);
	}
}

static void without_a_tier_the_ledger_still_counts(void **state)
{
	struct rig rig;

	(void)state;
	start(&rig, NIC_PLACEMENT_SLAP, CACHE_INDEX_CONTENT, 0);
	for (int i = 0; i < 5; i++)
		READ_COSTS(0, 0, FULL);
	WRITE_COSTS(0, 0, 5000, FULL);
	assert_int_equal(nic_volume_counters(rig.volumes[0])->pci_baseline_bytes, 6 * FULL);
	rig_destroy(&rig);
}

static void full_counts_keep_their_order(void **state)
{
	uint16_t packed = 0;
	struct history history;

	(void)state;
	for (int i = 0; i < 1000; i++)
		history = history_record(&packed, i % 3 == 0);
	assert_true(history.reads > history.writes && history.reads > NIC_MAX_THRESHOLD);
	for (int i = 0; i < 200; i++)
		history = history_record(&packed, true);
	assert_true(history.reads < history.writes);
	assert_int_equal(history.state, HISTORY_WRITE_WRITE);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_branch_of_slap),
		cmocka_unit_test(clones_share_a_slot_that_silent_writes_leave_alone),
		cmocka_unit_test(lru_admits_every_read_and_never_updates),
		cmocka_unit_test(leaving_the_host_cache_leaves_the_tier),
		cmocka_unit_test(without_a_tier_the_ledger_still_counts),
		cmocka_unit_test(full_counts_keep_their_order),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
