/* The server's targets, portals and access rules. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "conf/address.h"
#include "target/iscsi/connection.h"

static void free_credentials(const struct iscsi_credentials *credentials)
{
	if (credentials->secret)
		explicit_bzero((char *)credentials->secret, strlen(credentials->secret));
	free((char *)credentials->secret);
	free((char *)credentials->user);
}

void iscsi_access_free(const struct iscsi_access *access)
{
	free_credentials(&access->chap);
	free_credentials(&access->mutual);
	free((struct allow_entry *)access->allow);
}

static bool copy_credentials(struct iscsi_credentials *copy, const struct iscsi_credentials *from)
{
	if (!from->user)
		return true;
	copy->user = strdup(from->user);
	copy->secret = strdup(from->secret);
	return copy->user && copy->secret;
}

int iscsi_access_copy(struct iscsi_access *access, const struct iscsi_access *from)
{
	struct allow_entry *allow = calloc(from->allow_count + 1, sizeof(*allow));
	struct iscsi_access copy = { .allow = allow, .allow_count = from->allow_count };

	if (!allow || !copy_credentials(&copy.chap, &from->chap) ||
	    !copy_credentials(&copy.mutual, &from->mutual)) {
		iscsi_access_free(&copy);
		return -ENOMEM;
	}
	for (size_t i = 0; i < from->allow_count; i++)
		allow[i] = from->allow[i];
	*access = copy;
	return 0;
}

bool access_admits(const struct iscsi_access *access, const struct iscsi_connection *connection)
{
	for (size_t i = 0; i < access->allow_count; i++)
		if (allow_matches(&access->allow[i], connection->initiator,
				  (const struct sockaddr *)&connection->peer))
			return true;
	return !access->allow_count;
}

struct iscsi_server *iscsi_server_create(const struct iscsi_transport *transport)
{
	struct iscsi_server *server = calloc(1, sizeof(*server));

	if (!server)
		return NULL;
	server->transport = *transport;
	server->pool.idle_limit_bytes = ISCSI_IDLE_POOL_BYTES;
	list_init(&server->targets);
	list_init(&server->logins);
	list_init(&server->sessions);
	list_init(&server->starved);
	return server;
}

void iscsi_server_destroy(struct iscsi_server *server)
{
	list_for_each(node, &server->targets) {
		struct iscsi_target *target = container_of(node, struct iscsi_target, link);

		iscsi_access_free(&target->access);
		free(target);
	}
	iscsi_access_free(&server->discovery);
	free(server->portals);
	pool_trim(&server->pool);
	free(server);
}

bool iscsi_server_busy(const struct iscsi_server *server)
{
	return server->connection_count;
}

struct iscsi_target *server_find_target(const struct iscsi_server *server, const char *iqn)
{
	list_for_each(node, &server->targets) {
		struct iscsi_target *target = container_of(node, struct iscsi_target, link);

		if (!strcasecmp(target->iqn, iqn))
			return target;
	}
	return NULL;
}

int iscsi_server_add_target(struct iscsi_server *server, const struct iscsi_target_config *config)
{
	if (server_find_target(server, config->iqn))
		return -EEXIST;

	struct iscsi_target *target = calloc(1, sizeof(*target));

	if (!target || iscsi_access_copy(&target->access, &config->access)) {
		free(target);
		return -ENOMEM;
	}
	snprintf(target->iqn, sizeof(target->iqn), "%s", config->iqn);
	target->scsi = config->scsi;
	target->gate = config->gate;
	list_append(&server->targets, &target->link);
	return 0;
}

struct scsi_target *iscsi_server_scsi_target(const struct iscsi_server *server, const char *iqn)
{
	const struct iscsi_target *target = server_find_target(server, iqn);

	return target ? target->scsi : NULL;
}

/* Ends the target's connections: all of them, or those that `access` does not admit. */
static void expel(struct list *connections, const struct iscsi_target *target,
		  const struct iscsi_access *access, const char *cause)
{
	list_for_each(node, connections) {
		struct iscsi_connection *connection =
			container_of(node, struct iscsi_connection, link);

		if (connection->target == target && *connection->initiator &&
		    !(access && access_admits(access, connection)))
			connection_fail(connection, cause);
	}
}

