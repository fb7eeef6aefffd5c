/* Changes to the catalog, one at a time. Machines see none until it is durable. */
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "target/lab/core.h"

bool change_refuse(struct change *change, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(change->cause, sizeof(change->cause), format, arguments);
	va_end(arguments);
	return false;
}

static void save(struct loop_job *work)
{
	struct change *change = container_of(work, struct change, work);
	char path[PATH_MAX];
	int error = 0;

	if (change->draft) {
		error = change->before ? change->before(change) : 0;
		error = error ?: files_save(catalog_path(change->lab->folder, path), change->draft);
	}
	if (error)
		change_refuse(change, "cannot write in %s: %s", change->lab->folder,
			      strerror(-error));
	if (change->after)
		change->after(change, change->draft && !error);
}

static void begin_first(struct lab *lab);

static void saved(struct loop_job *work)
{
	struct change *change = container_of(work, struct change, work);
	struct lab *lab = change->lab;

	list_remove(&change->link);
	if (change->draft && !*change->cause) {
		json_decref(lab->catalog);
		lab->catalog = json_incref(change->draft);
		if (!lab->stopping && !members_update(lab))
			change_refuse(change,
				      "it is saved, but not in effect; see the daemon's log");
	}
	if (change->done)
		change->done(change);
	else if (*change->cause)
		control_fail(change->call, change->cause);
	else
		control_reply(change->call, json_incref(change->result));
	json_decref(change->request);
	json_decref(change->result);
	json_decref(change->draft);
	free(change);
	begin_first(lab);
}

static void begin_first(struct lab *lab)
{
	struct change *change = container_of(lab->changes.next, struct change, link);

	if (list_empty(&lab->changes))
		return;
	change->draft = json_deep_copy(lab->catalog);
	if (!change->draft || !change->edit(change)) {
		json_decref(change->draft);
		change->draft = NULL;
		if (!change->result && !*change->cause)
			change_refuse(change, "the daemon is out of memory");
	}
	change->work = (struct loop_job){ .work = save, .done = saved };
	loop_offload(lab->layers.loop, &change->work);
}

bool change_submit(const struct change *model, const json_t *request)
{
	struct change *change = malloc(sizeof(*change));
	json_t *copy = json_deep_copy(request);
	bool first = list_empty(&model->lab->changes);

	if (!change || !copy) {
		free(change);
		json_decref(copy);
		return false;
	}
	*change = *model;
	change->request = copy;
	list_append(&change->lab->changes, &change->link);
	if (first)
		begin_first(change->lab);
	return true;
}
