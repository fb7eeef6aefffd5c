/* A session's beginning: the connection and the login phase, with blocking calls. */
#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "target/iscsi/chap.h"
#include "tools/bench/session.h"

enum {
	MAX_EXCHANGES = 16,
	ISID_RANDOM = 0x80,
	CHALLENGE_BYTES = 16,
	MIN_SEGMENT_BYTES = 512,
	DEFAULT_FIRST_BURST_BYTES = 64 << 10,
	MAX_BURST_BYTES = 16776192,
};

struct login {
	struct session *session;
	uint8_t isid[PDU_ISID_BYTES];
	enum pdu_stage stage;
	unsigned exchanges;
	struct text request;
	struct text answer; /* all that the target has said in this stage */
	struct {
		struct pdu pdu;
		char data[PDU_LOGIN_SEGMENT_BYTES];
	} out;
	char answer_data[4 * PDU_LOGIN_SEGMENT_BYTES];
};

static void set_patience(int socket, double seconds)
{
	struct timeval time = { (time_t)seconds, (suseconds_t)(seconds * 1e6) % 1000000 };

	setsockopt(socket, SOL_SOCKET, SO_RCVTIMEO, &time, sizeof(time));
	setsockopt(socket, SOL_SOCKET, SO_SNDTIMEO, &time, sizeof(time));
}

static int connect_to(const struct addrinfo *address, double timeout_s)
{
	int fd = socket(address->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0), on = 1, error;

	if (fd < 0)
		return -errno;
	set_patience(fd, timeout_s);
	setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on));
	if (!connect(fd, address->ai_addr, address->ai_addrlen))
		return fd;
	error = errno == EINPROGRESS ? ETIMEDOUT : errno;
	close(fd);
	return -error;
}

static bool connect_portal(struct session *session, double timeout_s)
{
	struct addrinfo hints = { .ai_socktype = SOCK_STREAM }, *found;
	char port[sizeof("65535")];
	int error;

	snprintf(port, sizeof(port), "%u", session->url->port);
	error = getaddrinfo(session->url->host, port, &hints, &found);
	if (error)
		return session_fail(session, "cannot find the host: %s", gai_strerror(error));
	for (struct addrinfo *at = found; at && session->socket < 0; at = at->ai_next)
		session->socket = connect_to(at, timeout_s);
	freeaddrinfo(found);
	return session->socket >= 0 ||
	       session_fail(session, "cannot connect: %s", strerror(-session->socket));
}

static bool receive_exactly(struct session *session, void *to, size_t bytes)
{
	for (size_t done = 0; done < bytes;) {
		ssize_t got = recv(session->socket, (char *)to + done, bytes - done, 0);

		if (got < 0 && errno == EAGAIN)
			return session_fail(session, "no answer to the login");
		if (got <= 0)
			return session_fail(session, "the connection was closed during login");
		done += (size_t)got;
	}
	return true;
}

static bool refused(struct session *session, uint16_t status)
{
	const char *cause = "the target gave no cause that is known here";

	if (status == PDU_LOGIN_AUTHENTICATION_FAILED)
		cause = *session->url->chap.user ? "the CHAP user or secret is wrong"
						 : "the target wants a CHAP user and secret";
	else if (status == PDU_LOGIN_NOT_AUTHORIZED)
		cause = "this initiator is not allowed";
	else if (status == PDU_LOGIN_NOT_FOUND)
		cause = "no such target";
	else if (status >> 8 == 1)
		cause = "the target is at another portal; give that one's URL";
	else if (status >> 8 == PDU_LOGIN_TARGET_ERROR >> 8)
		cause = "the target cannot take another session now";
	return session_fail(session, "login refused: %s (status 0x%04x)", cause, status);
}

