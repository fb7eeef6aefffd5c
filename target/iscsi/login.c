/*
 * The login phase (RFC 7143, section 6.3). Each whole request is taken in the same steps: who is
 * it, has it proved that, what does it offer. Only authenticate() lets a login leave the security
 * stage or begin past it, and it runs for every request.
 */
#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "target/iscsi/chap.h"
#include "target/iscsi/connection.h"

enum { GATE_USER_BYTES = 64 };

enum proof { PROOF_UNSTARTED, PROOF_AWAITS_ALGORITHM, PROOF_AWAITS_RESPONSE, PROOF_DONE };

struct login {
	enum pdu_stage stage;
	enum proof proof;
	bool identified, declared;
	char target_name[ISCSI_NAME_BYTES]; /* as asked for; empty for discovery */
	struct chap_challenge challenge;
	char user[GATE_USER_BYTES]; /* for a gate; empty if it is too long */
};

/* Keys that identify() and authenticate() read, and those that need no answer. */
static const char *const handled_keys[] = {
	"InitiatorName", "InitiatorAlias", "TargetName", "SessionType", "AuthMethod",
	"CHAP_A",	 "CHAP_I",	   "CHAP_C",	 "CHAP_N",	"CHAP_R",
};

static enum pdu_stage current_stage(const struct pdu *request)
{
	return request->flags >> PDU_CURRENT_STAGE_SHIFT & PDU_STAGE_MASK;
}

static struct pdu response_to(const struct pdu *request)
{
	struct pdu header = {
		.opcode = PDU_LOGIN_RESPONSE,
		.tsih = request->tsih,
		.task_tag = request->task_tag,
	};

	memcpy(header.isid, request->isid, sizeof(header.isid));
	return header;
}

/* Returns false, as do the steps that call it. */
static bool refuse(struct iscsi_connection *connection, enum pdu_login_status status,
		   const char *cause)
{
	const char *name = connection->login ? connection->login->target_name : "";
	struct pdu header = response_to(&connection->input.header);

	connection_log(connection, ISCSI_EVENT_REFUSAL, "login%s%s refused: %s",
		       *name ? " to " : "", name, cause);
	header.login_status = htobe16(status);
	send_control(connection, &header, NULL, 0);
	connection_finish(connection);
	return false;
}

static bool refuse_text(struct iscsi_connection *connection, int error)
{
	if (error == -ENOMEM)
		return refuse(connection, PDU_LOGIN_OUT_OF_RESOURCES, "out of memory");
	return refuse(connection, PDU_LOGIN_INITIATOR_ERROR,
		      error == -E2BIG ? "its login text is too long"
				      : "its login text is malformed");
}

static const struct iscsi_access *access_of(const struct iscsi_connection *connection)
{
	return connection->target ? &connection->target->access : &connection->server->discovery;
}

/* Any name that fits is taken, since firmware and tools send some that are not well formed. */
static bool copy_name(char name[ISCSI_NAME_BYTES], const char *value)
{
	if (strlen(value) >= ISCSI_NAME_BYTES)
		return false;
	while ((*name++ = (char)tolower((unsigned char)*value++)))
		continue;
	return true;
}

static bool find_target(struct iscsi_connection *connection)
{
	const char *name = text_find(&connection->exchange.request, "TargetName");

	if (!name || !*name)
		return refuse(connection, PDU_LOGIN_MISSING_PARAMETER, "it sent no TargetName");
	if (copy_name(connection->login->target_name, name))
		connection->target = server_find_target(connection->server, name);
	if (!connection->target)
		return refuse(connection, PDU_LOGIN_NOT_FOUND, "there is no such target");
	text_add_number(&connection->exchange.reply, "TargetPortalGroupTag", PORTAL_GROUP_TAG);
	return true;
}

