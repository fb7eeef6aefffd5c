/*
 * A SCSI command on its way through a connection. It waits for its turn and its memory, gathers
 * all of its Data-Out, executes, and is answered. task.c leads it through those states, data_out.c
 * takes its data, and send.c makes its PDUs.
 */
#pragma once

#include "target/iscsi/connection.h"

enum task_state { TASK_WAITING, TASK_GATHERING, TASK_EXECUTING, TASK_ANSWERING };

struct task {
	struct iscsi_connection *connection;
	struct task *next_by_tag;
	struct reply reply; /* while waiting, its link is on tasks.waiting */
	enum task_state state;
	enum pdu_attribute attribute;
	uint32_t tag; /* as on the wire */
	uint32_t expected_bytes;
	bool immediate, aborted;
	bool incomplete;  /* counted in tasks.incomplete */
	bool refused;	  /* for want of memory: it ends with TASK SET FULL */
	uint16_t failure; /* the additional sense with which it will end, unexecuted */
	uint32_t held_bytes, early_bytes;

	/* Data-Out. The buffer is from the pool, unless it lies in `chunk`. */
	uint8_t *buffer;
	struct chunk *chunk;
	uint32_t buffer_bytes, needed_bytes, received_bytes;
	bool in_sequence; /* the peer is sending a sequence, of which these tell */
	uint32_t transfer_tag, sequence_end_bytes, data_out_sn;

	uint32_t data_in_sn; /* also counts R2Ts */
	uint32_t sent_bytes;
	uint32_t wire_header_bytes, wire_data_bytes;

	struct scsi_task scsi; /* last, as it is not zeroed */
};

/* task.c */
/* Makes the task for the SCSI Command that is arriving. NULL if it was turned away. */
struct task *task_create(struct iscsi_connection *connection);
struct task *task_find(const struct iscsi_connection *connection, uint32_t tag);
/* Admits it now if it may start, and queues it if not. */
void task_submit(struct task *task);
void task_admit_waiting(struct iscsi_connection *connection);
/* Takes the next step, after its data or its state has changed. It may free an aborted task. */
void task_proceed(struct task *task);
/* Answers it with TASK SET FULL, once its unsolicited data has gone by. */
void task_refuse(struct task *task);
/* Frees its place in the command window. */
void task_leave_window(struct task *task);
void task_free(struct task *task);
/* No status is sent. */
void task_abort(struct task *task);
/* Those for `lun`, or all if that is NULL. Returns whether there were any. */
bool task_abort_all(struct iscsi_connection *connection, const struct scsi_lun *lun,
		    const void *except);
/* Whether commands hold memory that only the peer can free, by sending or by reading. */
bool task_peer_is_awaited(const struct iscsi_connection *connection);

/* data_out.c */
void data_out_begin_command(struct iscsi_connection *connection);
void data_out_begin_pdu(struct iscsi_connection *connection);
/* Ends either kind of PDU. */
void data_out_end_pdu(struct iscsi_connection *connection, bool intact);
/* Gives an admitted task a buffer for all of its data. False if that failed the connection. */
bool data_out_reserve(struct task *task);
void data_out_release(struct task *task);
/* Opens the next sequence, and fills in the R2T that asks for it. */
void data_out_solicit(struct task *task, struct pdu *r2t);
