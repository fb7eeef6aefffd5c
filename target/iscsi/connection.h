/*
 * What the files of this layer share. A session has one connection, so one structure is both.
 *
 * receive.c cuts the stream into PDUs, for login.c at first and session.c after that. Those pass
 * commands to task.c, text to discovery.c and task management to manage.c. Answers queue for
 * send.c.
 */
#pragma once

#include "cache/list.h"
#include "cache/pool.h"
#include "target/iscsi/bounds.h"
#include "target/iscsi/exchange.h"
#include "target/iscsi/keys.h"
#include "target/iscsi/pdu.h"
#include "target/iscsi/transport.h"

enum { PORTAL_GROUP_TAG = 1, TASK_BUCKET_BITS = 8, TASK_BUCKETS = 1 << TASK_BUCKET_BITS };

struct iscsi_target {
	struct list link;
	char iqn[ISCSI_NAME_BYTES];
	struct iscsi_access access; /* owns what it points to */
	struct scsi_target *scsi;
	struct iscsi_gate *gate;
};

struct iscsi_server {
	struct iscsi_transport transport;
	struct list targets;
	struct iscsi_access discovery;
	struct sockaddr_storage *portals;
	size_t portal_count;

	struct list logins, sessions; /* of connections, oldest first */
	size_t login_count, session_count;
	size_t connection_count; /* also those that have ended but are not yet freed */
	uint16_t last_tsih;

	struct pool pool;
	size_t held_bytes, early_bytes, chunk_bytes;
	struct list starved; /* connections that wait for the server's budget */
};

/* A receive buffer. Writes that arrived whole in it use their data where it lies. */
struct chunk {
	uint32_t users;
	uint32_t size_bytes; /* with this header */
	uint8_t data[];
};

struct input {
	enum { INPUT_HEADER, INPUT_DATA, INPUT_TRAILER } state;
	struct chunk *chunk;
	uint32_t start_bytes, end_bytes; /* what is in the chunk and not yet parsed */
	uint32_t wanted_chunk_bytes;
	uint32_t direct_bytes; /* how much of the room lies in a task's buffer */
	bool paused;

	/* The PDU that is arriving. The first keep_bytes of its data go to `task` or `segment`. */
	struct pdu header;
	uint32_t overhead_bytes; /* all but its data */
	uint32_t arrived_bytes, keep_bytes;
	uint32_t digest;
	bool ignored;
	bool needs_buffer; /* input cannot go on until `task` has one */
	struct task *task;
	uint8_t *segment;
};

/* Something to send. Its PDUs are made, and numbered, only when the socket can take them. */
struct reply {
	struct list link;
	enum { REPLY_CONTROL, REPLY_R2T, REPLY_RESULT } kind;
};

struct output {
	struct list urgent; /* R2Ts and answers to pings, which need not wait behind data */
	struct list replies;
	size_t control_bytes;
	struct batch *batch; /* being sent */
};

struct tasks {
	struct task *by_tag[TASK_BUCKETS]; /* those that can still be aborted */
	struct list waiting;
	unsigned allocated;
	unsigned window;
	unsigned in_window, immediate; /* not yet answered */
	unsigned running, barriers;    /* admitted and not done; those that hold back later ones */
	unsigned incomplete;	       /* with Data-Out still to come */
};

enum phase {
	PHASE_LOGIN,
	PHASE_FULL_FEATURE,
	PHASE_CLOSING, /* sends what is queued, and then ends */
	PHASE_ENDED,
	PHASE_CLOSED, /* the transport has let go */
};

struct iscsi_connection {
	struct iscsi_server *server;
	void *context;
	struct list link;
	enum phase phase;
	unsigned ticks_left; /* 0 for no deadline */
	struct sockaddr_storage local, peer;

