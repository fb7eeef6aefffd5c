#include "tests/unit/iscsi_rig.h"

#include <assert.h>
#include <sanitizer/lsan_interface.h>
#include <stdio.h>
#include <stdlib.h>

#include "target/iscsi/connection.h"
#include "target/iscsi/digest.h"

static const struct sockaddr_storage address = { .ss_family = AF_INET };

static void wake(void *context)
{
	struct peer *peer = context;

	assert(peer->connection);
	if (list_empty(&peer->woken_link))
		list_append(&peer->rig->woken, &peer->woken_link);
}

static void keep_line(void *context, enum iscsi_event event, const char *line)
{
	struct iscsi_rig *rig = ((struct peer *)context)->rig;

	if (event != ISCSI_EVENT_SESSION)
		snprintf(rig->last_line, sizeof(rig->last_line), "%s", line);
}

struct iscsi_rig *iscsi_rig_create(struct rig *scsi)
{
	static const struct iscsi_transport transport = { .wake = wake, .log = keep_line };
	struct iscsi_rig *rig = calloc(1, sizeof(*rig));

	assert(rig);
	rig->scsi = scsi;
	rig->server = iscsi_server_create(&transport);
	list_init(&rig->peers);
	list_init(&rig->woken);

	struct iscsi_target_config config = { .iqn = RIG_OPEN_TARGET, .scsi = rig->scsi->target };

	iscsi_server_add_target(rig->server, &config);
	config.iqn = RIG_CHAP_TARGET;
	config.access.chap = (struct iscsi_credentials){ "user", "inward secret" };
	config.access.mutual = (struct iscsi_credentials){ "target", "outward secret" };
	iscsi_server_add_target(rig->server, &config);
	iscsi_server_add_portal(rig->server, &address);
	return rig;
}

/* The shared cache outlives a leak check, and its pool links idle buffers through poisoned bytes.
 */
const char *__lsan_default_options(void)
{
	return "use_poisoned=1";
}

struct iscsi_rig *iscsi_rig_create_quickly(void)
{
	/* Renewed now and then, lest a reservation that one input left shut out all the rest. */
	enum { LUN_BYTES = 256 << 10, USES = 200 };
	static struct rig *scsi;
	static unsigned uses;

	if (uses++ % USES == 0) {
		if (scsi)
			rig_destroy(scsi);
		scsi = rig_create(LUN_BYTES);
	}
	return iscsi_rig_create(scsi);
}

void iscsi_rig_destroy(struct iscsi_rig *rig)
{
	const struct iscsi_server *server = rig->server;

	list_for_each(node, &rig->peers)
		peer_disconnect(container_of(node, struct peer, link));
	rig_settle(rig->scsi);
	assert(!iscsi_server_busy(server) && !server->login_count && !server->session_count);
	assert(!server->held_bytes && !server->early_bytes && !server->chunk_bytes);
	iscsi_server_destroy(rig->server);
	list_for_each(node, &rig->peers)
		free(container_of(node, struct peer, link));
	free(rig);
}

static void serve(struct peer *peer)
{
	if (!iscsi_connection_advance(peer->connection)) {
		iscsi_connection_close(peer->connection);
		peer->connection = NULL;
		peer->room_count = peer->output_count = 0;
		list_remove(&peer->woken_link);
		return;
	}
	if (!peer->output_count)
		peer->output_count = iscsi_connection_output(peer->connection, &peer->output);
	if (peer->room_count && iscsi_connection_room_is_wasted(peer->connection)) {
		iscsi_connection_received(peer->connection, 0);
		peer->room_count = 0;
	}
	if (!peer->room_count)
		peer->room_count = iscsi_connection_room(peer->connection, peer->room);
}

void iscsi_rig_turn(struct iscsi_rig *rig)
{
	for (struct list *node; (node = list_pop(&rig->woken));)
		serve(container_of(node, struct peer, woken_link));
}

void iscsi_rig_tick(struct iscsi_rig *rig)
{
	iscsi_server_tick(rig->server);
	iscsi_rig_turn(rig);
}

struct peer *peer_connect(struct iscsi_rig *rig)
{
	struct peer *peer = calloc(1, sizeof(*peer));

	assert(peer);
	peer->rig = rig;
	peer->isid = ++rig->last_isid;
	list_init(&peer->woken_link);
	list_append(&rig->peers, &peer->link);
	peer->connection = iscsi_connection_open(rig->server, &address, &address, peer);
	wake(peer);
	iscsi_rig_turn(rig);
	return peer;
}

void peer_disconnect(struct peer *peer)
{
	if (peer->connection)
		iscsi_connection_drop(peer->connection);
	iscsi_rig_turn(peer->rig);
}