static bool send_request(struct login *login, uint8_t flags)
{
	struct session *session = login->session;
	uint32_t data_bytes = (uint32_t)login->request.bytes;
	size_t bytes = PDU_HEADER_BYTES + data_bytes + pdu_pad_bytes(data_bytes);

	if (++login->exchanges > MAX_EXCHANGES)
		return session_fail(session, "the login does not end");
	login->out.pdu = (struct pdu){
		.opcode = PDU_LOGIN_REQUEST | PDU_IMMEDIATE,
		.flags = (uint8_t)(flags | login->stage << PDU_CURRENT_STAGE_SHIFT),
		.cmd_sn = htobe32(session->cmd_sn),
		.exp_stat_sn = htobe32(session->exp_stat_sn),
	};
	memcpy(login->out.pdu.isid, login->isid, sizeof(login->isid));
	pdu_set_data_bytes(&login->out.pdu, data_bytes);
	memset(login->out.data + data_bytes, 0, pdu_pad_bytes(data_bytes));
	login->request.bytes = 0;
	return send(session->socket, &login->out, bytes, MSG_NOSIGNAL) == (ssize_t)bytes ||
	       session_fail(session, "the connection was closed during login");
}

static bool receive_answer(struct login *login)
{
	struct session *session = login->session;
	const struct pdu *pdu = &session->in;
	char data[PDU_LOGIN_SEGMENT_BYTES];
	uint32_t bytes;

	if (!receive_exactly(session, &session->in, sizeof(*pdu)))
		return false;
	bytes = pdu_data_bytes(pdu);
	if (pdu_opcode(pdu) != PDU_LOGIN_RESPONSE || pdu->ahs_words || bytes > sizeof(data))
		return session_fail(session, "what answers on that port does not speak iSCSI");
	if (pdu->login_status)
		return refused(session, be16toh(pdu->login_status));
	if (!receive_exactly(session, data, bytes + pdu_pad_bytes(bytes)))
		return false;
	text_append(&login->answer, data, bytes);
	session->exp_stat_sn = be32toh(pdu->stat_sn) + 1;
	session->max_cmd_sn = be32toh(pdu->max_cmd_sn);
	if (pdu->flags & PDU_TRANSIT)
		login->stage = pdu->flags & PDU_STAGE_MASK;
	return !login->answer.overflowed || session_fail(session, "the login text is too long");
}

/* Sends the request's keys and gathers the answer, however many PDUs it takes. */
static bool exchange(struct login *login, uint8_t flags)
{
	do {
		if (!send_request(login, flags) || !receive_answer(login))
			return false;
		flags = 0;
	} while (login->session->in.flags & PDU_CONTINUE);
	return true;
}

static bool move_to(struct login *login, enum pdu_stage stage)
{
	while (login->stage != stage)
		if (!exchange(login, (uint8_t)(PDU_TRANSIT | stage)))
			return false;
	return true;
}

static const char *answer_to(const struct login *login, const char *key)
{
	return text_find(&login->answer, key) ?: "";
}

/* MD5 is the one algorithm that every target has, and that all number alike. */
static bool answer_challenge(struct login *login)
{
	const struct url_credentials *chap = &login->session->url->chap;
	struct chap_challenge theirs = { .algorithm = CHAP_MD5 };
	uint8_t response[CHAP_MAX_RESPONSE_BYTES];
	size_t bytes;
	uint32_t id;

	text_add_number(&login->request, "CHAP_A", CHAP_MD5);
	if (!exchange(login, 0))
		return false;
	theirs.bytes =
		text_parse_binary(answer_to(login, "CHAP_C"), theirs.data, sizeof(theirs.data));
	if (!theirs.bytes || !text_parse_number(answer_to(login, "CHAP_I"), &id))
		return session_fail(login->session, "the target's CHAP challenge is malformed");
	theirs.id = (uint8_t)id;
	bytes = chap_response(&theirs, chap->secret, response);
	text_add(&login->request, "CHAP_N", chap->user);
	text_add_binary(&login->request, "CHAP_R", response, bytes);
	return bytes || session_fail(login->session, "this system forbids MD5, which CHAP needs");
}

static bool challenge_target(struct login *login)
{
	const struct url_credentials *mutual = &login->session->url->mutual;
	struct chap_challenge ours = { CHAP_MD5, (uint8_t)arc4random(), CHALLENGE_BYTES, { 0 } };

	arc4random_buf(ours.data, ours.bytes);
	text_add_number(&login->request, "CHAP_I", ours.id);
	text_add_binary(&login->request, "CHAP_C", ours.data, ours.bytes);
	if (!move_to(login, PDU_STAGE_OPERATIONAL))
		return false;
	return !chap_verify(&ours, mutual->user, mutual->secret, &login->answer) ||
	       session_fail(login->session, "the target failed mutual CHAP");
}

