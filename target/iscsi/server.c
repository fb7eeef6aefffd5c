/* The server's targets, portals and access rules. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "target/iscsi/connection.h"

static void free_credentials(const struct iscsi_credentials *credentials)
{
	if (credentials->secret)
		explicit_bzero((char *)credentials->secret, strlen(credentials->secret));
	free((char *)credentials->secret);
	free((char *)credentials->user);
}

static void free_access(const struct iscsi_access *access)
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

/* On failure the old rules stay. */
static int replace_access(struct iscsi_access *access, const struct iscsi_access *from)
{
	struct allow_entry *allow = calloc(from->allow_count + 1, sizeof(*allow));
	struct iscsi_access copy = { .allow = allow, .allow_count = from->allow_count };

	if (!allow || !copy_credentials(&copy.chap, &from->chap) ||
	    !copy_credentials(&copy.mutual, &from->mutual)) {
		free_access(&copy);
		return -ENOMEM;
	}
	for (size_t i = 0; i < from->allow_count; i++)
		allow[i] = from->allow[i];
	free_access(access);
	*access = copy;
	return 0;
}

bool access_admits(const struct iscsi_access *access, const struct iscsi_connection *connection)
{
	for (size_t i = 0; i < access->allow_count; i++)
		if (allow_matches(&access->allow[i], connection->initiator, &connection->peer.any))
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

		free_access(&target->access);
		free(target);
	}
	free_access(&server->discovery);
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

	if (!target || replace_access(&target->access, &config->access)) {
		free(target);
		return -ENOMEM;
	}
	snprintf(target->iqn, sizeof(target->iqn), "%s", config->iqn);
	target->scsi = config->scsi;
	list_append(&server->targets, &target->link);
	return 0;
}

int iscsi_server_guard_discovery(struct iscsi_server *server, const struct iscsi_access *access)
{
	return replace_access(&server->discovery, access);
}

int iscsi_server_add_portal(struct iscsi_server *server, const struct sockaddr_storage *address)
{
	union portal *portals =
		reallocarray(server->portals, server->portal_count + 1, sizeof(*portals));

	if (!portals)
		return -ENOMEM;
	portals[server->portal_count++] = portal_from(address);
	server->portals = portals;
	return 0;
}
