/* Every command that a LUN knows, and REPORT SUPPORTED OPERATION CODES, which lists them. */
#include "target/scsi/command.h"

#include <string.h>

static command_step run_report_opcodes;

#define CDB(bits) .usage = bits, .cdb_bytes = sizeof(bits) - 1
#define ANY2 "\xff\xff"
#define ANY4 ANY2 ANY2
#define ANY8 ANY4 ANY4

/* The block commands of one size share a layout; `head` is their first two bytes. */
#define RANGE_6(head) CDB(head ANY2 "\xff\0"), .lba = { 1, 3 }, .length = { 4, 1 }
#define RANGE_10(head) CDB(head ANY4 "\0" ANY2 "\0"), .lba = { 2, 4 }, .length = { 7, 2 }
#define RANGE_12(head) CDB(head ANY4 ANY4 "\0\0"), .lba = { 2, 4 }, .length = { 6, 4 }
#define RANGE_16(head) CDB(head ANY8 ANY4 "\0\0"), .lba = { 2, 8 }, .length = { 10, 4 }

/* Bits of byte 1. */
enum {
	PROTECTION = 0xe0,
	WRITE_SAME_ANCHOR = 0x10,
	WRITE_SAME_STAMPS = 0x06, /* PBDATA and LBDATA */
	UNMAP_ANCHOR = 0x01,
	BYTE_CHECK_HIGH = 0x04,
	COMMAND_SUPPORT_DATA = 0x02,
	SAVE_PAGES = 0x01,
	THIRD_PARTY_OR_EXTENT = 0x13,
};

#define READS(checker, runner) \
	.access = ACCESS_READ, .flags = OP_RANGE, .check = checker, .run = runner
#define WRITES(checker, runner) \
	.access = ACCESS_WRITE, .flags = OP_RANGE | OP_WRITES, .check = checker, .run = runner
#define SYNCHRONIZE .access = ACCESS_WRITE, .flags = OP_RANGE, .run = run_synchronize_cache
#define WRITE_AND_VERIFY \
	.refused = PROTECTION | BYTE_CHECK_HIGH, WRITES(check_write, run_write_and_verify)
#define WRITE_SAME                                                     \
	.refused = PROTECTION | WRITE_SAME_ANCHOR | WRITE_SAME_STAMPS, \
	WRITES(check_write_same, run_write_same)
#define RESERVE_IN(action)                                                                  \
	.access = ACCESS_ANY, .flags = OP_SERVICE_ACTION | OP_REPLY, .run = run_reserve_in, \
	.length = { 7, 2 }, CDB("\x5e" action "\0\0\0\0\0" ANY2 "\0")
#define RESERVE_OUT(action_and_type)                                                              \
	.access = ACCESS_ANY, .flags = OP_SERVICE_ACTION | OP_PARAMETERS, .run = run_reserve_out, \
	.length = { 5, 4 }, CDB("\x5f" action_and_type "\0\0" ANY4 "\0")

