/* Adding, resetting and removing machines. */
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "conf/value.h"
#include "target/lab/core.h"

enum { MAX_LIST_BYTES = 4 << 20 };

static bool refuse_entry(struct change *change, const struct roster_fault *fault)
{
	unsigned line = number_at(fault->entry, "line");

	return line ? change_refuse(change, "line %u: %s", line, fault->cause)
		    : change_refuse(change, "%s", fault->cause);
}

/* One that is already there just so is left alone, so that a longer list can be imported again. */
static bool add_entry(struct change *change, const json_t *entry, json_t *added)
{
	struct roster_fault fault;
	json_t *spelled = roster_spell(change->lab->plan.settings.images, entry, &fault), *known;
	char label[LAB_LABEL_BYTES];
	const struct machine *machine =
		members_find(change->lab, lab_label(text_at(entry, "name"), label));
	bool same;

	if (!spelled)
		return refuse_entry(change, &fault);
	if (!machine || !machine->entry)
		return !json_array_append_new(added, spelled) &&
		       !json_object_set_new(spelled, "line",
					    json_integer(number_at(entry, "line")));
	known = json_copy(machine->entry);
	json_object_del(known, "configured");
	same = json_equal(known, spelled);
	json_decref(known);
	json_decref(spelled);
	fault.entry = entry;
	snprintf(
		fault.cause, sizeof(fault.cause),
		"there is already a machine called %s, with other settings; to change them, give it a [machine] section",
		machine_name(machine));
	return same || refuse_entry(change, &fault);
}

static bool edit_add(struct change *change)
{
	json_t *entries = json_object_get(change->request, "machines"), *entry, *roster;
	json_t *added = json_object_get(change->draft, "machines");
	size_t i, before = json_array_size(added), count;
	struct roster_fault fault;

	json_array_foreach(entries, i, entry) {
		if (!add_entry(change, entry, added))
			return false;
	}
	roster = roster_build(&change->lab->plan.settings, change->draft, &fault);
	if (!roster)
		return refuse_entry(change, &fault);
	json_decref(roster);
	json_array_foreach(added, i, entry) {
		json_object_del(entry, "line");
	}
	count = json_array_size(added) - before;
	change->result = json_pack("{sI sI}", "added", (json_int_t)count, "unchanged",
				   (json_int_t)(json_array_size(entries) - count));
	return change->result;
}

/* A long list does not fit in a request, so every list comes in a file in memory. */
static json_t *read_list(int fd)
{
	struct stat status;
	json_t *list = NULL;
	char *text;

	if (fstat(fd, &status) || !S_ISREG(status.st_mode) || status.st_size > MAX_LIST_BYTES)
		return NULL;
	text = malloc((size_t)status.st_size + 1);
	if (text && pread(fd, text, (size_t)status.st_size, 0) == status.st_size)
		list = json_loadb(text, (size_t)status.st_size, 0, NULL);
	free(text);
	return list;
}

void order_add(const struct order *order)
{
	int fd = control_take_file(order->call);
	json_t *request = json_pack("{so}", "machines", fd < 0 ? NULL : read_list(fd));

	if (fd >= 0)
		close(fd);
	if (request)
		order_change(&(struct order){ order->lab, order->call, request, NULL },
			     (struct change){ .edit = edit_add });
	else
		order_fail(order, "the list of machines is missing, malformed or over 4 MiB");
	json_decref(request);
}

/* Nothing says that a machine which has left the config did not keep its writes. */
static bool may_wipe(const struct order *order)
{
	const struct machine *machine = order->machine;
	uint64_t bytes = machine_written_bytes(machine);
	char size[CONF_SIZE_TEXT_BYTES];

	if (!order_finds_idle(order))
		return false;
	if (!machine->record.disk || json_is_true(json_object_get(order->request, "yes")) ||
	    json_is_false(json_object_get(machine->entry, "keep")))
		return true;
	control_reply(
		order->call,
		json_pack("{so}", "question",
			  json_sprintf("This destroys the kept writes of machine %s (%s).",
				       machine_name(machine), conf_format_size(bytes, size))));
	return false;
}

static void wipe(const struct order *order, void (*done)(struct job *job))
{
	struct job *job;

	if (!may_wipe(order))
		return;
	job = machine_begin(order->machine, JOB_RESET);
	if (!job) {
		control_reply(order->call, NULL);
		return;
	}
	job->done = done;
	job->context = order->call;
}

static void was_reset(struct job *job)
{
	struct machine *machine = job->machine;

	if (*job->cause) {
		control_fail(job->context, job->cause);
		return;
	}
	free(machine->fault);
	machine->fault = NULL;
	log_limited(&machine->lab->log_limit, "the disk of machine %s was discarded",
		    machine_name(machine));
	control_reply(job->context, json_object());
}

void order_reset(const struct order *order)
{
	wipe(order, was_reset);
}

static bool edit_remove(struct change *change)
{
	json_t *added = json_object_get(change->draft, "machines");
	char label[LAB_LABEL_BYTES];

	for (size_t i = json_array_size(added); i--;)
		if (!strcmp(lab_label(text_at(json_array_get(added, i), "name"), label),
			    text_at(change->request, "label")))
			json_array_remove(added, i);
	change->result = json_object();
	return change->result;
}

/* The record stays, so that a machine added under this name does not admit the old one's boot. */
static void delist(struct job *job)
{
	json_t *request = json_pack("{ss}", "label", job->machine->label);

	if (*job->cause)
		control_fail(job->context, job->cause);
	else
		order_change(&(struct order){ job->machine->lab, job->context, request, NULL },
			     (struct change){ .edit = edit_remove });
	json_decref(request);
}

void order_remove(const struct order *order)
{
	if (json_is_true(json_object_get(order->machine->entry, "configured")))
		order_fail(
			order,
			"machine %s is in the config; delete its section and reload, and then this command frees its disk",
			machine_name(order->machine));
	else
		wipe(order, delist);
}

void order_disconnect(const struct order *order)
{
	char iqn[ISCSI_NAME_BYTES];

	if (order->machine->target)
		iscsi_server_end_sessions(order->lab->layers.iscsi,
					  machine_target_iqn(order->machine, iqn),
					  "`deja lab disconnect` was run");
	control_reply(order->call, json_object());
}
