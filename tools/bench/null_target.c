/*
 * null-target PORT SIZE: the limit that a socket sets. It answers reads from one array and copies
 * writes into it, with no cache, disk, security or error handling, for one loopback connection at
 * a time. No real target can be much faster on one core. It is a yardstick, and is not installed.
 */
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>

#include "cache/list.h"
#include "conf/value.h"
#include "target/iscsi/pdu.h"
#include "tools/bench/cdb.h"

enum {
	SECTOR_BYTES = 512,
	SEGMENT_BYTES = 256 << 10,
	READ_BYTES = 1 << 20,
	HUGE_PAGE_BYTES = 2 << 20,
	WINDOW = 128,
	BATCH = 8, /* replies in a send: few enough that the initiator works while we do */
	REPLY_BYTES = 256,
};

struct server {
	uint8_t *disk;
	uint64_t disk_bytes;
	int socket;
	bool failed;
	uint32_t stat_sn;
	size_t replies;
	int vectors;
	struct pdu headers[BATCH];
	struct iovec vector[2 * BATCH];
	union {
		struct capacity_10 ten;
		uint8_t padded[REPLY_BYTES];
	} capacity;
	struct capacity_16 long_capacity;
	_Alignas(64) uint8_t in[READ_BYTES + PDU_HEADER_BYTES + SEGMENT_BYTES];
};

static void send_replies(struct server *server)
{
	if (server->vectors && writev(server->socket, server->vector, server->vectors) < 0)
		server->failed = true;
	server->replies = 0;
	server->vectors = 0;
}

/* `data` must be readable up to its padding, and stay until it is sent. */
static struct pdu *reply(struct server *server, const struct pdu *request, uint8_t opcode,
			 const void *data, uint32_t bytes)
{
	uint32_t cmd_sn = be32toh(request->cmd_sn);
	struct pdu *pdu;

	if (server->replies == BATCH)
		send_replies(server);
	pdu = &server->headers[server->replies++];
	*pdu = (struct pdu){
		.opcode = opcode,
		.flags = PDU_FINAL,
		.task_tag = request->task_tag,
		.stat_sn = htobe32(server->stat_sn),
		.exp_cmd_sn = htobe32(cmd_sn + !(request->opcode & PDU_IMMEDIATE)),
		.max_cmd_sn = htobe32(cmd_sn + WINDOW),
	};
	pdu_set_data_bytes(pdu, bytes);
	server->vector[server->vectors++] = (struct iovec){ pdu, sizeof(*pdu) };
	if (bytes)
		server->vector[server->vectors++] =
			(struct iovec){ (void *)data, bytes + pdu_pad_bytes(bytes) };
	return pdu;
}

static void reply_data(struct server *server, const struct pdu *request, const uint8_t *data,
		       uint32_t bytes)
{
	for (uint32_t at = 0; at < bytes; at += SEGMENT_BYTES) {
		struct pdu *pdu = reply(server, request, PDU_DATA_IN, data + at,
					MIN(bytes - at, SEGMENT_BYTES));

		pdu->flags = bytes - at <= SEGMENT_BYTES ? PDU_FINAL | PDU_HAS_STATUS : 0;
		pdu->transfer_tag = PDU_NO_TAG;
		pdu->data_sn = htobe32(at / SEGMENT_BYTES);
		pdu->offset_bytes = htobe32(at);
	}
}

/* Where the command's data is or goes. NULL if that lies outside the disk. */
static uint8_t *locate(struct server *server, const union cdb *cdb, uint32_t bytes)
{
	static const uint8_t zeros[REPLY_BYTES];
	uint64_t lba;

	switch (cdb->opcode) {
	case CDB_READ_10:
	case CDB_WRITE_10:
		lba = be32toh(cdb->ten.lba);
		break;
	case CDB_READ_16:
	case CDB_WRITE_16:
		lba = be64toh(cdb->sixteen.lba);
		break;
	case CDB_READ_CAPACITY_10:
		return bytes <= sizeof(server->capacity) ? (uint8_t *)&server->capacity : NULL;
	case CDB_SERVICE_ACTION_IN_16:
		return bytes <= sizeof(server->long_capacity) ? (uint8_t *)&server->long_capacity
							      : NULL;
	default:
		return bytes <= sizeof(zeros) ? (uint8_t *)zeros : NULL;
	}
	if (lba > UINT32_MAX || lba * SECTOR_BYTES + bytes > server->disk_bytes)
		return NULL;
	return server->disk + lba * SECTOR_BYTES;
}

static void answer_command(struct server *server, const struct pdu *request)
{
	const union cdb *cdb = (const union cdb *)request->cdb;
	uint32_t bytes = be32toh(request->expected_bytes);
	bool writes = cdb->opcode == CDB_WRITE_10 || cdb->opcode == CDB_WRITE_16;
	uint8_t *data = locate(server, cdb, bytes);

	/* A write must bring all its data along. */
	if (!data || (writes && pdu_data_bytes(request) != bytes)) {
		server->failed = true;
	} else if (bytes && !writes) {
		reply_data(server, request, data, bytes);
	} else {
		if (writes)
			memcpy(data, request + 1, bytes);
		reply(server, request, PDU_SCSI_RESPONSE, NULL, 0);
	}
}