/* Searched in order, so the commands that carry the load come first. */
static const struct opcode opcodes[] = {
	{ RANGE_10("\x28\x18"), .refused = PROTECTION, READS(check_read, run_read) },
	{ RANGE_10("\x2a\x18"), .refused = PROTECTION, WRITES(check_write, run_write) },
	{ RANGE_16("\x88\x18"), .refused = PROTECTION, READS(check_read, run_read) },
	{ RANGE_16("\x8a\x18"), .refused = PROTECTION, WRITES(check_write, run_write) },
	{ RANGE_12("\xa8\x18"), .refused = PROTECTION, READS(check_read, run_read) },
	{ RANGE_12("\xaa\x18"), .refused = PROTECTION, WRITES(check_write, run_write) },
	{ RANGE_6("\x08\x1f"), READS(check_read, run_read) },
	{ RANGE_6("\x0a\x1f"), WRITES(check_write, run_write) },
	{ RANGE_10("\x35\x02"), SYNCHRONIZE },
	{ RANGE_16("\x91\x02"), SYNCHRONIZE },
	{ RANGE_10("\x34\x02"), READS(NULL, run_prefetch) },
	{ RANGE_16("\x90\x02"), READS(NULL, run_prefetch) },
	{ RANGE_10("\x2f\x16"), .refused = PROTECTION, READS(check_verify, run_verify) },
	{ RANGE_12("\xaf\x16"), .refused = PROTECTION, READS(check_verify, run_verify) },
	{ RANGE_16("\x8f\x16"), .refused = PROTECTION, READS(check_verify, run_verify) },
	{ RANGE_10("\x2e\x12"), WRITE_AND_VERIFY },
	{ RANGE_12("\xae\x12"), WRITE_AND_VERIFY },
	{ RANGE_16("\x8e\x12"), WRITE_AND_VERIFY },
	{ RANGE_16("\x8b\x18"), .refused = PROTECTION, WRITES(check_write, run_orwrite) },
	{ CDB("\x89\x18" ANY8 "\0\0\0\xff\0\0"), .lba = { 2, 8 }, .length = { 13, 1 },
	  .refused = PROTECTION, WRITES(check_compare_and_write, run_compare_and_write) },

	{ RANGE_10("\x41\x08"), WRITE_SAME },
	{ RANGE_16("\x93\x09"), WRITE_SAME },
	{ CDB("\x42\0\0\0\0\0\0" ANY2 "\0"), .length = { 7, 2 }, .refused = UNMAP_ANCHOR,
	  .access = ACCESS_WRITE, .flags = OP_PARAMETERS | OP_WRITES, .run = run_unmap },
	{ RANGE_16("\x9e\x12"), .access = ACCESS_READ, .flags = OP_SERVICE_ACTION | OP_REPLY,
	  .run = run_get_lba_status },

	/* TEST UNIT READY */
	{ CDB("\x00\0\0\0\0\0"), .access = ACCESS_STATUS, .run = command_succeed },
	{ CDB("\x03\x01\0\0\xff\0"), .length = { 4, 1 }, .access = ACCESS_ANY,
	  .flags = OP_ALWAYS | OP_REPLY, .run = run_request_sense },
	{ CDB("\x12\x01\xff" ANY2 "\0"), .length = { 3, 2 }, .refused = COMMAND_SUPPORT_DATA,
	  .access = ACCESS_ANY, .flags = OP_ALWAYS | OP_REPLY, .run = run_inquiry },
	{ CDB("\xa0\0\xff\0\0\0" ANY4 "\0\0"), .length = { 6, 4 }, .access = ACCESS_ANY,
	  .flags = OP_ALWAYS | OP_REPLY, .run = run_report_luns },
	{ CDB("\x25\0\0\0\0\0\0\0\0\0"), .access = ACCESS_ANY, .flags = OP_REPLY,
	  .run = run_read_capacity_10 },
	{ CDB("\x9e\x10\0\0\0\0\0\0\0\0" ANY4 "\0\0"), .length = { 10, 4 }, .access = ACCESS_ANY,
	  .flags = OP_SERVICE_ACTION | OP_REPLY, .run = run_read_capacity_16 },
	{ CDB("\x1b\x01\0\0\xf7\0"), .access = ACCESS_ANY, .run = run_start_stop_unit },
	{ CDB("\x1e\0\0\0\x03\0"), .access = ACCESS_ANY, .run = run_prevent_allow },
	{ CDB("\x37\0\x1f\0\0\0\0" ANY2 "\0"), .length = { 7, 2 }, .access = ACCESS_READ,
	  .flags = OP_REPLY, .run = run_read_defect_data },
	{ CDB("\xb7\x1f\0\0\0\0" ANY4 "\0\0"), .length = { 6, 4 }, .access = ACCESS_READ,
	  .flags = OP_REPLY, .run = run_read_defect_data },
	{ CDB("\xa3\x0c\x87\xff" ANY2 ANY4 "\0\0"), .length = { 6, 4 }, .access = ACCESS_READ,
	  .flags = OP_SERVICE_ACTION | OP_REPLY, .run = run_report_opcodes },

	{ CDB("\x1a\x08" ANY2 "\xff\0"), .length = { 4, 1 }, .access = ACCESS_READ,
	  .flags = OP_REPLY, .run = run_mode_sense },
	{ CDB("\x5a\x18" ANY2 "\0\0\0" ANY2 "\0"), .length = { 7, 2 }, .access = ACCESS_READ,
	  .flags = OP_REPLY, .run = run_mode_sense },
	{ CDB("\x15\x10\0\0\xff\0"), .length = { 4, 1 }, .refused = SAVE_PAGES,
	  .access = ACCESS_WRITE, .flags = OP_PARAMETERS, .run = run_mode_select },
	{ CDB("\x55\x10\0\0\0\0\0" ANY2 "\0"), .length = { 7, 2 }, .refused = SAVE_PAGES,
	  .access = ACCESS_WRITE, .flags = OP_PARAMETERS, .run = run_mode_select },

	{ CDB("\x16\0\0\0\0\0"), .refused = THIRD_PARTY_OR_EXTENT, .access = ACCESS_ANY,
	  .run = run_reserve },
	{ CDB("\x56\0\0\0\0\0\0\0\0\0"), .refused = THIRD_PARTY_OR_EXTENT, .access = ACCESS_ANY,
	  .run = run_reserve },
	{ CDB("\x17\0\0\0\0\0"), .refused = THIRD_PARTY_OR_EXTENT, .access = ACCESS_ANY,
	  .run = run_release },
	{ CDB("\x57\0\0\0\0\0\0\0\0\0"), .refused = THIRD_PARTY_OR_EXTENT, .access = ACCESS_ANY,
	  .run = run_release },
	{ RESERVE_IN("\x00") },	     /* READ KEYS */
	{ RESERVE_IN("\x01") },	     /* READ RESERVATION */
	{ RESERVE_IN("\x02") },	     /* REPORT CAPABILITIES */
	{ RESERVE_IN("\x03") },	     /* READ FULL STATUS */
	{ RESERVE_OUT("\x00\0") },   /* REGISTER */
	{ RESERVE_OUT("\x01\xff") }, /* RESERVE */
	{ RESERVE_OUT("\x02\xff") }, /* RELEASE */
	{ RESERVE_OUT("\x03\0") },   /* CLEAR */
	{ RESERVE_OUT("\x04\xff") }, /* PREEMPT */
	{ RESERVE_OUT("\x05\xff") }, /* PREEMPT AND ABORT */
	{ RESERVE_OUT("\x06\0") },   /* REGISTER AND IGNORE EXISTING KEY */
	{ RESERVE_OUT("\x07\0") },   /* REGISTER AND MOVE */

	/* A copy checks write protection itself, on the LUNs that it writes. */
	{ CDB("\x83\x00\0\0\0\0\0\0\0\0" ANY4 "\0\0"), .length = { 10, 4 }, .access = ACCESS_WRITE,
	  .flags = OP_SERVICE_ACTION | OP_PARAMETERS, .run = run_extended_copy },
	{ CDB("\x84\x00\xff\0\0\0\0\0\0\0" ANY4 "\0\0"), .length = { 10, 4 }, .access = ACCESS_READ,
	  .flags = OP_SERVICE_ACTION | OP_REPLY, .run = run_copy_status },
	{ CDB("\x84\x03\0\0\0\0\0\0\0\0" ANY4 "\0\0"), .length = { 10, 4 }, .access = ACCESS_READ,
	  .flags = OP_SERVICE_ACTION | OP_REPLY, .run = run_copy_parameters },
};

