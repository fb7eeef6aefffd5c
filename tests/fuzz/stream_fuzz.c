/*
 * The PDU streams of two sessions, mixed with reads, store completions, time and disconnections.
 *
 * The input is a script. A step is a byte, whose low bits choose an action and whose high bits a
 * peer and some options; a PDU's step is followed by its header.
 */
#include <stdlib.h>
#include <string.h>

#include "tests/unit/iscsi_rig.h"

enum { MAX_DATA_BYTES = 0x4ffff, MAX_STEPS = 400 };

enum action { SEND_PDU, SEND_HALF_PDU, SEND_RAW, READ_SOME, READ_ALL, SETTLE, TICK, RECONNECT };
enum { ACTION_MASK = 0x07, SECOND_PEER = 0x08, KEEP_NUMBERS = 0x10, SPOIL = 0x20, KEYS_SHIFT = 6 };

struct script {
	const uint8_t *data;
	size_t bytes;
};

/* What the target has not yet been given is sent before anything later. */
struct side {
	struct peer *peer;
	uint8_t *unsent;
	size_t unsent_bytes, sent_bytes;
};

static size_t take(struct script *script, void *out, size_t bytes)
{
	memset(out, 0, bytes);
	bytes = MIN(bytes, script->bytes);
	memcpy(out, script->data, bytes);
	script->data += bytes;
	script->bytes -= bytes;
	return bytes;
}

static void reconnect(struct iscsi_rig *rig, struct side *side, uint8_t step)
{
	static const char keys[][256] = {
		RIG_IDENTITY "InitialR2T=No\0MaxRecvDataSegmentLength=262144",
		RIG_IDENTITY "InitialR2T=No\0HeaderDigest=CRC32C\0DataDigest=CRC32C",
		RIG_IDENTITY "ImmediateData=No\0MaxBurstLength=513\0MaxRecvDataSegmentLength=512",
		"InitiatorName=iqn.2026-01.test:peer\0SessionType=Discovery",
	};
	struct peer *old = side->peer;

	free(side->unsent);
	*side = (struct side){ .peer = peer_connect(rig) };
	if (old && step & KEEP_NUMBERS)
		side->peer->isid = old->isid;
	else if (old)
		peer_disconnect(old);
	peer_log_in(side->peer, keys[step >> KEYS_SHIFT], sizeof(keys[0]));
}

static bool flush(struct side *side, size_t end_bytes)
{
	if (side->sent_bytes < end_bytes)
		side->sent_bytes += peer_send_bytes(side->peer, side->unsent + side->sent_bytes,
						    end_bytes - side->sent_bytes);
	return side->sent_bytes == side->unsent_bytes;
}

/* Unless the step says otherwise, numbers that mutation would seldom hit are made right. */
static void send_pdu(struct side *side, struct script *script, uint8_t step)
{
	static uint8_t data[MAX_DATA_BYTES];
	struct peer *peer = side->peer;
	struct pdu header;

	take(script, &header, sizeof(header));
	if (!flush(side, side->unsent_bytes))
		return;
	if (!(step & KEEP_NUMBERS)) {
		header.ahs_words = 0;
		header.cmd_sn = htobe32(peer->cmd_sn);
		if (pdu_opcode(&header) != PDU_DATA_OUT)
			peer->cmd_sn += !(header.opcode & PDU_IMMEDIATE);
		else if (header.transfer_tag != PDU_NO_TAG)
			header.transfer_tag = peer->transfer_tag;
	}

	uint32_t bytes = pdu_data_bytes(&header) % MAX_DATA_BYTES;

	free(side->unsent);
	side->unsent = peer_encode(peer, header, memset(data, (uint8_t)header.task_tag, bytes),
				   bytes, &side->unsent_bytes);
	side->sent_bytes = 0;
	if (step & SPOIL)
		side->unsent[side->unsent_bytes - 1] ^= 1;
	flush(side, side->unsent_bytes / ((step & ACTION_MASK) == SEND_HALF_PDU ? 2 : 1));
}

static void perform(struct iscsi_rig *rig, struct side *side, struct script *script, uint8_t step)
{
	uint8_t raw[PDU_HEADER_BYTES];

	switch (step & ACTION_MASK) {
	case SEND_RAW:
		peer_send_bytes(side->peer, raw,
				take(script, raw, sizeof(raw) >> (step >> KEYS_SHIFT)));
		break;
	case READ_SOME:
		peer_read(side->peer, step);
		break;
	case READ_ALL:
		peer_read(side->peer, SIZE_MAX);
		break;
	case SETTLE:
		rig_settle(rig->scsi);
		iscsi_rig_turn(rig);
		break;
	case TICK:
		iscsi_rig_tick(rig);
		break;
	case RECONNECT:
		reconnect(rig, side, step);
		break;
	default:
		send_pdu(side, script, step);
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct iscsi_rig *rig = iscsi_rig_create_quickly();
	struct script script = { data, size };
	struct side sides[2] = { 0 };
	uint8_t step;

	reconnect(rig, &sides[0], 0);
	reconnect(rig, &sides[1], 1 << KEYS_SHIFT);
	for (unsigned i = 0; i < MAX_STEPS && take(&script, &step, sizeof(step)); i++)
		perform(rig, &sides[!!(step & SECOND_PEER)], &script, step);
	free(sides[0].unsent);
	free(sides[1].unsent);
	iscsi_rig_destroy(rig);
	return 0;
}
