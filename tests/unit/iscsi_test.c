/* What needs a clock, a store that holds still, or thousands of connections. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "target/iscsi/connection.h"
#include "tests/unit/iscsi_rig.h"

enum { KIB = 1 << 10, MIB = 1 << 20, LUN_BYTES = 16 * MIB, READ_10 = 0x28, WRITE_10 = 0x2a };

static const char normal[] = RIG_IDENTITY "MaxRecvDataSegmentLength=262144";
static const char discovery[] = "InitiatorName=iqn.2026-01.test:peer\0SessionType=Discovery";

static int set_up(void **state)
{
	*state = iscsi_rig_create(rig_create(LUN_BYTES));
	return 0;
}

static int tear_down(void **state)
{
	struct rig *scsi = ((struct iscsi_rig *)*state)->scsi;

	iscsi_rig_destroy(*state);
	rig_destroy(scsi);
	return 0;
}

static struct pdu command(struct peer *peer, uint8_t opcode, uint32_t bytes)
{
	uint32_t sectors = bytes / SECTOR_BYTES, cmd_sn = peer->cmd_sn++;

	return (struct pdu){
		.opcode = PDU_SCSI_COMMAND,
		.flags = PDU_FINAL | PDU_SIMPLE | (opcode == WRITE_10 ? PDU_WRITE : PDU_READ),
		.task_tag = cmd_sn,
		.expected_bytes = htobe32(bytes),
		.cmd_sn = htobe32(cmd_sn),
		.cdb = { opcode, [7] = sectors >> 8, sectors & 0xff },
	};
}

/* Logged in, with the unit attention taken. */
static struct peer *session(struct iscsi_rig *rig)
{
	struct peer *peer = peer_connect(rig);

	assert_int_equal(peer_log_in(peer, normal, sizeof(normal)), PDU_LOGIN_OK);
	peer_send(peer, command(peer, READ_10, 0), NULL, 0);
	peer_read(peer, SIZE_MAX);
	peer->pdu_count = 0;
	return peer;
}

static void settle(struct peer *peer)
{
	size_t before;

	do {
		before = peer->pdu_count;
		rig_settle(peer->rig->scsi);
		iscsi_rig_turn(peer->rig);
		peer_read(peer, SIZE_MAX);
	} while (peer->pdu_count != before);
}

static void pass_ticks(struct iscsi_rig *rig, unsigned count)
{
	while (count--)
		iscsi_rig_tick(rig);
}

/* Stalled writes take the server's whole budget, and its reserve too if asked. */
static struct peer *exhaust_budget(struct iscsi_rig *rig, bool reserve_too)
{
	struct peer *first = NULL;

	for (uint32_t bytes = 16 * MIB; bytes >= SECTOR_BYTES;) {
		struct peer *hog = session(rig);

		peer_send(hog, command(hog, WRITE_10, bytes), NULL, 0);
		peer_read(hog, SIZE_MAX);
		first = first ?: hog;
		if (hog->pdu_count)
			continue;
		peer_disconnect(hog);
		bytes /= 2;
		if (bytes < ISCSI_RESERVE_SHARE_BYTES && !reserve_too)
			break;
	}
	return first;
}

static void only_logins_and_discovery_have_deadlines(void **state)
{
	struct iscsi_rig *rig = *state;
	struct peer *silent = session(rig), *slow = peer_connect(rig), *asker = peer_connect(rig);

	peer_log_in(asker, discovery, sizeof(discovery));
	for (unsigned i = 0; i < ISCSI_LOGIN_TICKS; i++) {
		assert_int_equal(peer_send_bytes(slow, "C", 1), 1);
		iscsi_rig_tick(rig);
	}
	assert_null(slow->connection);
	assert_non_null(strstr(rig->last_line, "time limit"));
	assert_non_null(asker->connection);
	pass_ticks(rig, ISCSI_DISCOVERY_IDLE_TICKS);
	assert_null(asker->connection);
	assert_non_null(silent->connection);
	assert_false(iscsi_server_tick(rig->server));
}