/* The first entry with this opcode, whatever its service action. */
static const struct opcode *find_code(uint8_t code)
{
	for (size_t i = 0; i < ARRAY_SIZE(opcodes); i++)
		if (opcodes[i].usage[0] == code)
			return &opcodes[i];
	return NULL;
}

static const struct opcode *find_action(uint8_t code, uint64_t action)
{
	for (size_t i = 0; i < ARRAY_SIZE(opcodes); i++)
		if (opcodes[i].usage[0] == code && opcodes[i].usage[1] == action)
			return &opcodes[i];
	return NULL;
}

const struct opcode *opcode_find(const uint8_t *cdb, enum sense *refusal)
{
	const struct opcode *opcode = find_code(cdb[0]);

	if (!opcode) {
		*refusal = SENSE_INVALID_OPCODE;
	} else if (opcode->flags & OP_SERVICE_ACTION) {
		opcode = find_action(cdb[0], cdb[1] & SERVICE_ACTION_MASK);
		if (!opcode)
			*refusal = sense_cdb_field(1);
	}
	return opcode;
}

struct report_cdb {
	uint8_t opcode, service_action, options, asked_opcode, asked_action[2];
};

enum {
	WITH_TIMEOUTS = 0x80,
	REPORT_MASK = 0x07,
	REPORT_ALL = 0,
	REPORT_BY_OPCODE = 1,
	REPORT_BY_ACTION = 2,
	REPORT_BY_EITHER = 3,
};

