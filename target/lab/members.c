/*
 * Keeps the machines and their targets in step with the roster. A machine that leaves it loses its
 * target and keeps its disk, so that a slip in the config destroys nothing.
 */
#include <errno.h>
#include <fcntl.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

#include "target/lab/core.h"

static int compare_labels(const void *a, const void *b)
{
	return strcmp(a, b);
}

struct machine *members_find(const struct lab *lab, const char *label)
{
	struct machine **found = tfind(label, &lab->by_label, compare_labels);

	return found ? *found : NULL;
}

static struct machine *create(struct lab *lab, const char *label)
{
	struct machine *machine = malloc(sizeof(*machine));

	if (!machine)
		return NULL;
	*machine = (struct machine){ .lab = lab, .gate.admit = boot_admit };
	snprintf(machine->label, sizeof(machine->label), "%s", label);
	if (!tsearch(machine, &lab->by_label, compare_labels)) {
		free(machine);
		return NULL;
	}
	list_append(&lab->machines, &machine->link);
	return machine;
}

bool members_load(struct lab *lab, json_t *records)
{
	char path[PATH_MAX];
	const char *label;
	json_t *record;

	json_object_foreach(records, label, record) {
		struct machine *machine = create(lab, label);

		if (!machine || record_decode(record, &machine->record))
			return false;
		lab->last_boot = MAX(lab->last_boot, machine->record.boot);
		machine->written_bytes = overlay_space_bytes(
			AT_FDCWD, overlay_path(lab->folder, label, machine->record.disk, path));
	}
	return true;
}

static int add_target(struct machine *machine, const char *iqn, const struct iscsi_access *access)
{
	const struct lab_layers *layers = &machine->lab->layers;
	struct iscsi_target_config config = {
		.iqn = iqn,
		.access = *access,
		.scsi = scsi_add_target(layers->scsi, iqn),
		.gate = &machine->gate,
	};
	int error = config.scsi ? iscsi_server_add_target(layers->iscsi, &config) : -ENOMEM;

	if (!error)
		machine->target = config.scsi;
	else if (config.scsi)
		scsi_remove_target(config.scsi);
	return error;
}

static int change_access(struct machine *machine, const char *iqn,
			 const struct iscsi_access *access)
{
	struct iscsi_access copy;
	int error = iscsi_access_copy(&copy, access);

	if (error)
		return error;
	iscsi_server_swap_access(machine->lab->layers.iscsi, iqn, &copy);
	iscsi_access_free(&copy);
	return 0;
}

static int enter(struct machine *machine, json_t *entry)
{
	const char *address = text_at(entry, "address");
	char iqn[ISCSI_NAME_BYTES], secret[LAB_SECRET_BYTES];
	struct allow_entry allow;
	struct iscsi_access access = { .chap = { BOOT_USER_PREFIX, secret },
				       .allow = &allow,
				       .allow_count = *address != '\0' };
	int error;

	if (json_equal(machine->entry, entry))
		return 0;
	if (!machine_secret(machine, secret) || (*address && allow_parse(address, &allow)))
		return -EINVAL;
	machine_target_iqn(machine, iqn);
	error = machine->target ? change_access(machine, iqn, &access)
				: add_target(machine, iqn, &access);
	if (error)
		return error;
	json_decref(machine->entry);
	machine->entry = json_incref(entry);
	return 0;
}

/* Without memory for the job, the target stays until the next update. */
static void leave(struct machine *machine)
{
	char iqn[ISCSI_NAME_BYTES];
	struct iscsi_server *iscsi = machine->lab->layers.iscsi;

	iscsi_server_end_sessions(iscsi, machine_target_iqn(machine, iqn),
				  "its machine has left the lab");
	if (machine->disk && !machine->job && !machine_begin(machine, JOB_CLOSE))
		return;
	iscsi_server_remove_target(iscsi, iqn);
	scsi_remove_target(machine->target);
	json_decref(machine->entry);
	machine->target = NULL;
	machine->entry = NULL;
}

bool members_update(struct lab *lab)
{
	struct roster_fault fault;
	json_t *roster = roster_build(&lab->plan.settings, lab->catalog, &fault), *entry;
	const char *label;
	int error = 0;

	if (!roster) {
		log_limited(&lab->log_limit, "the machines stay as they were: %s", fault.cause);
		return false;
	}
	list_for_each(link, &lab->machines) {
		struct machine *machine = container_of(link, struct machine, link);

		if (machine->entry && !json_object_get(roster, machine->label))
			leave(machine);
	}
	json_object_foreach(roster, label, entry) {
		struct machine *machine = members_find(lab, label) ?: create(lab, label);

		error = error ?: machine ? enter(machine, entry) : -ENOMEM;
	}
	json_decref(roster);
	if (error)
		log_limited(&lab->log_limit, "cannot add a machine: %s", strerror(-error));
	return !error;
}

static void destroy(void *node)
{
	struct machine *machine = node;

	machine_disk_free(machine->disk);
	json_decref(machine->entry);
	json_decref(machine->copied);
	free(machine->fault);
	free(machine);
}

void members_destroy(struct lab *lab)
{
	tdestroy(lab->by_label, destroy);
}
