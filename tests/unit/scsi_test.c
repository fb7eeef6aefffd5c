/* What only a store and a state file under the test's control can show: failures and timing. */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "target/scsi/field.h"
#include "tests/unit/scsi_rig.h"

#include <cmocka.h>

#define CDB(...) ((const uint8_t[SCSI_CDB_BYTES]){ __VA_ARGS__ })

enum { LUN_BYTES = 2 << 20, LUN_SECTORS = LUN_BYTES / SECTOR_BYTES, THROUGH = 0, BACK = 1 };
enum { READ = 0x88, WRITE = 0x8a, VERIFY = 0x8f, SYNC = 0x91, WRITE_SAME = 0x93, FUA = 0x08 };
enum { REGISTER = 0, RESERVE = 1, PREEMPT = 4, PREEMPT_AND_ABORT = 5, WRITE_EXCLUSIVE = 1 };

static const uint8_t pattern[SECTOR_BYTES] = { 1, 2, 3 };

static int set_up(void **state)
{
	*state = rig_create(LUN_BYTES);
	return 0;
}

static int tear_down(void **state)
{
	rig_destroy(*state);
	return 0;
}

/* A write carries one sector of the pattern. */
static struct rig_task *start_range(struct rig_host *host, unsigned lun, uint8_t opcode,
				    uint8_t flags, uint32_t sectors)
{
	uint8_t cdb[SCSI_CDB_BYTES] = { opcode, flags };

	field_store(cdb + 10, 4, sectors);
	return rig_start(host, lun, cdb, pattern,
			 opcode == WRITE || opcode == WRITE_SAME ? sizeof(pattern) : 0);
}

static struct rig_task *start_reserve(struct rig_host *host, unsigned lun, uint8_t action,
				      uint8_t key, uint8_t action_key, bool aptpl)
{
	const uint8_t list[24] = { [7] = key, [15] = action_key, [20] = aptpl };

	return rig_start(host, lun, CDB(0x5f, action, WRITE_EXCLUSIVE, [8] = sizeof(list)), list,
			 sizeof(list));
}

/* All of the other LUN onto `to`, sent to the other LUN. */
static struct rig_task *start_copy(struct rig_host *host, unsigned to)
{
	enum { FIRST = 16, SECOND = 48, SEGMENT = 80 };
	uint8_t list[108] = { 7, [3] = 64, [11] = 28, [SEGMENT] = 2, 0, 0, 24, 0, 0, 0, 1 };

	for (unsigned i = 0; i < 2; i++) {
		uint8_t *device = list + (i == to ? SECOND : FIRST);

		memcpy(device, (uint8_t[]){ 0xe4, 0, 0, 0, 1, 3, 0, RIG_NAA_BYTES }, 8);
		memcpy(device + 8, host->rig->luns[i].naa, RIG_NAA_BYTES);
	}
	field_store(list + SEGMENT + 10, 2, LUN_SECTORS);
	return rig_start(host, !to, CDB(0x83, [13] = sizeof(list)), list, sizeof(list));
}

static uint32_t finish(struct rig_task *task)
{
	rig_settle(task->host->rig);
	return rig_outcome(task);
}

static uint32_t finish_failing(struct rig_task *task, struct memory_store *store, int error)
{
	while (!task->done) {
		rig_turn(task->host->rig);
		if (store->pending_count)
			memory_store_complete(store, 0, error, 0);
	}
	return rig_outcome(task);
}

static void run_until_store_is_asked(struct rig *rig, unsigned lun)
{
	while (!rig->stores[lun].pending_count)
		rig_turn(rig);
}

static size_t sectors_written(const uint8_t *disk)
{
	size_t count = 0;

	for (size_t i = 0; i < LUN_SECTORS; i++)
		count += memcmp(disk + i * SECTOR_BYTES, pattern, SECTOR_BYTES) == 0;
	return count;
}

