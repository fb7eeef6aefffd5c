/* A reload's part for targets, which it knows by their IQN, and for who may reach them. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "target/access.h"
#include "target/daemon.h"
#include "target/reload/reload.h"

struct target_change {
	const struct conf_target *conf;
	struct iscsi_access access; /* for one that exists */
	struct scsi_target *added;
	bool entered;
};

struct changes {
	struct target_change *targets; /* in the new conf's order */
	size_t count;
	struct iscsi_access discovery;
};

static struct iscsi_server *server_of(const struct reload_context *reload)
{
	return net_server(reload->daemon->net);
}

static bool reserve_target(const struct reload_context *reload, struct target_change *change)
{
	const struct conf_target *target = change->conf;
	struct scsi_target *scsi;

	if (conf_find_target(reload->running, target->iqn)) {
		if (!access_from_conf(&change->access, &target->auth, &target->allow))
			return false;
		scsi = iscsi_server_scsi_target(server_of(reload), target->iqn);
	} else {
		scsi = change->added = scsi_add_target(reload->daemon->scsi, target->iqn);
	}
	conf_claim(reload->conf, scsi, "scsi %s", target->iqn);
	return scsi;
}

struct scsi_target *reload_scsi_target(const struct reload_context *reload, const char *iqn)
{
	return (struct scsi_target *)conf_claim(reload->conf, NULL, "scsi %s", iqn);
}

static void reserve(const struct reload_context *reload)
{
	const struct conf_list *targets = &reload->conf->targets;
	struct changes *own = reload->own;
	bool good;

	own->targets = calloc(targets->count + 1, sizeof(*own->targets));
	good = own->targets &&
	       access_from_conf(&own->discovery, &reload->conf->discovery.auth, NULL);
	for (; good && own->count < targets->count; own->count++) {
		own->targets[own->count].conf = targets->items[own->count];
		good = reserve_target(reload, &own->targets[own->count]);
	}
	if (!good)
		reload_out_of_memory(reload);
}

static void enter(const struct reload_context *reload)
{
	const struct changes *own = reload->own;

	for (size_t i = 0; i < own->count; i++) {
		struct target_change *change = &own->targets[i];
		int error;

		if (!change->added)
			continue;
		error = access_open_target(server_of(reload), change->conf, change->added);
		change->entered = !error;
		if (error)
			conf_error(reload->conf, change->conf->section.place,
				   "cannot add target %s: %s", change->conf->iqn,
				   error == -EEXIST ? "that name is in use" : strerror(-error));
	}
}

static void remove_target(const struct reload_context *reload, const char *iqn)
{
	struct scsi_target *scsi = iscsi_server_scsi_target(server_of(reload), iqn);

	iscsi_server_remove_target(server_of(reload), iqn);
	scsi_remove_target(scsi);
}

static void apply(const struct reload_context *reload)
{
	struct changes *own = reload->own;

	iscsi_server_swap_access(server_of(reload), NULL, &own->discovery);
	for (size_t i = 0; i < own->count; i++) {
		struct target_change *change = &own->targets[i];

		if (change->added)
			reload_say(reload, "added target %s", change->conf->iqn);
		else
			iscsi_server_swap_access(server_of(reload), change->conf->iqn,
						 &change->access);
	}
	for (size_t i = 0; i < reload->running->targets.count; i++) {
		const struct conf_target *target = reload->running->targets.items[i];

		if (conf_find_target(reload->conf, target->iqn))
			continue;
		remove_target(reload, target->iqn);
		reload_say(reload, "removed target %s", target->iqn);
	}
}

static void undo(const struct reload_context *reload)
{
	const struct changes *own = reload->own;

	for (size_t i = 0; i < own->count; i++) {
		if (own->targets[i].entered)
			remove_target(reload, own->targets[i].conf->iqn);
		else if (own->targets[i].added)
			scsi_remove_target(own->targets[i].added);
	}
}

static void end(const struct reload_context *reload)
{
	struct changes *own = reload->own;

	for (size_t i = 0; i < own->count; i++)
		iscsi_access_free(&own->targets[i].access);
	iscsi_access_free(&own->discovery);
	free(own->targets);
}

const struct reload_part reload_targets = {
	.own_bytes = sizeof(struct changes),
	.steps = { [RELOAD_RESERVE] = reserve,
		   [RELOAD_ENTER] = enter,
		   [RELOAD_APPLY] = apply,
		   [RELOAD_UNDO] = undo,
		   [RELOAD_END] = end },
};