size_t peer_send_bytes(struct peer *peer, const void *data, size_t bytes)
{
	size_t sent_bytes = 0;

	while (sent_bytes < bytes && peer->room_count) {
		size_t start_bytes = sent_bytes;

		for (size_t i = 0; i < peer->room_count; i++) {
			size_t part_bytes = MIN(peer->room[i].iov_len, bytes - sent_bytes);

			assert(peer->room[i].iov_len);
			memcpy(peer->room[i].iov_base, (const uint8_t *)data + sent_bytes,
			       part_bytes);
			sent_bytes += part_bytes;
		}
		peer->room_count = 0;
		iscsi_connection_received(peer->connection, sent_bytes - start_bytes);
		wake(peer);
		iscsi_rig_turn(peer->rig);
	}
	return sent_bytes;
}

static size_t pdu_bytes(const struct peer *peer, const struct pdu *header)
{
	uint32_t bytes = pdu_data_bytes(header);

	return PDU_HEADER_BYTES + bytes + pdu_pad_bytes(bytes) +
	       (size_t)PDU_DIGEST_BYTES * (peer->header_digest + (bytes && peer->data_digest));
}

uint8_t *peer_encode(const struct peer *peer, struct pdu header, const void *data, uint32_t bytes,
		     size_t *size_bytes)
{
	pdu_set_data_bytes(&header, bytes);
	*size_bytes = pdu_bytes(peer, &header);

	uint8_t *wire = calloc(1, *size_bytes), *at;
	uint32_t padded_bytes = bytes + pdu_pad_bytes(bytes);

	assert(wire);
	at = mempcpy(wire, &header, sizeof(header));
	if (peer->header_digest) {
		digest_store(digest_add(DIGEST_START, wire, sizeof(header)), at);
		at += PDU_DIGEST_BYTES;
	}
	if (data)
		memcpy(at, data, bytes);
	if (bytes && peer->data_digest)
		digest_store(digest_add(DIGEST_START, at, padded_bytes), at + padded_bytes);
	return wire;
}

bool peer_send(struct peer *peer, struct pdu header, const void *data, uint32_t bytes)
{
	size_t size_bytes;
	uint8_t *wire = peer_encode(peer, header, data, bytes, &size_bytes);
	bool taken = peer_send_bytes(peer, wire, size_bytes) == size_bytes;

	free(wire);
	return taken;
}

static void end_pdu(struct peer *peer)
{
	enum pdu_opcode opcode = peer->arriving.opcode;

	assert((opcode >= PDU_NOP_IN && opcode <= PDU_LOGOUT_RESPONSE) || opcode == PDU_R2T ||
	       opcode == PDU_REJECT);
	peer->last = peer->arriving;
	if (opcode == PDU_R2T || opcode == PDU_TEXT_RESPONSE)
		peer->transfer_tag = peer->last.transfer_tag;
	peer->arrived_bytes = 0;
	peer->pdu_count++;
}

/* Every byte is copied, so that a sanitizer sees whether it is still there. */
static void parse(struct peer *peer, const uint8_t *data, size_t bytes)
{
	static uint8_t discarded[4096];

	while (bytes) {
		bool in_header = peer->arrived_bytes < PDU_HEADER_BYTES;
		size_t end_bytes = in_header ? PDU_HEADER_BYTES : pdu_bytes(peer, &peer->arriving);
		size_t step_bytes =
			MIN(MIN(bytes, sizeof(discarded)), end_bytes - peer->arrived_bytes);

		memcpy(in_header ? (uint8_t *)&peer->arriving + peer->arrived_bytes : discarded,
		       data, step_bytes);
		data += step_bytes;
		bytes -= step_bytes;
		peer->arrived_bytes += step_bytes;
		if (peer->arrived_bytes >= PDU_HEADER_BYTES &&
		    peer->arrived_bytes == pdu_bytes(peer, &peer->arriving))
			end_pdu(peer);
	}
}

void peer_read(struct peer *peer, size_t limit_bytes)
{
	while (limit_bytes && peer->output_count) {
		size_t bytes = 0;

		for (size_t i = 0; i < peer->output_count; i++) {
			size_t part_bytes = MIN(peer->output[i].iov_len, limit_bytes - bytes);

			parse(peer, peer->output[i].iov_base, part_bytes);
			bytes += part_bytes;
		}
		limit_bytes -= bytes;
		peer->output_count = 0;
		iscsi_connection_sent(peer->connection, bytes);
		wake(peer);
		iscsi_rig_turn(peer->rig);
	}
}

enum pdu_login_status peer_log_in(struct peer *peer, const char *text, size_t bytes)
{
	struct pdu request = {
		.opcode = PDU_LOGIN_REQUEST | PDU_IMMEDIATE,
		.flags = PDU_TRANSIT | PDU_STAGE_OPERATIONAL << PDU_CURRENT_STAGE_SHIFT |
			 PDU_STAGE_FULL_FEATURE,
		.isid = { 0x80, 1, 0, 0, peer->isid >> 8, peer->isid & 0xff },
	};

	peer_send(peer, request, text, bytes);
	peer_read(peer, SIZE_MAX);
	assert(peer->last.opcode == PDU_LOGIN_RESPONSE);
	peer->header_digest = memmem(text, bytes, "HeaderDigest=C", strlen("HeaderDigest=C"));
	peer->data_digest = memmem(text, bytes, "DataDigest=C", strlen("DataDigest=C"));
	return be16toh(peer->last.login_status);
}
