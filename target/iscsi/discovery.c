/* Text requests, and SendTargets (RFC 7143, appendix C) above all. */
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "conf/address.h"
#include "target/iscsi/connection.h"

enum {
	FIRST_REPLY_BYTES = 4096,
	MAX_REPLY_BYTES = 16 << 20,
	PORTAL_BYTES = ADDRESS_TEXT_BYTES + sizeof(",65535"),
};

/* The value of TargetAddress for a host's address and a port. */
static void format_portal(struct sockaddr_storage host, uint16_t port, char text[PORTAL_BYTES])
{
	struct sockaddr_in6 *v6 = (struct sockaddr_in6 *)&host;
	char address[ADDRESS_TEXT_BYTES];

	if (host.ss_family == AF_INET6) {
		v6->sin6_port = htons(port);
		v6->sin6_scope_id = 0; /* our interface's name means nothing to the peer */
	} else {
		((struct sockaddr_in *)&host)->sin_port = htons(port);
	}
	snprintf(text, PORTAL_BYTES, "%s,%d", address_format(&host, address), PORTAL_GROUP_TAG);
}

/* Whether we know how a peer that came in at `reached` can get to `listener`. */
static bool is_reachable(const struct sockaddr_storage *listener,
			 const struct sockaddr_storage *reached)
{
	if (address_is_wildcard(listener))
		return listener->ss_family == reached->ss_family;
	return !address_is_loopback(listener) || address_is_loopback(reached);
}

static void add_target(struct iscsi_connection *connection, const struct iscsi_target *target)
{
	const struct iscsi_server *server = connection->server;
	struct text *reply = &connection->exchange.reply;
	char reached[PORTAL_BYTES], other[PORTAL_BYTES];

	format_portal(connection->local, address_port(&connection->local), reached);
	text_add(reply, "TargetName", target->iqn);
	text_add(reply, "TargetAddress", reached);
	for (size_t i = 0; i < server->portal_count; i++) {
		const struct sockaddr_storage *listener = &server->portals[i];

		if (!is_reachable(listener, &connection->local))
			continue;
		format_portal(address_is_wildcard(listener) ? connection->local : *listener,
			      address_port(listener), other);
		if (strcmp(other, reached) != 0)
			text_add(reply, "TargetAddress", other);
	}
}

/* A normal session has proved nothing to other targets, so it learns only of its own. */
static bool is_listed(const struct iscsi_connection *connection, const struct iscsi_target *target,
		      const char *wanted)
{
	bool named = !strcmp(wanted, "All") || !strcasecmp(wanted, target->iqn);

	if (connection->target)
		return target == connection->target && (named || !*wanted);
	return named && !target->gate && access_admits(&target->access, connection);
}

static void send_targets(struct iscsi_connection *connection, const char *wanted)
{
	list_for_each(node, &connection->server->targets) {
		const struct iscsi_target *target = container_of(node, struct iscsi_target, link);

		if (is_listed(connection, target, wanted))
			add_target(connection, target);
	}
}

static void answer_keys(struct iscsi_connection *connection)
{
	struct exchange *exchange = &connection->exchange;
	const char *wanted = text_find(&exchange->request, "SendTargets");
	struct text_pair pair;

	if (wanted)
		send_targets(connection, wanted);
	for (size_t at_bytes = 0; text_next(&exchange->request, &at_bytes, &pair) > 0;)
		if (strcmp(pair.key, "SendTargets") != 0 && strcmp(pair.key, "InitiatorAlias") != 0)
			keys_renegotiate(&connection->keys, &pair, &exchange->reply);
}

/* Answering twice does no harm, so the reply is simply made again until it fits. */
static int make_reply(struct iscsi_connection *connection)
{
	struct exchange *exchange = &connection->exchange;

	for (size_t bytes = FIRST_REPLY_BYTES; bytes <= MAX_REPLY_BYTES; bytes *= 4) {
		int error = exchange_begin_reply(exchange, bytes);

		if (error)
			return error;
		answer_keys(connection);
		if (!exchange->reply.overflowed)
			return 0;
	}
	return -E2BIG;
}

static void send_part(struct iscsi_connection *connection)
{
	const struct pdu *request = &connection->input.header;
	struct exchange *exchange = &connection->exchange;
	struct pdu header = { .opcode = PDU_TEXT_RESPONSE, .task_tag = request->task_tag };
	size_t bytes;
	const char *part =
		exchange_take(exchange, connection->keys.value[KEY_PEER_SEGMENT_BYTES], &bytes);

	header.flags = exchange_replying(exchange) ? PDU_CONTINUE : request->flags & PDU_FINAL;
	header.transfer_tag =
		header.flags & PDU_FINAL ? PDU_NO_TAG : session_new_transfer_tag(connection);
	connection->text_transfer_tag = header.transfer_tag;
	send_control(connection, &header, part, bytes);
	if (!exchange_replying(exchange) && !(request->flags & PDU_CONTINUE))
		exchange_reset(exchange);
}

static int take_part(struct iscsi_connection *connection)
{
	const struct input *input = &connection->input;
	const struct pdu *request = &input->header;
	struct exchange *exchange = &connection->exchange;
	bool continued = request->flags & PDU_CONTINUE;

	if (request->transfer_tag == PDU_NO_TAG)
		exchange_reset(exchange);
	else if (request->transfer_tag != connection->text_transfer_tag)
		return -EINVAL;
	if (continued && (request->flags & PDU_FINAL || exchange_replying(exchange)))
		return -EINVAL;

	int error = exchange_gather(exchange, input->segment, input->keep_bytes);

	return error || continued || exchange_replying(exchange) ? error : make_reply(connection);
}

void discovery_answer_text(struct iscsi_connection *connection)
{
	if (!take_part(connection)) {
		send_part(connection);
		return;
	}
	exchange_reset(&connection->exchange);
	connection->text_transfer_tag = PDU_NO_TAG;
	send_reject(connection, PDU_REJECT_PROTOCOL_ERROR);
}