static void answer_login(struct server *server, const struct pdu *request)
{
	static const char keys[] = "HeaderDigest=None\0DataDigest=None\0ImmediateData=Yes\0"
				   "FirstBurstLength=262144\0MaxRecvDataSegmentLength=262144\0\0\0";
	struct pdu *pdu = reply(server, request, PDU_LOGIN_RESPONSE, keys, sizeof(keys) - 3);

	pdu->flags = request->flags;
	memcpy(pdu->isid, request->isid, sizeof(pdu->isid));
	pdu->tsih = htobe16(1);
}

static void answer(struct server *server, const struct pdu *request)
{
	if (pdu_opcode(request) == PDU_SCSI_COMMAND)
		answer_command(server, request);
	else if (pdu_opcode(request) == PDU_LOGIN_REQUEST)
		answer_login(server, request);
	else if (pdu_opcode(request) == PDU_NOP_OUT)
		reply(server, request, PDU_NOP_IN, NULL, 0)->transfer_tag = PDU_NO_TAG;
	else if (pdu_opcode(request) == PDU_LOGOUT_REQUEST)
		reply(server, request, PDU_LOGOUT_RESPONSE, NULL, 0);
	else
		server->failed = true;
	server->stat_sn++;
	if (server->replies == BATCH)
		send_replies(server);
}

/* Answers the whole PDUs among the first `bytes` of the input, and returns their length. */
static size_t answer_all(struct server *server, size_t bytes)
{
	size_t at = 0;

	while (!server->failed && bytes - at >= PDU_HEADER_BYTES) {
		const struct pdu *request = (const struct pdu *)(server->in + at);
		uint32_t data_bytes = pdu_data_bytes(request);
		size_t pdu_bytes = PDU_HEADER_BYTES + data_bytes + pdu_pad_bytes(data_bytes);

		server->failed = data_bytes > SEGMENT_BYTES;
		if (server->failed || bytes - at < pdu_bytes)
			break;
		answer(server, request);
		at += pdu_bytes;
	}
	send_replies(server);
	return at;
}

static void serve(struct server *server)
{
	size_t have = 0;
	ssize_t got;

	server->failed = false;
	while (!server->failed && (got = read(server->socket, server->in + have, READ_BYTES)) > 0) {
		size_t used = answer_all(server, have += (size_t)got);

		have -= used;
		memmove(server->in, server->in + used, have);
	}
}

static struct server *create_server(uint64_t disk_bytes)
{
	struct server *server = aligned_alloc(_Alignof(struct server), sizeof(*server));
	uint8_t *disk = aligned_alloc(HUGE_PAGE_BYTES, (disk_bytes | (HUGE_PAGE_BYTES - 1)) + 1);
	uint32_t last_lba = (uint32_t)(disk_bytes / SECTOR_BYTES - 1);

	if (!server || !disk) {
		free(server);
		free(disk);
		return NULL;
	}
	madvise(disk, disk_bytes, MADV_HUGEPAGE);
	memset(server, 0, sizeof(*server));
	server->disk = memset(disk, 1, disk_bytes);
	server->disk_bytes = disk_bytes;
	server->capacity.ten = (struct capacity_10){ htobe32(last_lba), htobe32(SECTOR_BYTES) };
	server->long_capacity.last_lba = htobe64(last_lba);
	server->long_capacity.sector_bytes = htobe32(SECTOR_BYTES);
	return server;
}

/* Accepted sockets inherit TCP_NODELAY. */
static int listen_on(uint16_t port)
{
	struct sockaddr_in address = { .sin_family = AF_INET,
				       .sin_port = htons(port),
				       .sin_addr = { htonl(INADDR_LOOPBACK) } };
	int listener = socket(AF_INET, SOCK_STREAM, 0), on = 1;

	if (listener < 0 || setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)) ||
	    setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on)) ||
	    bind(listener, (struct sockaddr *)&address, sizeof(address)) || listen(listener, 8))
		return -1;
	return listener;
}

int main(int argc, char **argv)
{
	uint64_t port, bytes;
	struct server *server;
	int listener;

	if (argc != 3 || !conf_parse_number(argv[1], &port) || port > UINT16_MAX ||
	    !conf_parse_size(argv[2], &bytes) || bytes < SECTOR_BYTES || bytes >> 40) {
		fputs("Usage: null-target PORT SIZE\n", stderr);
		return 2;
	}
	signal(SIGPIPE, SIG_IGN);
	server = create_server(bytes);
	listener = server ? listen_on((uint16_t)port) : -1;
	while (listener >= 0 && (server->socket = accept(listener, NULL, NULL)) >= 0) {
		serve(server);
		close(server->socket);
	}
	perror("null-target");
	if (server)
		free(server->disk);
	free(server);
	return EXIT_FAILURE;
}