	struct login *login; /* until it succeeds */
	bool at_gate;	     /* its last request is unanswered, and input waits */
	struct exchange exchange;
	char initiator[ISCSI_NAME_BYTES];
	uint8_t isid[PDU_ISID_BYTES];
	uint16_t tsih, connection_id;
	struct iscsi_target *target; /* NULL for discovery */
	struct scsi_nexus *nexus;
	struct keys keys;
	uint32_t stat_sn, exp_cmd_sn, max_cmd_sn;
	uint32_t last_transfer_tag, text_transfer_tag;

	size_t held_bytes, early_bytes;
	size_t moved_bytes; /* in this tick */
	unsigned stalled_ticks;
	struct list starved_link;

	struct input input;
	struct output output;
	struct tasks tasks;
};

/* server.c */
struct iscsi_target *server_find_target(const struct iscsi_server *server, const char *iqn);
bool access_admits(const struct iscsi_access *access, const struct iscsi_connection *connection);

/* connection.c */
void connection_wake(struct iscsi_connection *connection);
void connection_log(struct iscsi_connection *connection, enum iscsi_event event, const char *format,
		    ...) __attribute__((format(printf, 3, 4)));
/* Logs the cause, and drops the connection. */
void connection_fail(struct iscsi_connection *connection, const char *cause);
void connection_enter_full_feature(struct iscsi_connection *connection);
/* Aborts the commands, and ends the connection once what is queued has been sent. */
void connection_finish(struct iscsi_connection *connection);
/* Frees a closed connection if its last task has gone. */
void connection_reap(struct iscsi_connection *connection);
/* Pool memory. NULL fails the connection. */
void *connection_allocate(struct iscsi_connection *connection, size_t bytes);

/* budget.c */
bool budget_take(struct iscsi_connection *connection, size_t bytes);
void budget_return(struct iscsi_connection *connection, size_t bytes);
/* Gives up the connection's place in the line for the server's budget. */
void budget_stop_waiting(struct iscsi_connection *connection);
bool budget_take_early(struct iscsi_connection *connection, size_t bytes);
void budget_return_early(struct iscsi_connection *connection, size_t bytes);
void budget_tick(struct iscsi_connection *connection);

/* receive.c */
void receive_init(struct input *input);
void receive_parse(struct iscsi_connection *connection);
/* For a handler of a header: asks for the first bytes of the data in input.segment. */
void receive_keep(struct iscsi_connection *connection, uint32_t bytes);
/* Likewise: the data where it lies, if it is all here and may stay. Return *chunk afterwards. */
uint8_t *receive_borrow(struct iscsi_connection *connection, struct chunk **chunk);
void receive_return(struct iscsi_server *server, struct chunk *chunk);
/* Whether it needs another tick. */
bool receive_tick(struct iscsi_connection *connection);
void receive_close(struct iscsi_connection *connection);

/* send.c */
/* Queues a copy of a PDU. Its length and sequence numbers are filled in. */
void send_control(struct iscsi_connection *connection, const struct pdu *header, const void *data,
		  size_t bytes);
/* Rejects the PDU that is arriving. */
void send_reject(struct iscsi_connection *connection, enum pdu_reject_reason reason);
void send_queue(struct iscsi_connection *connection, struct reply *reply);
bool send_pending(const struct iscsi_connection *connection);
void send_close(struct iscsi_connection *connection);

/* login.c and session.c each take a PDU in two steps: its header, and then all of it. */
void login_begin_pdu(struct iscsi_connection *connection);
void login_end_pdu(struct iscsi_connection *connection);
/* For one that is at_gate. */
void login_resume(struct iscsi_connection *connection);
void session_begin_pdu(struct iscsi_connection *connection);
void session_end_pdu(struct iscsi_connection *connection, bool intact);
/* Turns a login into a session, in place of any earlier one of the same initiator port. */
enum pdu_login_status session_start(struct iscsi_connection *connection, const char **cause);
bool session_in_window(const struct iscsi_connection *connection, uint32_t cmd_sn);
uint32_t session_new_transfer_tag(struct iscsi_connection *connection);

/* discovery.c */
void discovery_answer_text(struct iscsi_connection *connection);

/* manage.c */
void manage_tasks(struct iscsi_connection *connection);