static void store_errors_have_their_sense(void **state)
{
	static const struct {
		uint8_t opcode;
		int error;
		uint32_t outcome;
	} cases[] = {
		{ READ, -EIO, 0x031100 },	   { VERIFY, -EIO, 0x031100 },
		{ WRITE, -EIO, 0x030c00 },	   { WRITE, -EILSEQ, 0x030c00 },
		{ WRITE, -ENOSPC, 0x072707 },	   { WRITE, -EDQUOT, 0x072707 },
		{ WRITE_SAME, -ENOSPC, 0x072707 }, { READ, -ENOMEM, SCSI_BUSY },
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct rig *rig = rig_create(LUN_BYTES);
		uint8_t sector[4096] = { 1 };
		struct rig_task *task = rig_start(rig->hosts, 2, CDB(cases[i].opcode, [13] = 1),
						  sector, sizeof(sector));

		assert_int_equal(finish_failing(task, &rig->stores[2], cases[i].error),
				 cases[i].outcome);
		assert_int_equal(task->scsi.data_in_bytes, 0);
		rig_destroy(rig);
	}
}

static void commands_that_promise_the_medium_flush(void **state)
{
	const uint8_t *const commands[] = {
		CDB(READ, FUA, [13] = 1), CDB(VERIFY, [13] = 1), CDB(SYNC), CDB(0x35), CDB(0x1b),
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		struct rig *rig = rig_create(LUN_BYTES);

		assert_int_equal(finish(start_range(rig->hosts, BACK, WRITE, 0, 1)), SCSI_GOOD);
		assert_int_equal(sectors_written(rig->stores[BACK].durable), 0);
		assert_int_equal(finish(rig_start(rig->hosts, BACK, commands[i], NULL, 0)),
				 SCSI_GOOD);
		assert_int_equal(sectors_written(rig->stores[BACK].durable), 1);
		rig_destroy(rig);
	}
}

static void forced_writes_are_durable(void **state)
{
	const uint8_t *const commands[] = {
		CDB(WRITE, FUA, [13] = 1), CDB(0x2a, FUA, [8] = 1), CDB(0xaa, FUA, [9] = 1),
		CDB(0x8b, FUA, [13] = 1),  CDB(0x2e, [8] = 1),	    CDB(0x89, FUA, [13] = 1),
	};
	uint8_t data[2 * SECTOR_BYTES] = { 0 };

	(void)state;
	memcpy(data + SECTOR_BYTES, pattern, SECTOR_BYTES);
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		struct rig *rig = rig_create(LUN_BYTES);
		size_t skip_bytes = commands[i][0] == 0x89 ? 0 : SECTOR_BYTES;

		assert_int_equal(finish(rig_start(rig->hosts, BACK, commands[i], data + skip_bytes,
						  sizeof(data) - skip_bytes)),
				 SCSI_GOOD);
		assert_int_equal(sectors_written(rig->stores[BACK].durable), 1);
		rig_destroy(rig);
	}
}

static void a_long_command_gives_the_loop_back(void **state)
{
	struct rig *rig = *state;

	assert_int_equal(finish(start_range(rig->hosts, BACK, WRITE_SAME, 0, LUN_SECTORS)), 0);
	assert_int_equal(finish(start_range(rig->hosts, BACK, SYNC, 0, 0)), SCSI_GOOD);

	/* All is cached, so only the SCSI layer can make it take more than one turn. */
	struct rig_task *task = start_range(rig->hosts, BACK, WRITE_SAME, 0, LUN_SECTORS);

	rig_turn(rig);
	assert_false(task->done);
	assert_int_equal(finish(task), SCSI_GOOD);
}

static void many_long_commands_wait_their_turn(void **state)
{
	struct rig *rig = *state;
	struct rig_task *tasks[200];

	for (size_t i = 0; i < ARRAY_SIZE(tasks); i++)
		tasks[i] = start_range(rig->hosts, THROUGH, WRITE_SAME, 0, 8 + i);
	rig_abort(tasks[199]);
	rig_settle(rig);
	for (size_t i = 0; i < 199; i++)
		assert_int_equal(rig_outcome(tasks[i]), SCSI_GOOD);
	assert_int_equal(sectors_written(rig->stores[THROUGH].visible), 8 + 198);
}

