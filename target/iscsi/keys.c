#include "target/iscsi/keys.h"

#include <string.h>
#include <sys/param.h>

#include "target/iscsi/bounds.h"
#include "target/iscsi/pdu.h"

enum { LEAST_BYTES = 512, MOST_BYTES = (1 << 24) - 1, CHOICE_BYTES = 32 };

/* With No as 0 and Yes as 1, AND is the lower of two values and OR the higher. */
enum rule { LOWER, HIGHER, DECLARED, CHOICE, OBSOLETE };

static const char *const booleans[] = { "No", "Yes", NULL };
static const char *const digests[] = { "None", "CRC32C", NULL };
static const char *const reporting[] = { "RFC3720", NULL };

static const struct definition {
	const char *name;
	enum rule rule;
	uint32_t initial, ours, least, most;
	const char *const *words; /* NULL for a number */
} definitions[KEYS] = {
	[KEY_HEADER_DIGEST] = { "HeaderDigest", CHOICE, .words = digests },
	[KEY_DATA_DIGEST] = { "DataDigest", CHOICE, .words = digests },
	[KEY_MAX_CONNECTIONS] = { "MaxConnections", LOWER, 1, 1, 1, 65535, NULL },
	[KEY_INITIAL_R2T] = { "InitialR2T", HIGHER, true, false, .words = booleans },
	[KEY_IMMEDIATE_DATA] = { "ImmediateData", LOWER, true, true, .words = booleans },
	[KEY_PEER_SEGMENT_BYTES] = { "MaxRecvDataSegmentLength", DECLARED, PDU_LOGIN_SEGMENT_BYTES,
				     ISCSI_SEGMENT_BYTES, LEAST_BYTES, MOST_BYTES, NULL },
	[KEY_BURST_BYTES] = { "MaxBurstLength", LOWER, 256 << 10, ISCSI_BURST_BYTES, LEAST_BYTES,
			      MOST_BYTES, NULL },
	[KEY_FIRST_BURST_BYTES] = { "FirstBurstLength", LOWER, 64 << 10, ISCSI_FIRST_BURST_BYTES,
				    LEAST_BYTES, MOST_BYTES, NULL },
	[KEY_TIME_TO_WAIT] = { "DefaultTime2Wait", HIGHER, 2, 0, 0, 3600, NULL },
	[KEY_TIME_TO_RETAIN] = { "DefaultTime2Retain", LOWER, 20, 0, 0, 3600, NULL },
	[KEY_OUTSTANDING_R2T] = { "MaxOutstandingR2T", LOWER, 1, 1, 1, 65535, NULL },
	[KEY_PDU_IN_ORDER] = { "DataPDUInOrder", HIGHER, true, true, .words = booleans },
	[KEY_SEQUENCE_IN_ORDER] = { "DataSequenceInOrder", HIGHER, true, true, .words = booleans },
	[KEY_RECOVERY_LEVEL] = { "ErrorRecoveryLevel", LOWER, 0, 0, 0, 2, NULL },
	[KEY_TASK_REPORTING] = { "TaskReporting", CHOICE, .words = reporting },
	[KEY_PROTOCOL_LEVEL] = { "iSCSIProtocolLevel", LOWER, 1, 1, 0, 31, NULL },
	[KEY_IF_MARKER] = { "IFMarker", LOWER, false, false, .words = booleans },
	[KEY_OF_MARKER] = { "OFMarker", LOWER, false, false, .words = booleans },
	[KEY_IF_MARK_INTERVAL] = { "IFMarkInt", .rule = OBSOLETE },
	[KEY_OF_MARK_INTERVAL] = { "OFMarkInt", .rule = OBSOLETE },
};

void keys_init(struct keys *keys)
{
	keys->offered = 0;
	for (enum key key = 0; key < KEYS; key++)
		keys->value[key] = definitions[key].initial;
}

/* KEYS if there is none. */
static enum key key_named(const char *name)
{
	enum key key = 0;

	while (key < KEYS && strcmp(definitions[key].name, name) != 0)
		key++;
	return key;
}

static bool parse_word(const char *const *words, const char *text, uint32_t *value)
{
	for (*value = 0; words[*value]; ++*value)
		if (!strcmp(words[*value], text))
			return true;
	return false;
}

static bool parse(const struct definition *definition, const char *text, uint32_t *value)
{
	char choice[CHOICE_BYTES];

	if (definition->rule == CHOICE) {
		while (text_next_item(&text, choice, sizeof(choice)))
			if (parse_word(definition->words, choice, value))
				return true;
		return false;
	}
	if (definition->words)
		return parse_word(definition->words, text, value);
	return definition->rule != OBSOLETE && text_parse_number(text, value) &&
	       *value >= definition->least && *value <= definition->most;
}

/* The first burst may not exceed a burst, whose key may come later in the same request. */
static uint32_t burst_bytes(const struct keys *keys, const struct text *request)
{
	const struct definition *burst = &definitions[KEY_BURST_BYTES];
	const char *offer = text_find(request, burst->name);
	uint32_t bytes;

	return offer && parse(burst, offer, &bytes) ? bytes : keys->value[KEY_BURST_BYTES];
}

static void answer(const struct definition *definition, uint32_t value, struct text *reply)
{
	if (definition->words)
		text_add(reply, definition->name, definition->words[value]);
	else
		text_add_number(reply, definition->name, value);
}

const char *keys_negotiate(struct keys *keys, const struct text_pair *pair,
			   const struct text *request, struct text *reply)
{
	enum key key = key_named(pair->key);
	const struct definition *definition = &definitions[key];
	uint32_t value;

	if (key == KEYS) {
		text_add(reply, pair->key, "NotUnderstood");
		return NULL;
	}
	if (keys->offered & 1u << key && definition->rule != DECLARED)
		return "was offered twice";
	keys->offered |= 1u << key;
	if (!parse(definition, pair->value, &value)) {
		if (definition->rule == DECLARED)
			return "is out of range";
		text_add(reply, pair->key, "Reject");
		return NULL;
	}
	if (definition->rule == LOWER)
		value = MIN(value, definition->ours);
	if (definition->rule == HIGHER)
		value = MAX(value, definition->ours);
	if (key == KEY_FIRST_BURST_BYTES)
		value = MIN(value, burst_bytes(keys, request));
	keys->value[key] = value;
	if (definition->rule != DECLARED)
		answer(definition, value, reply);
	return NULL;
}

void keys_renegotiate(struct keys *keys, const struct text_pair *pair, struct text *reply)
{
	enum key key = key_named(pair->key);
	uint32_t value;

	if (key == KEY_PEER_SEGMENT_BYTES && parse(&definitions[key], pair->value, &value))
		keys->value[key] = value;
	else
		text_add(reply, pair->key, key == KEYS ? "NotUnderstood" : "Reject");
}

void keys_declare(struct text *reply)
{
	const struct definition *segment = &definitions[KEY_PEER_SEGMENT_BYTES];

	answer(segment, segment->ours, reply);
}
