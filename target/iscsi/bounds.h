/* Every limit of the iSCSI layer. docs/iscsi.md explains them to users. */
#pragma once

enum {
	ISCSI_MAX_SESSIONS = 4096,
	ISCSI_MAX_LOGINS = 1024,	    /* in progress; one more ends the oldest */
	ISCSI_MAX_DISCOVERY_SESSIONS = 256, /* one more ends the oldest */
	ISCSI_COMMAND_WINDOW = 128,
	ISCSI_NARROW_WINDOW = 2, /* beyond the commands that run, while memory is short */
	ISCSI_MAX_IMMEDIATE_COMMANDS = 16,

	ISCSI_SEGMENT_BYTES = 256 << 10,
	ISCSI_FIRST_BURST_BYTES = 128 << 10,
	ISCSI_BURST_BYTES = (16 << 20) - 1024,
	ISCSI_TEXT_BYTES = 32 << 10,
	ISCSI_PING_BYTES = 64 << 10,
	ISCSI_QUEUED_CONTROL_BYTES = 16 << 10, /* unsent, beyond which input waits */

	/* See budget.c. */
	ISCSI_CONNECTION_BUDGET_BYTES = 8 << 20,
	ISCSI_SERVER_BUDGET_BYTES = 64 << 20,
	ISCSI_RESERVE_BYTES = 16 << 20,
	ISCSI_RESERVE_SHARE_BYTES = 260 << 10,
	ISCSI_EARLY_BUDGET_BYTES = 32 << 20,
	ISCSI_CHUNK_BUDGET_BYTES = 16 << 20,
	ISCSI_IDLE_POOL_BYTES = 16 << 20,

	ISCSI_LOGIN_TICKS = 15,
	ISCSI_SLOW_LOGIN_TICKS = 2,
	ISCSI_DISCOVERY_IDLE_TICKS = 60,
	ISCSI_CLOSING_TICKS = 5,
	ISCSI_STALL_TICKS = 3,
	ISCSI_STALL_BYTES = 64 << 10, /* a tick in which less moves counts as stalled */
};