static void register_two(struct rig *rig, unsigned lun)
{
	assert_int_equal(finish(start_reserve(&rig->hosts[0], lun, REGISTER, 0, 1, false)), 0);
	assert_int_equal(finish(start_reserve(&rig->hosts[1], lun, REGISTER, 0, 2, false)), 0);
	assert_int_equal(finish(start_reserve(&rig->hosts[0], lun, RESERVE, 1, 0, false)), 0);
}

static void preempt_and_abort_stops_a_running_write(void **state)
{
	struct rig *rig = *state;

	register_two(rig, THROUGH);

	struct rig_task *task = start_range(rig->hosts, THROUGH, WRITE_SAME, 0, LUN_SECTORS);

	run_until_store_is_asked(rig, THROUGH);
	assert_int_equal(finish(start_reserve(&rig->hosts[1], THROUGH, PREEMPT_AND_ABORT, 2, 1, 0)),
			 SCSI_GOOD);
	assert_true(task->aborted);
	assert_int_equal(sectors_written(rig->stores[THROUGH].visible), (256 << 10) / SECTOR_BYTES);
	assert_int_equal(finish(start_range(rig->hosts, THROUGH, WRITE, 0, 1)), 0x062f00);
	assert_int_equal(finish(start_range(rig->hosts, THROUGH, WRITE, 0, 1)), 0x062a05);
	assert_int_equal(finish(start_range(rig->hosts, THROUGH, WRITE, 0, 1)),
			 SCSI_RESERVATION_CONFLICT);
}

static void plain_preempt_lets_a_running_write_finish(void **state)
{
	struct rig *rig = *state;

	register_two(rig, THROUGH);

	struct rig_task *task = start_range(rig->hosts, THROUGH, WRITE_SAME, 0, LUN_SECTORS);

	assert_int_equal(finish(start_reserve(&rig->hosts[1], THROUGH, PREEMPT, 2, 1, 0)), 0);
	assert_int_equal(rig_outcome(task), SCSI_GOOD);
}

static void fencing_stops_a_copy_sent_to_another_lun(void **state)
{
	struct rig *rig = *state;

	assert_int_equal(finish(start_range(rig->hosts, BACK, WRITE_SAME, 0, LUN_SECTORS)), 0);
	register_two(rig, THROUGH);

	struct rig_task *copy = start_copy(rig->hosts, THROUGH);

	run_until_store_is_asked(rig, THROUGH);
	assert_int_equal(rig_outcome(start_copy(rig->hosts, THROUGH)), 0x050016);
	assert_int_equal(finish(start_reserve(&rig->hosts[1], THROUGH, PREEMPT_AND_ABORT, 2, 1, 0)),
			 SCSI_GOOD);
	assert_int_equal(rig_outcome(copy), SCSI_RESERVATION_CONFLICT);
	assert_int_equal(sectors_written(rig->stores[THROUGH].visible), (256 << 10) / SECTOR_BYTES);
}

static unsigned key_count(struct rig *rig)
{
	struct rig_task *task = rig_start(&rig->hosts[2], 0, CDB(0x5e, [8] = 0xff), NULL, 0);

	assert_int_equal(rig_outcome(task), SCSI_GOOD);
	return task->scsi.data_in_bytes / 8 - 1;
}

static void a_change_counts_only_once_it_is_saved(void **state)
{
	struct rig *rig = *state;
	struct rig_task *first = start_reserve(&rig->hosts[0], 0, REGISTER, 0, 1, true);
	struct rig_task *second = start_reserve(&rig->hosts[1], 0, REGISTER, 0, 2, true);

	assert_false(first->done || second->done);
	assert_int_equal(key_count(rig), 0);
	assert_int_equal(rig_outcome(rig_start(&rig->hosts[2], 0, CDB(0x16), NULL, 0)),
			 SCSI_RESERVATION_CONFLICT);

	rig_finish_save(&rig->luns[0], -ENOSPC);
	assert_int_equal(rig_outcome(first), 0x044400);
	assert_int_equal(finish(second), SCSI_GOOD);
	assert_int_equal(key_count(rig), 1);
}

