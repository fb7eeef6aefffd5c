/* The operational keys (RFC 7143, section 13), and the target's side of negotiating them. */
#pragma once

#include "target/iscsi/text.h"

enum key {
	KEY_HEADER_DIGEST,
	KEY_DATA_DIGEST,
	KEY_MAX_CONNECTIONS,
	KEY_INITIAL_R2T,
	KEY_IMMEDIATE_DATA,
	KEY_PEER_SEGMENT_BYTES,
	KEY_BURST_BYTES,
	KEY_FIRST_BURST_BYTES,
	KEY_TIME_TO_WAIT,
	KEY_TIME_TO_RETAIN,
	KEY_OUTSTANDING_R2T,
	KEY_PDU_IN_ORDER,
	KEY_SEQUENCE_IN_ORDER,
	KEY_RECOVERY_LEVEL,
	KEY_TASK_REPORTING,
	KEY_PROTOCOL_LEVEL,
	KEY_IF_MARKER,
	KEY_OF_MARKER,
	KEY_IF_MARK_INTERVAL,
	KEY_OF_MARK_INTERVAL,
	KEYS,
};

struct keys {
	uint32_t value[KEYS]; /* a number, 1 for Yes, or the index of a choice: 1 for CRC32C */
	uint32_t offered;     /* a bit for each key */
};

/* The values that hold when nothing is negotiated. */
void keys_init(struct keys *keys);
/*
 * Answers one of the pairs in a login's `request`. Returns NULL, or why the login cannot go on,
 * as words that follow the key's name.
 */
const char *keys_negotiate(struct keys *keys, const struct text_pair *pair,
			   const struct text *request, struct text *reply);
/* The same after login, when only the peer's segment length may change. */
void keys_renegotiate(struct keys *keys, const struct text_pair *pair, struct text *reply);
/* Adds what the target has to declare. */
void keys_declare(struct text *reply);