static void oldest_login_makes_way(void **state)
{
	struct peer *oldest = peer_connect(*state), *next = peer_connect(*state);

	for (unsigned i = 2; i < ISCSI_MAX_LOGINS; i++)
		peer_connect(*state);
	assert_non_null(oldest->connection);
	session(*state);
	assert_null(oldest->connection);
	assert_non_null(next->connection);
}

static void discovery_cannot_use_up_the_sessions(void **state)
{
	struct iscsi_rig *rig = *state;

	for (unsigned i = 0; i < 2 * ISCSI_MAX_DISCOVERY_SESSIONS; i++)
		assert_int_equal(peer_log_in(peer_connect(rig), discovery, sizeof(discovery)), 0);
	assert_int_equal(rig->server->session_count, ISCSI_MAX_DISCOVERY_SESSIONS);
}

static void session_past_the_limit_is_told_to_retry(void **state)
{
	struct peer *first = session(*state);

	for (unsigned i = 1; i < ISCSI_MAX_SESSIONS; i++)
		session(*state);
	assert_int_equal(peer_log_in(peer_connect(*state), normal, sizeof(normal)),
			 PDU_LOGIN_OUT_OF_RESOURCES);

	struct peer *successor = peer_connect(*state);

	successor->isid = first->isid;
	assert_int_equal(peer_log_in(successor, normal, sizeof(normal)), PDU_LOGIN_OK);
	assert_null(first->connection);
}

static void write_in_the_store_cannot_land_after_a_later_one(void **state)
{
	struct iscsi_rig *rig = *state;
	struct memory_store *store = &rig->scsi->stores[0];
	struct peer *old = session(rig), *new = session(rig);
	uint8_t data[4 * KIB];

	peer_send(old, command(old, WRITE_10, sizeof(data)), memset(data, 1, sizeof(data)),
		  sizeof(data));
	rig_turn(rig->scsi);
	assert_int_equal(store->pending_count, 1);
	peer_disconnect(old);
	peer_send(new, command(new, WRITE_10, sizeof(data)), memset(data, 2, sizeof(data)),
		  sizeof(data));
	for (rig_turn(rig->scsi); store->pending_count; rig_turn(rig->scsi))
		memory_store_complete(store, store->pending_count - 1, 0, 0);
	settle(new);
	assert_int_equal(new->last.status, SCSI_GOOD);
	assert_memory_equal(store->visible, data, sizeof(data));
}

static void aborted_read_sends_nothing(void **state)
{
	struct peer *peer = session(*state);
	struct pdu write = command(peer, WRITE_10, 4 * KIB), read = command(peer, READ_10, 4 * KIB);
	uint8_t data[4 * KIB] = { 1 };

	peer_send(peer, write, data, sizeof(data));
	peer_send(peer, read, NULL, 0);
	peer_send(peer,
		  (struct pdu){ .opcode = PDU_TASK_REQUEST | PDU_IMMEDIATE,
				.flags = PDU_FINAL | PDU_ABORT_TASK,
				.referenced_tag = read.task_tag },
		  NULL, 0);
	peer_read(peer, SIZE_MAX);
	assert_int_equal(peer->last.opcode, PDU_TASK_RESPONSE);
	assert_int_equal(peer->last.response, PDU_FUNCTION_COMPLETE);
	settle(peer);
	assert_int_equal(peer->pdu_count, 2);
	assert_int_equal(peer->last.task_tag, write.task_tag);
}

static void small_commands_pass_while_stalled_peers_are_dropped(void **state)
{
	struct iscsi_rig *rig = *state;
	struct peer *hog = exhaust_budget(rig, false), *large = session(rig), *small = session(rig);

	pass_ticks(rig, 10);
	assert_non_null(hog->connection);

	peer_send(large, command(large, READ_10, 16 * MIB), NULL, 0);
	peer_send(small, command(small, READ_10, 256 * KIB), NULL, 0);
	settle(small);
	settle(large);
	assert_true(small->last.flags & PDU_HAS_STATUS);
	assert_int_equal(large->pdu_count, 0);

	iscsi_rig_tick(rig);
	assert_null(hog->connection);
	settle(large);
	assert_int_equal(large->last.opcode, PDU_DATA_IN);
	assert_true(large->last.flags & PDU_HAS_STATUS);
}