/* Zero timeouts mean that none is recommended. */
static void add_timeouts(struct command *command)
{
	struct {
		uint8_t length[2], reserved[2], nominal_seconds[4], recommended_seconds[4];
	} *timeouts = reply_add(command, sizeof(*timeouts));

	reply_set_length(command, timeouts->length, timeouts->reserved);
}

static void report_all(struct command *command, bool with_timeouts)
{
	enum { HAS_ACTION = 0x01, HAS_TIMEOUTS = 0x02 };
	struct {
		uint8_t length[4];
	} *header = reply_add(command, sizeof(*header));

	for (size_t i = 0; i < ARRAY_SIZE(opcodes); i++) {
		struct {
			uint8_t opcode, reserved, action[2], reserved2, flags, cdb_bytes[2];
		} *entry = reply_add(command, sizeof(*entry));

		entry->opcode = opcodes[i].usage[0];
		field_set(entry->cdb_bytes, opcodes[i].cdb_bytes);
		if (opcodes[i].flags & OP_SERVICE_ACTION) {
			field_set(entry->action, opcodes[i].usage[1]);
			entry->flags = HAS_ACTION;
		}
		if (with_timeouts) {
			entry->flags |= HAS_TIMEOUTS;
			add_timeouts(command);
		}
	}
	reply_set_length(command, header->length, header + 1);
	reply_send(command);
}

static void report_one(struct command *command, const struct opcode *opcode, bool with_timeouts)
{
	enum { UNSUPPORTED = 0x01, SUPPORTED = 0x03, HAS_TIMEOUTS = 0x80 };
	struct {
		uint8_t reserved, support, cdb_bytes[2];
	} *header = reply_add(command, sizeof(*header));

	header->support = opcode ? SUPPORTED : UNSUPPORTED;
	if (opcode) {
		field_set(header->cdb_bytes, opcode->cdb_bytes);
		memcpy(reply_add(command, opcode->cdb_bytes), opcode->usage, opcode->cdb_bytes);
	}
	if (opcode && with_timeouts) {
		header->support |= HAS_TIMEOUTS;
		add_timeouts(command);
	}
	reply_send(command);
}

static void run_report_opcodes(struct command *command)
{
	const struct report_cdb *cdb = (const struct report_cdb *)command->task->cdb;
	const struct opcode *opcode = find_code(cdb->asked_opcode);
	bool has_actions = opcode && opcode->flags & OP_SERVICE_ACTION;
	bool with_timeouts = cdb->options & WITH_TIMEOUTS;
	unsigned report = cdb->options & REPORT_MASK;
	uint64_t action = field_get(cdb->asked_action);

	if (report == REPORT_ALL)
		report_all(command, with_timeouts);
	else if (report > REPORT_BY_EITHER || (report == REPORT_BY_OPCODE && has_actions) ||
		 (report == REPORT_BY_ACTION && opcode && !has_actions))
		command_conclude(command, sense_cdb_field(offsetof(struct report_cdb, options)));
	else if (has_actions)
		report_one(command, find_action(cdb->asked_opcode, action), with_timeouts);
	else
		report_one(command, report == REPORT_BY_EITHER && action ? NULL : opcode,
			   with_timeouts);
}