static bool identify(struct iscsi_connection *connection)
{
	const struct text *request = &connection->exchange.request;
	const char *name = text_find(request, "InitiatorName");
	const char *type = text_find(request, "SessionType") ?: "Normal";
	bool normal = !strcmp(type, "Normal");

	if (!name || !*name)
		return refuse(connection, PDU_LOGIN_MISSING_PARAMETER, "it sent no InitiatorName");
	if (!copy_name(connection->initiator, name))
		return refuse(connection, PDU_LOGIN_INITIATOR_ERROR, "its name is too long");
	if (!normal && strcmp(type, "Discovery") != 0)
		return refuse(connection, PDU_LOGIN_UNSUPPORTED_SESSION_TYPE,
			      "its SessionType is neither Normal nor Discovery");
	if (normal && !find_target(connection))
		return false;
	if (!access_admits(access_of(connection), connection))
		return refuse(connection, PDU_LOGIN_NOT_AUTHORIZED,
			      "neither its name nor its address is on the allow list");
	connection->login->identified = true;
	return true;
}

static bool differs(const struct text *request, const char *key, const char *known)
{
	const char *value = text_find(request, key);

	return value && strcasecmp(value, known) != 0;
}

/* Some initiators repeat who they are in every request. */
static bool confirm_identity(struct iscsi_connection *connection)
{
	const struct text *request = &connection->exchange.request;
	const struct iscsi_target *target = connection->target;

	if (differs(request, "InitiatorName", connection->initiator) ||
	    differs(request, "SessionType", target ? "Normal" : "Discovery") ||
	    (target && differs(request, "TargetName", target->iqn)))
		return refuse(connection, PDU_LOGIN_INITIATOR_ERROR,
			      "it changed its name, its target or its session type");
	return true;
}

static bool list_has(const char *list, const char *wanted)
{
	char item[16];

	while (text_next_item(&list, item, sizeof(item)))
		if (!strcmp(item, wanted))
			return true;
	return false;
}

static const char *choose_method(struct iscsi_connection *connection)
{
	const char *offer = text_find(&connection->exchange.request, "AuthMethod");
	bool chap = access_of(connection)->chap.user;
	const char *method = chap ? "CHAP" : "None";

	if (chap &&
	    (!offer || connection->login->stage != PDU_STAGE_SECURITY || !list_has(offer, method)))
		return "CHAP is required, and it offers none";
	if (offer && !list_has(offer, method))
		return "it insists on authentication, but no chap-user is set";
	if (offer)
		text_add(&connection->exchange.reply, "AuthMethod", method);
	/* With nothing to prove, the offer may still come in a later request. */
	if (chap)
		connection->login->proof = PROOF_AWAITS_ALGORITHM;
	return NULL;
}

static const char *challenge(struct iscsi_connection *connection)
{
	const char *algorithms = text_find(&connection->exchange.request, "CHAP_A");

	if (!algorithms)
		return "it chose CHAP, but sent no CHAP_A";
	connection->login->proof = PROOF_AWAITS_RESPONSE;
	return chap_challenge(&connection->login->challenge, algorithms,
			      &connection->exchange.reply);
}

static struct iscsi_gate *gate_of(const struct iscsi_connection *connection)
{
	return connection->target ? connection->target->gate : NULL;
}

static const char *expected_user(struct iscsi_connection *connection)
{
	const char *given = text_find(&connection->exchange.request, "CHAP_N");

	if (!gate_of(connection))
		return access_of(connection)->chap.user;
	if (given && strlen(given) < GATE_USER_BYTES)
		snprintf(connection->login->user, GATE_USER_BYTES, "%s", given);
	return connection->login->user;
}

static const char *verify(struct iscsi_connection *connection)
{
	const struct iscsi_access *access = access_of(connection);
	struct exchange *exchange = &connection->exchange;
	struct login *login = connection->login;
	const char *fault = chap_verify(&login->challenge, expected_user(connection),
					access->chap.secret, &exchange->request);

	if (!fault)
		fault = chap_prove(&login->challenge, access->mutual.user, access->mutual.secret,
				   &exchange->request, &exchange->reply);
	if (!fault)
		login->proof = PROOF_DONE;
	return fault;
}