static bool authenticate(struct login *login, const char *initiator)
{
	const struct url *url = login->session->url;
	const char *methods = *url->mutual.user ? "CHAP" : *url->chap.user ? "CHAP,None" : "None";

	text_add(&login->request, "InitiatorName", initiator);
	text_add(&login->request, "TargetName", url->iqn);
	text_add(&login->request, "SessionType", "Normal");
	text_add(&login->request, "AuthMethod", methods);
	if (!*url->chap.user)
		return move_to(login, PDU_STAGE_OPERATIONAL);
	if (!exchange(login, 0))
		return false;
	if (!strcmp(answer_to(login, "AuthMethod"), "CHAP")) {
		if (!answer_challenge(login))
			return false;
	} else if (*url->mutual.user) {
		return session_fail(login->session, "the target does not offer mutual CHAP");
	}
	return *url->mutual.user ? challenge_target(login) : move_to(login, PDU_STAGE_OPERATIONAL);
}

static uint32_t agreed_bytes(const struct login *login, const char *key, uint32_t by_default)
{
	uint32_t bytes;

	if (!text_parse_number(answer_to(login, key), &bytes) || bytes < MIN_SEGMENT_BYTES)
		return by_default;
	return MIN(bytes, SESSION_SEGMENT_BYTES);
}

static bool negotiate(struct login *login)
{
	static const char offer[] =
		"HeaderDigest=None\0DataDigest=None\0ImmediateData=Yes\0"
		"InitialR2T=No\0MaxOutstandingR2T=1\0MaxConnections=1\0"
		"DataPDUInOrder=Yes\0DataSequenceInOrder=Yes\0"
		"ErrorRecoveryLevel=0\0DefaultTime2Wait=0\0DefaultTime2Retain=0";
	struct session *session = login->session;

	login->answer.bytes = 0;
	text_append(&login->request, offer, sizeof(offer));
	text_add_number(&login->request, "MaxRecvDataSegmentLength", SESSION_SEGMENT_BYTES);
	text_add_number(&login->request, "MaxBurstLength", MAX_BURST_BYTES);
	text_add_number(&login->request, "FirstBurstLength", SESSION_SEGMENT_BYTES);
	if (!move_to(login, PDU_STAGE_FULL_FEATURE))
		return false;
	if (!strcmp(answer_to(login, "HeaderDigest"), "CRC32C") ||
	    !strcmp(answer_to(login, "DataDigest"), "CRC32C"))
		return session_fail(session,
				    "the target insists on digests, which are not offered");
	session->segment_bytes =
		agreed_bytes(login, "MaxRecvDataSegmentLength", PDU_LOGIN_SEGMENT_BYTES);
	session->first_burst_bytes =
		agreed_bytes(login, "FirstBurstLength", DEFAULT_FIRST_BURST_BYTES);
	session->immediate_data = strcmp(answer_to(login, "ImmediateData"), "No") != 0;
	session->initial_r2t = strcmp(answer_to(login, "InitialR2T"), "No") != 0;
	return true;
}

bool session_open(struct session *session, const struct url *url, const char *initiator,
		  uint32_t depth, double timeout_s)
{
	struct login login = {
		.session = session,
		.request = { login.out.data, .capacity_bytes = sizeof(login.out.data) },
		.answer = { login.answer_data, .capacity_bytes = sizeof(login.answer_data) },
	};

	*session = (struct session){ .url = url, .depth = depth, .socket = -1, .cmd_sn = 1 };
	list_init(&session->waiting);
	session->tasks = calloc(depth, sizeof(*session->tasks));
	if (!session->tasks)
		return session_fail(session, "out of memory");
	/* A login with the name and ISID of another session would end that one. */
	arc4random_buf(login.isid, sizeof(login.isid));
	login.isid[0] = ISID_RANDOM;
	if (!connect_portal(session, timeout_s) || !authenticate(&login, initiator) ||
	    !negotiate(&login))
		return false;
	set_patience(session->socket, SESSION_TICK_MS / 1000.0);
	return true;
}
