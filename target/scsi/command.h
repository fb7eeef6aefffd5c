/*
 * Inside the SCSI layer: a command, the table that describes it, and what its code may call.
 *
 * A command is a chain of steps. Each step ends in exactly one call that finishes the command or
 * names the next step, and touches the command no more after that call.
 */
#pragma once

#include "target/scsi/device.h"
#include "target/scsi/field.h"

enum {
	PIECE_BYTES = 256 << 10,     /* how much a long command does in one step */
	MAX_RANGE_BYTES = 512 << 20, /* of UNMAP and VERIFY */
	MAX_WRITE_SAME_SECTORS = 65535,
	MAX_UNMAP_DESCRIPTORS = 256,
	MAX_COMPARE_AND_WRITE_SECTORS = 255,
	MAX_COPY_DEVICES = 8,
	SERVICE_ACTION_MASK = 0x1f,
};

struct command;

typedef void command_step(struct command *command);
/* Checks the CDB and sets the task's data sizes. It must change nothing else but the command. */
typedef enum sense command_check(struct command *command);

enum opcode_flag {
	OP_SERVICE_ACTION = 1 << 0,
	OP_WRITES = 1 << 1,	/* refused while the LUN is write-protected */
	OP_ALWAYS = 1 << 2,	/* runs without a LUN, and despite a unit attention */
	OP_RANGE = 1 << 3,	/* `length` counts sectors from `lba` */
	OP_REPLY = 1 << 4,	/* `length` is an allocation length */
	OP_PARAMETERS = 1 << 5, /* `length` is that of a parameter list */
};

struct cdb_field {
	uint8_t at_bytes, size_bytes;
};

struct opcode {
	/* The opcode, any service action, and a 1 for each other bit that is looked at. */
	uint8_t usage[SCSI_CDB_BYTES + 1];
	uint8_t cdb_bytes;
	struct cdb_field lba, length;
	uint8_t refused; /* bits of byte 1 that ask for what is not offered */
	enum access access;
	unsigned flags;
	command_check *check; /* may be NULL */
	command_step *run;
};

/* Lives in its task's scratch space. */
struct command {
	struct scsi_task *task;
	struct scsi *scsi;
	struct scsi_lun *lun;
	const struct opcode *opcode; /* NULL if unknown */
	enum sense refusal;	     /* found by prepare, reported by execute */
	uint64_t arrived_ns;
	uint64_t lba;
	uint64_t length;
	bool aborted;
	bool holds_read;
	bool running; /* counted by its LUN */

	command_step *next;
	command_step *on_finish; /* may be NULL; sees the status before the transport does */
	struct list link;
	uint8_t *work; /* see command_take_work() */
	uint8_t *reply;
	uint32_t reply_bytes;

	struct nic_request request;
	struct nic_ledger ledger;
	const struct scsi_lun *request_lun;
	struct scsi_notes notes;

	uint64_t done_bytes; /* progress through a range or a list; 0 at first */
	union {
		struct {
			struct copy_result *result;
			uint16_t lun_numbers[MAX_COPY_DEVICES];
			uint32_t segment;
			bool has_written;
			bool cut;
			struct list link;
		} copy;
		struct {
			struct scsi_save save;
			struct reservations *draft;
			void *encoded;
		} reserve;
		uint32_t extents;
	};
};

/* NULL, with the reason in `refusal`, if the CDB names no command of ours. */
const struct opcode *opcode_find(const uint8_t *cdb, enum sense *refusal);

static inline struct scsi_sighting command_sighting(struct command *command)
{
	return (struct scsi_sighting){ command->task, command->task->nexus->port.name,
				       &command->notes };
}

void command_finish(struct command *command, enum scsi_status status);
/* Ends the command, and returns true, unless `lun` is ready. */
bool command_turned_away(struct command *command, const struct scsi_lun *lun);
void command_succeed(struct command *command);
/* Succeeds on SENSE_NONE. */
void command_conclude(struct command *command, enum sense sense);
void command_miscompare(struct command *command, uint32_t at_bytes);

/* Runs `next` from scsi_run(). Every loop of steps must pass through here. */
void command_yield(struct command *command, command_step *next);
/*
 * Runs `next` if the request succeeds, and otherwise finishes the command. Set the request's
 * `flags`, `data` and `expected` first, where they apply: they are cleared afterwards.
 */
void command_submit(struct command *command, const struct scsi_lun *lun, enum cache_op op,
		    uint64_t offset_bytes, uint64_t length_bytes, command_step *next);
void command_flush(struct command *command, command_step *next);
/* Lets go of the data of the last read. */
void command_drop_read(struct command *command);
/* Runs `next` once `work` points at PIECE_BYTES, which are the command's until it finishes. */
void command_take_work(struct command *command, command_step *next);
/* Points `reply` at room for the Data-In. If false, the command has finished as BUSY. */
bool command_take_reply(struct command *command, uint32_t size_bytes);

/* Appends zeroed bytes to the reply, which must be sent within the same step. */
void *reply_add(struct command *command, size_t size_bytes);
/* Sets a length field of the reply to the number of bytes after `end`. */
#define reply_set_length(command, field, end) field_set(field, reply_bytes_after(command, end))
size_t reply_bytes_after(const struct command *command, const void *end);
/* Finishes the command with as much of the reply as its allocation length allows. */
void reply_send(struct command *command);

/* block.c */
command_check check_read, check_write, check_compare_and_write;
command_step run_read, run_write, run_write_and_verify, run_orwrite, run_compare_and_write,
	run_synchronize_cache, run_prefetch;
/* copy.c */
command_step run_extended_copy, run_copy_status, run_copy_parameters;
/* inquiry.c */
command_step run_inquiry;
/* mode.c */
command_step run_mode_sense, run_mode_select;
/* provisioning.c */
command_check check_write_same;
command_step run_unmap, run_write_same, run_get_lba_status;
/* reservation.c, reservation_in.c and reservation_out.c */
command_step run_reserve, run_release, run_reserve_in, run_reserve_out;
/* unit.c */
command_step run_request_sense, run_report_luns, run_read_capacity_10, run_read_capacity_16,
	run_start_stop_unit, run_prevent_allow, run_read_defect_data;
/* verify.c */
command_check check_verify;
command_step run_verify;