static size_t read_sample(uint8_t *data, size_t room_bytes)
{
	FILE *file = fopen(SAMPLE_PATH, "rb");

	assert_non_null(file);

	size_t size_bytes = fread(data, 1, room_bytes, file);

	fclose(file);
	return size_bytes;
}

/* In the sample host a holds a write exclusive reservation with key 1, and b has key 2. */
static void the_sample_is_read_and_written_alike(void **state)
{
	struct rig *rig = *state;
	uint8_t sample[1024];
	size_t size_bytes = read_sample(sample, sizeof(sample));

	assert_int_equal(scsi_lun_restore(rig->luns[0].lun, sample, size_bytes), 0);
	assert_int_equal(key_count(rig), 2);
	assert_int_equal(finish(start_range(&rig->hosts[0], 0, WRITE, 0, 1)), SCSI_GOOD);
	assert_int_equal(finish(start_range(&rig->hosts[1], 0, WRITE, 0, 1)),
			 SCSI_RESERVATION_CONFLICT);

	start_reserve(&rig->hosts[1], 0, REGISTER, 2, 2, true);
	assert_int_equal(rig->luns[0].save->size_bytes, size_bytes);
	assert_memory_equal(rig->luns[0].save->data, sample, size_bytes);
}

static void any_damage_to_saved_bytes_is_noticed(void **state)
{
	struct rig *rig = *state;
	uint8_t sample[1024];
	size_t size_bytes = read_sample(sample, sizeof(sample));

	for (size_t i = 0; i < size_bytes; i++) {
		bool in_version = i >= 8 && i < 12;

		assert_int_equal(scsi_lun_restore(rig->luns[0].lun, sample, i), -EBADMSG);
		sample[i] ^= 2;
		assert_int_equal(scsi_lun_restore(rig->luns[0].lun, sample, size_bytes),
				 in_version ? -EPROTONOSUPPORT : -EBADMSG);
		sample[i] ^= 2;
	}
	assert_int_equal(key_count(rig), 0);
}

static void registrations_have_a_limit(void **state)
{
	struct rig *rig = *state;
	struct rig_host *host = &rig->hosts[0];
	struct scsi_nexus *own = host->nexus;

	for (unsigned i = 0; i <= 256; i++) {
		struct scsi_nexus_config config = { .initiator_name = "iqn.2026-01.test:many",
						    .isid = { i >> 8, i & 0xff } };

		host->nexus = scsi_nexus_open(rig->target, &config);
		assert_int_equal(rig_outcome(rig_start(host, 0, CDB(0), NULL, 0)), 0x062900);
		assert_int_equal(finish(start_reserve(host, 0, REGISTER, 0, 1, i >= 255)),
				 i < 256 ? SCSI_GOOD : 0x055504);
		list_for_each(node, &host->tasks)
			rig_release(container_of(node, struct rig_task, link));
		scsi_nexus_close(host->nexus);
	}
	host->nexus = own;
	assert_int_equal(finish(rig_start(host, 0, CDB(0x5e, 3, [7] = 0xff), NULL, 0)), SCSI_GOOD);
}

#define WITH_RIG(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(store_errors_have_their_sense),
		cmocka_unit_test(commands_that_promise_the_medium_flush),
		cmocka_unit_test(forced_writes_are_durable),
		WITH_RIG(a_long_command_gives_the_loop_back),
		WITH_RIG(many_long_commands_wait_their_turn),
		WITH_RIG(preempt_and_abort_stops_a_running_write),
		WITH_RIG(plain_preempt_lets_a_running_write_finish),
		WITH_RIG(fencing_stops_a_copy_sent_to_another_lun),
		WITH_RIG(a_change_counts_only_once_it_is_saved),
		WITH_RIG(the_sample_is_read_and_written_alike),
		WITH_RIG(any_damage_to_saved_bytes_is_noticed),
		WITH_RIG(registrations_have_a_limit),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