void iscsi_server_remove_target(struct iscsi_server *server, const char *iqn)
{
	struct iscsi_target *target = server_find_target(server, iqn);

	expel(&server->logins, target, NULL, "its target was removed");
	expel(&server->sessions, target, NULL, "its target was removed");
	list_remove(&target->link);
	iscsi_access_free(&target->access);
	free(target);
}

bool iscsi_server_has_sessions(const struct iscsi_server *server, const char *iqn)
{
	list_for_each(node, &server->sessions) {
		const struct iscsi_connection *connection =
			container_of(node, struct iscsi_connection, link);

		if (connection->phase == PHASE_FULL_FEATURE && connection->target &&
		    !strcasecmp(connection->target->iqn, iqn))
			return true;
	}
	return false;
}

void iscsi_server_end_sessions(struct iscsi_server *server, const char *iqn, const char *cause)
{
	expel(&server->sessions, server_find_target(server, iqn), NULL, cause);
}

void iscsi_server_resume_logins(struct iscsi_server *server, const char *iqn)
{
	const struct iscsi_target *target = server_find_target(server, iqn);

	list_for_each(node, &server->logins) {
		struct iscsi_connection *connection =
			container_of(node, struct iscsi_connection, link);

		if (connection->target == target && connection->at_gate &&
		    connection->phase == PHASE_LOGIN)
			login_resume(connection);
	}
}

static bool same_credentials(const struct iscsi_credentials *a, const struct iscsi_credentials *b)
{
	if (!a->user || !b->user)
		return a->user == b->user;
	return !strcmp(a->user, b->user) && !strcmp(a->secret, b->secret);
}

void iscsi_server_swap_access(struct iscsi_server *server, const char *iqn,
			      struct iscsi_access *copy)
{
	struct iscsi_target *target = iqn ? server_find_target(server, iqn) : NULL;
	struct iscsi_access *access = target ? &target->access : &server->discovery;
	struct iscsi_access old = *access;

	*access = *copy;
	*copy = old;
	if (!same_credentials(&old.chap, &access->chap) ||
	    !same_credentials(&old.mutual, &access->mutual))
		expel(&server->logins, target, NULL, "the secrets changed during its login");
	expel(&server->logins, target, access, "it is no longer on the allow list");
	expel(&server->sessions, target, access, "it is no longer on the allow list");
}

void iscsi_server_visit_targets(const struct iscsi_server *server,
				void (*visit)(void *context,
					      const struct iscsi_target_config *target),
				void *context)
{
	list_for_each(node, &server->targets) {
		const struct iscsi_target *target = container_of(node, struct iscsi_target, link);

		visit(context, &(struct iscsi_target_config){ .iqn = target->iqn,
							      .access = target->access,
							      .scsi = target->scsi });
	}
}

void iscsi_server_visit(const struct iscsi_server *server,
			void (*visit)(void *context, const struct iscsi_session *session),
			void *context)
{
	list_for_each(node, &server->sessions) {
		const struct iscsi_connection *connection =
			container_of(node, struct iscsi_connection, link);
		char address[ADDRESS_TEXT_BYTES];

		if (connection->target && connection->phase == PHASE_FULL_FEATURE)
			visit(context,
			      &(struct iscsi_session){
				      .iqn = connection->target->iqn,
				      .initiator = connection->initiator,
				      .address = address_format(&connection->peer, address),
				      .commands = connection->tasks.allocated,
			      });
	}
}

int iscsi_server_add_portal(struct iscsi_server *server, const struct sockaddr_storage *address)
{
	struct sockaddr_storage *portals =
		reallocarray(server->portals, server->portal_count + 1, sizeof(*portals));

	if (!portals)
		return -ENOMEM;
	portals[server->portal_count++] = *address;
	server->portals = portals;
	return 0;
}
