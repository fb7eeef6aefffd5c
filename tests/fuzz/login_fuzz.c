/*
 * Key text, in Login Requests and then in Text Requests.
 *
 * Each line of the input is one PDU: a byte of flags, and then its text, with `;` for NUL.
 */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "target/iscsi/chap.h"
#include "target/iscsi/connection.h"
#include "tests/unit/iscsi_rig.h"

static void send_line(struct peer *peer, const uint8_t *line, size_t bytes)
{
	bool logged_in = peer->connection->phase != PHASE_LOGIN;
	struct pdu header = {
		.opcode = PDU_IMMEDIATE | (logged_in ? PDU_TEXT_REQUEST : PDU_LOGIN_REQUEST),
		.flags = line[0],
	};
	char *text = malloc(bytes);

	assert(text);
	for (size_t i = 1; i < bytes; i++)
		text[i - 1] = (char)(line[i] == ';' ? 0 : line[i]);
	if (logged_in) {
		peer->header_digest = peer->connection->keys.value[KEY_HEADER_DIGEST];
		peer->data_digest = peer->connection->keys.value[KEY_DATA_DIGEST];
		header.transfer_tag = line[0] & 1 ? PDU_NO_TAG : peer->transfer_tag;
	}
	peer_send(peer, header, text, bytes - 1);
	peer_read(peer, SIZE_MAX);
	free(text);
}

/* The rest of CHAP lies behind a right response, so it is given the text directly. */
static void prove(const uint8_t *data, size_t bytes)
{
	char answer[256], *copy = malloc(bytes + 1);
	struct text request = { copy, bytes, bytes, false };
	struct text reply = { answer, 0, sizeof(answer), false };
	struct chap_challenge ours = { .algorithm = CHAP_MD5, .bytes = 1 };

	assert(copy);
	for (size_t i = 0; i < bytes; i++)
		copy[i] = (char)(data[i] == ';' ? 0 : data[i]);
	if (text_find(&request, "CHAP_R"))
		chap_prove(&ours, "target", "secret", &request, &reply);
	free(copy);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct iscsi_rig *rig = iscsi_rig_create_quickly();
	struct peer *peer = peer_connect(rig);

	for (size_t at = 0, bytes; at < size && peer->connection; at += bytes + 1) {
		const uint8_t *end = memchr(data + at, '\n', size - at);

		bytes = end ? (size_t)(end - data) - at : size - at;
		if (!bytes)
			continue;
		prove(data + at + 1, bytes - 1);
		send_line(peer, data + at, bytes);
		/* No input knows the secret. */
		assert(!peer->connection || !peer->connection->nexus ||
		       !peer->connection->target->access.chap.user);
	}
	iscsi_rig_destroy(rig);
	return 0;
}