static bool is_authenticated(const struct iscsi_connection *connection)
{
	return connection->login->proof == PROOF_DONE || !access_of(connection)->chap.user;
}

static bool authenticate(struct iscsi_connection *connection)
{
	enum proof proof = connection->login->proof;
	const char *fault = NULL;

	if (proof == PROOF_UNSTARTED)
		fault = choose_method(connection);
	else if (proof == PROOF_AWAITS_ALGORITHM)
		fault = challenge(connection);
	else if (proof == PROOF_AWAITS_RESPONSE)
		fault = verify(connection);
	return !fault || refuse(connection, PDU_LOGIN_AUTHENTICATION_FAILED, fault);
}

static bool is_handled(const char *key)
{
	for (size_t i = 0; i < ARRAY_SIZE(handled_keys); i++)
		if (!strcmp(key, handled_keys[i]))
			return true;
	return false;
}

static bool negotiate(struct iscsi_connection *connection)
{
	struct exchange *exchange = &connection->exchange;
	struct login *login = connection->login;
	struct text_pair pair;

	for (size_t at_bytes = 0; text_next(&exchange->request, &at_bytes, &pair) > 0;) {
		const char *fault = is_handled(pair.key)
					    ? NULL
					    : keys_negotiate(&connection->keys, &pair,
							     &exchange->request, &exchange->reply);
		char cause[2 * sizeof(pair.key)];

		if (fault) {
			snprintf(cause, sizeof(cause), "%s %s", pair.key, fault);
			return refuse(connection, PDU_LOGIN_INITIATOR_ERROR, cause);
		}
	}
	if (login->stage == PDU_STAGE_OPERATIONAL && !login->declared) {
		keys_declare(&exchange->reply);
		login->declared = true;
	}
	return !exchange->reply.overflowed || refuse_text(connection, -E2BIG);
}

static bool answer_request(struct iscsi_connection *connection)
{
	int error = exchange_begin_reply(&connection->exchange, ISCSI_TEXT_BYTES);

	if (error)
		return refuse_text(connection, error);
	return (connection->login->identified ? confirm_identity(connection)
					      : identify(connection)) &&
	       authenticate(connection) && negotiate(connection);
}

static bool enter_stage(struct iscsi_connection *connection, enum pdu_stage stage)
{
	const char *cause = NULL;

	connection->login->stage = stage;
	if (stage != PDU_STAGE_FULL_FEATURE)
		return true;

	enum pdu_login_status status = session_start(connection, &cause);

	if (status != PDU_LOGIN_OK)
		return refuse(connection, status, cause);
	free(connection->login);
	connection->login = NULL;
	return true;
}

/* Whether the request can be answered now. */
static bool passes_gate(struct iscsi_connection *connection)
{
	const struct pdu *request = &connection->input.header;
	struct iscsi_gate *gate = gate_of(connection);
	enum iscsi_verdict verdict = ISCSI_ADMIT;
	const char *cause = NULL;

	if (gate && request->flags & PDU_TRANSIT && is_authenticated(connection) &&
	    (request->flags & PDU_STAGE_MASK) == PDU_STAGE_FULL_FEATURE)
		verdict = gate->admit(gate, connection->login->user, &cause);
	connection->at_gate = verdict == ISCSI_WAIT;
	if (verdict == ISCSI_DENY)
		return refuse(connection, PDU_LOGIN_AUTHENTICATION_FAILED, cause);
	if (verdict == ISCSI_UNAVAILABLE)
		return refuse(connection, PDU_LOGIN_UNAVAILABLE, cause);
	return verdict == ISCSI_ADMIT;
}

