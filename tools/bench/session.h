/*
 * An iSCSI initiator's session, built for little work per request: commands leave in batches, and
 * data is made and checked in the socket buffers by the owner's hooks.
 *
 * A call that returns false has put the cause in `error`. Only session_close() may follow.
 */
#pragma once

#include "cache/list.h"
#include "target/iscsi/pdu.h"
#include "tools/bench/cdb.h"
#include "tools/url.h"

enum {
	SESSION_SEGMENT_BYTES = 256 << 10, /* the most data that we put or take in one PDU */
	SESSION_TICK_MS = 100,		   /* the longest that a call waits */
	SESSION_ERROR_BYTES = 240,
	SESSION_REPLY_BYTES = 64,
};

struct task {
	/* Set by the owner. */
	union cdb cdb;
	uint32_t bytes;
	bool writes;
	uint64_t offset_bytes;
	uint64_t version;
	uint64_t start_ns;

	struct list waiting;
	uint32_t moved_bytes;
	bool in_flight;
};

struct session;

/* `at_bytes` counts from the start of the task's data. Hooks may submit tasks. */
struct session_hooks {
	void (*make)(struct session *session, const struct task *task, uint32_t at_bytes,
		     uint8_t *to, uint32_t bytes);
	/* Optional. Returns false after session_fail(). */
	bool (*take)(struct session *session, const struct task *task, uint32_t at_bytes,
		     const uint8_t *data, uint32_t bytes);
	/* The task succeeded. One that fails ends the session. */
	void (*done)(struct session *session, struct task *task);
};

struct session {
	const struct url *url;
	const struct session_hooks *hooks;
	struct task *tasks; /* a task's tag is its index */
	uint32_t depth;
	int socket;

	/* Agreed at login. */
	uint32_t segment_bytes;
	uint32_t first_burst_bytes;
	bool immediate_data;
	bool initial_r2t;

	uint32_t cmd_sn, max_cmd_sn, exp_stat_sn;
	struct list waiting; /* for the command window, or for room in `out` */
	uint32_t unfinished;
	uint64_t retries;
	uint64_t now_ns;      /* when the last receive returned */
	uint64_t progress_ns; /* when a task last finished, or the first was submitted */
	bool logged_in;

	uint8_t *out;
	size_t out_sent_bytes, out_bytes, out_capacity_bytes;

	/* The PDU that is arriving. */
	struct pdu in;
	uint32_t in_bytes;
	struct task *in_task;
	uint8_t reply[SESSION_REPLY_BYTES]; /* the start of its data, unless that is a task's */

	char error[SESSION_ERROR_BYTES];
};

uint64_t session_clock_ns(void);
bool session_fail(struct session *session, const char *format, ...)
	__attribute__((format(printf, 2, 3)));

/* Connects and logs in, waiting as long as it takes, up to `timeout_s` for each step. */
bool session_open(struct session *session, const struct url *url, const char *initiator,
		  uint32_t depth, double timeout_s);
/* Asks to log out. Receive until `logged_in` is false. */
bool session_log_out(struct session *session);
void session_close(struct session *session);

/* Queues one of `tasks`. It is sent again if the target is busy or reports a unit attention. */
void session_submit(struct session *session, struct task *task);
/* Sends as much as the socket takes at once. What it does not leaves `out_bytes` above 0. */
bool session_send(struct session *session);
/* Receives once, through `scratch`, and calls the hooks. Waits up to a tick. */
bool session_receive(struct session *session, uint8_t *scratch, size_t scratch_bytes);

/* For the receiving side: answers to the target's requests. */
bool session_queue_data(struct session *session, struct task *task, uint32_t transfer_tag,
			uint32_t bytes);
bool session_queue_pong(struct session *session, const struct pdu *ping);