static void slow_store_is_not_blamed_on_the_peer(void **state)
{
	struct iscsi_rig *rig = *state;
	struct peer *writer = session(rig), *waiter = session(rig);
	uint8_t data[4 * KIB] = { 1 };

	peer_send(writer, command(writer, WRITE_10, sizeof(data)), data, sizeof(data));
	exhaust_budget(rig, false);
	peer_send(waiter, command(waiter, READ_10, 16 * MIB), NULL, 0);
	pass_ticks(rig, 10);
	assert_non_null(writer->connection);
	assert_non_null(waiter->connection);
}

static void early_data_past_its_budget_waits_or_is_refused(void **state)
{
	enum { BYTES = 256 * KIB };
	struct iscsi_rig *rig = *state;
	struct peer *filler = session(rig), *patient = session(rig), *tangled = session(rig);
	struct peer *hog = exhaust_budget(rig, true);

	/* Each is too long to stay in a receive buffer. */
	for (unsigned i = 0; i < ISCSI_EARLY_BUDGET_BYTES / BYTES; i++)
		assert_true(peer_send(filler, command(filler, WRITE_10, BYTES), NULL, BYTES));
	assert_int_equal(rig->server->early_bytes, ISCSI_EARLY_BUDGET_BYTES);

	peer_send(tangled, command(tangled, WRITE_10, BYTES), NULL, 0);
	assert_true(peer_send(tangled, command(tangled, WRITE_10, BYTES), NULL, BYTES));
	peer_read(tangled, SIZE_MAX);
	assert_int_equal(tangled->last.opcode, PDU_SCSI_RESPONSE);
	assert_int_equal(tangled->last.status, SCSI_TASK_SET_FULL);
	/* The window stays where the first command left it. */
	assert_int_equal(be32toh(tangled->last.max_cmd_sn), ISCSI_COMMAND_WINDOW);

	size_t size_bytes;
	uint8_t *wire =
		peer_encode(patient, command(patient, WRITE_10, BYTES), NULL, BYTES, &size_bytes);
	size_t taken_bytes = peer_send_bytes(patient, wire, size_bytes);

	assert_true(taken_bytes < size_bytes);
	peer_disconnect(filler);
	peer_disconnect(hog);
	taken_bytes += peer_send_bytes(patient, wire + taken_bytes, size_bytes - taken_bytes);
	free(wire);
	assert_int_equal(taken_bytes, size_bytes);
	settle(patient);
	assert_int_equal(patient->last.opcode, PDU_SCSI_RESPONSE);
	assert_int_equal(patient->last.status, SCSI_GOOD);

	for (unsigned i = 0; i < ISCSI_COMMAND_WINDOW; i++) {
		peer_send(patient, command(patient, READ_10, 0), NULL, 0);
		peer_read(patient, SIZE_MAX);
	}
	assert_int_equal(be32toh(patient->last.max_cmd_sn),
			 patient->cmd_sn + ISCSI_COMMAND_WINDOW - 1);
}

static void receive_buffer_shrinks_when_the_peer_falls_quiet(void **state)
{
	struct iscsi_rig *rig = *state;
	struct peer *peer = session(rig);
	size_t idle_bytes = rig->server->chunk_bytes;

	peer_send(peer, command(peer, WRITE_10, 256 * KIB), NULL, 256 * KIB);
	settle(peer);
	assert_true(rig->server->chunk_bytes > idle_bytes);
	pass_ticks(rig, 2);
	assert_int_equal(rig->server->chunk_bytes, idle_bytes);
	assert_false(iscsi_server_tick(rig->server));
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(only_logins_and_discovery_have_deadlines),
		TEST(oldest_login_makes_way),
		TEST(discovery_cannot_use_up_the_sessions),
		TEST(session_past_the_limit_is_told_to_retry),
		TEST(write_in_the_store_cannot_land_after_a_later_one),
		TEST(aborted_read_sends_nothing),
		TEST(small_commands_pass_while_stalled_peers_are_dropped),
		TEST(slow_store_is_not_blamed_on_the_peer),
		TEST(early_data_past_its_budget_waits_or_is_refused),
		TEST(receive_buffer_shrinks_when_the_peer_falls_quiet),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