static void respond(struct iscsi_connection *connection)
{
	const struct pdu *request = &connection->input.header;
	struct exchange *exchange = &connection->exchange;
	struct pdu header = response_to(request);
	size_t bytes;
	const char *part = exchange_take(exchange, PDU_LOGIN_SEGMENT_BYTES, &bytes);

	header.flags = (uint8_t)(current_stage(request) << PDU_CURRENT_STAGE_SHIFT);
	if (exchange_replying(exchange)) {
		header.flags |= PDU_CONTINUE;
	} else if (request->flags & PDU_TRANSIT && is_authenticated(connection)) {
		if (!enter_stage(connection, request->flags & PDU_STAGE_MASK))
			return;
		header.flags |= request->flags & (PDU_TRANSIT | PDU_STAGE_MASK);
		if (connection->tsih)
			header.tsih = htobe16(connection->tsih);
	}
	send_control(connection, &header, part, bytes);
	if (!exchange_replying(exchange) && !(request->flags & PDU_CONTINUE))
		exchange_reset(exchange);
}

static bool start(struct iscsi_connection *connection)
{
	const struct pdu *request = &connection->input.header;

	memcpy(connection->isid, request->isid, sizeof(connection->isid));
	connection->connection_id = request->connection_id;
	connection->stat_sn = be32toh(request->exp_stat_sn);
	connection->exp_cmd_sn = connection->max_cmd_sn = be32toh(request->cmd_sn);
	connection->login = calloc(1, sizeof(*connection->login));
	if (!connection->login)
		return refuse_text(connection, -ENOMEM);
	connection->login->stage = current_stage(request);
	return true;
}

static bool is_in_order(const struct iscsi_connection *connection)
{
	const struct pdu *request = &connection->input.header;
	enum pdu_stage stage = current_stage(request), next = request->flags & PDU_STAGE_MASK;

	if (stage != connection->login->stage || stage > PDU_STAGE_OPERATIONAL ||
	    memcmp(request->isid, connection->isid, sizeof(connection->isid)) != 0)
		return false;
	if (request->flags & PDU_CONTINUE)
		return !(request->flags & PDU_TRANSIT) && !exchange_replying(&connection->exchange);
	return !(request->flags & PDU_TRANSIT) ||
	       (next > stage && (next == PDU_STAGE_OPERATIONAL || next == PDU_STAGE_FULL_FEATURE));
}

void login_begin_pdu(struct iscsi_connection *connection)
{
	const struct pdu *request = &connection->input.header;

	if (pdu_opcode(request) != PDU_LOGIN_REQUEST) {
		if (connection->login)
			refuse(connection, PDU_LOGIN_INVALID_REQUEST,
			       "it sent another request before its login was complete");
		else
			connection_fail(connection, "what it sent is not an iSCSI login");
		return;
	}
	if (!connection->login && !start(connection))
		return;
	if (request->version_min)
		refuse(connection, PDU_LOGIN_UNSUPPORTED_VERSION, "it needs a later iSCSI version");
	else if (!is_in_order(connection))
		refuse(connection, PDU_LOGIN_INITIATOR_ERROR, "its login stages are out of order");
	else if (pdu_data_bytes(request) > ISCSI_TEXT_BYTES)
		refuse_text(connection, -E2BIG);
	else
		receive_keep(connection, pdu_data_bytes(request));
}

void login_end_pdu(struct iscsi_connection *connection)
{
	const struct input *input = &connection->input;
	int error = exchange_gather(&connection->exchange, input->segment, input->keep_bytes);

	if (error)
		refuse_text(connection, error);
	else if ((input->header.flags & PDU_CONTINUE || exchange_replying(&connection->exchange) ||
		  answer_request(connection)) &&
		 passes_gate(connection))
		respond(connection);
}

void login_resume(struct iscsi_connection *connection)
{
	if (passes_gate(connection))
		respond(connection);
	connection_wake(connection);
}
