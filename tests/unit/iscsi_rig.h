/* The iSCSI layer over the SCSI rig, with the test as the network and the clock. */
#pragma once

#include "target/iscsi/pdu.h"
#include "target/iscsi/transport.h"
#include "tests/unit/scsi_rig.h"

#define RIG_OPEN_TARGET "iqn.2026-01.test:open"
#define RIG_CHAP_TARGET "iqn.2026-01.test:chap"
#define RIG_IDENTITY "InitiatorName=iqn.2026-01.test:peer\0TargetName=" RIG_OPEN_TARGET "\0"

struct iscsi_rig {
	struct rig *scsi;
	struct iscsi_server *server;
	struct list peers, woken;
	uint16_t last_isid;
	char last_line[1024]; /* of the log */
};

/* As on a socket, a receive is under way whenever the target has room. */
struct peer {
	struct iscsi_rig *rig;
	struct list link, woken_link;
	struct iscsi_connection *connection; /* NULL once it has ended */
	struct iovec room[ISCSI_ROOM_PARTS], *output;
	size_t room_count, output_count;
	uint16_t isid;
	uint32_t cmd_sn;
	bool header_digest, data_digest;

	/* What it has read. `last` is the latest whole header. */
	struct pdu last, arriving;
	size_t arrived_bytes, pdu_count;
	uint32_t transfer_tag; /* of the latest R2T or Text Response */
};

/* `scsi` stays the caller's. */
struct iscsi_rig *iscsi_rig_create(struct rig *scsi);
/* For fuzzers. Making the cache and stores takes far longer than an input, so many share them. */
struct iscsi_rig *iscsi_rig_create_quickly(void);
/* Frees the peers too, and aborts if the server has not given back all that it counted. */
void iscsi_rig_destroy(struct iscsi_rig *rig);
/* Serves the connections that were woken. No store request completes. */
void iscsi_rig_turn(struct iscsi_rig *rig);
void iscsi_rig_tick(struct iscsi_rig *rig);

struct peer *peer_connect(struct iscsi_rig *rig);
void peer_disconnect(struct peer *peer);
/* Returns how much the target took. */
size_t peer_send_bytes(struct peer *peer, const void *data, size_t bytes);
/* A whole PDU, with its length, padding and digests, for the caller to free. */
uint8_t *peer_encode(const struct peer *peer, struct pdu header, const void *data, uint32_t bytes,
		     size_t *size_bytes);
/* Whether the target took all of it. */
bool peer_send(struct peer *peer, struct pdu header, const void *data, uint32_t bytes);
/* Reads at most so much of what the target sends. */
void peer_read(struct peer *peer, size_t limit_bytes);
/* Logs in with one request, and returns the status. */
enum pdu_login_status peer_log_in(struct peer *peer, const char *text, size_t bytes);
