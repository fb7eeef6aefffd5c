/* Copies of a machine's disk, and the versions of images. A copy is started, and then watched. */
#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "target/lab/core.h"
#include "target/store/folder.h"

static void conclude(struct machine *machine, const char *cause, json_t *result)
{
	machine->copied =
		*cause ? json_pack("{so}", "failed", json_stringn_nocheck(cause, strlen(cause)))
		       : json_incref(result);
	machine->copying = false;
}

static struct job *begin_copy(const struct order *order, void (*done)(struct job *job))
{
	struct machine *machine = order->machine;
	struct job *job;

	if (!order_finds_idle(order))
		return NULL;
	if (!machine->record.disk || machine->copying) {
		order_fail(
			order, "machine %s %s", machine_name(machine),
			machine->copying
				? "is being promoted"
				: "has no disk to copy: it has not booted since it was added or reset");
		return NULL;
	}
	job = machine_begin(machine, JOB_COPY);
	if (job) {
		job->done = done;
		json_decref(machine->copied);
		machine->copied = NULL;
		machine->copying = true;
	}
	control_reply(order->call, job ? json_pack("{si}", "copy", ++machine->copies) : NULL);
	return job;
}

static void exported(struct job *job)
{
	json_t *result = json_object();

	conclude(job->machine, job->cause, result);
	json_decref(result);
}

/* The caller opens the file, so it can lie wherever the caller may write. */
void order_export(const struct order *order)
{
	int fd = control_take_file(order->call);
	struct job *job = NULL;
	struct stat status;

	if (fd < 0 || fstat(fd, &status) || !S_ISREG(status.st_mode) || status.st_size)
		order_fail(order, "an export needs an empty file");
	else
		job = begin_copy(order, exported);
	if (job)
		job->image_fd = fd;
	else if (fd >= 0)
		close(fd);
}

void order_watch(const struct order *order)
{
	const struct machine *machine = order->machine;
	struct job *job = machine->job && machine->job->kind == JOB_COPY ? machine->job : NULL;

	if (number_at(order->request, "copy") != machine->copies) {
		order_fail(order, "the outcome of that copy is no longer known");
	} else if (!machine->copying && json_object_get(machine->copied, "failed")) {
		order_fail(order, "machine %s: %s", machine_name(machine),
			   text_at(machine->copied, "failed"));
	} else if (!machine->copying) {
		control_reply(order->call, json_pack("{sO}", "done", machine->copied));
	} else {
		if (job && json_is_true(json_object_get(order->request, "cancel")))
			job->progress.cancel = true;
		control_reply(order->call,
			      json_pack("{sI sI}", "done_bytes",
					(json_int_t)(job ? job->progress.done_bytes : 0),
					"total_bytes",
					(json_int_t)(job ? job->progress.total_bytes : 0)));
	}
}

static json_t *image_in(json_t *catalog, const char *image)
{
	json_t *images = json_object_get(catalog, "images");

	if (!json_object_get(images, image))
		json_object_set_new(images, image,
				    json_pack("{si si s[]}", "current", LAB_FIRST_VERSION, "last",
					      LAB_FIRST_VERSION, "versions"));
	return json_object_get(images, image);
}

static bool make_current(struct change *change, const char *image, unsigned number)
{
	if (json_object_set_new(image_in(change->draft, image), "current", json_integer(number)))
		return false;
	change->result = json_pack("{ss si}", "image", lab_image_name(change->lab, image),
				   "version", number);
	return change->result;
}

static bool edit_promote(struct change *change)
{
	const char *image = text_at(change->request, "image");
	unsigned number = catalog_last(change->draft, image) + 1;
	json_t *entry = image_in(change->draft, image);

	return !json_array_append_new(json_object_get(entry, "versions"),
				      json_pack("{si si ss sI}", "number", number, "previous",
						number_at(entry, "current"), "machine",
						text_at(change->request, "name"), "time",
						(json_int_t)time(NULL))) &&
	       !json_object_set_new(entry, "last", json_integer(number)) &&
	       make_current(change, image, number);
}

static int place_draft(struct change *change)
{
	char draft[PATH_MAX], path[PATH_MAX];

	draft_path(change->lab->folder, number_at(change->request, "draft"), draft);
	version_path(change->lab->folder, text_at(change->request, "image"),
		     number_at(change->result, "version"), path);
	return chmod(draft, S_IRUSR) || rename(draft, path) ? -errno : folder_sync_entry(path);
}

static void remove_draft(struct change *change, bool saved)
{
	char draft[PATH_MAX];

	if (!saved)
		unlink(draft_path(change->lab->folder, number_at(change->request, "draft"), draft));
}

static void promoted(struct change *change)
{
	if (!*change->cause)
		log_limited(&change->lab->log_limit,
			    "the disk of machine %s is now version %u of %s",
			    text_at(change->request, "name"), number_at(change->result, "version"),
			    text_at(change->result, "image"));
	conclude(members_find(change->lab, text_at(change->request, "label")), change->cause,
		 change->result);
}

static void drafted(struct job *job)
{
	struct machine *machine = job->machine;
	json_t *request =
		json_pack("{ss ss ss si}", "label", machine->label, "name", machine_name(machine),
			  "image", machine->record.image, "draft", job->draft);
	struct change change = { .lab = machine->lab,
				 .edit = edit_promote,
				 .before = place_draft,
				 .after = remove_draft,
				 .done = promoted };

	if (*job->cause || !change_submit(&change, request))
		conclude(machine, *job->cause ? job->cause : "out of memory", NULL);
	json_decref(request);
}

void order_promote(const struct order *order)
{
	struct job *job = begin_copy(order, drafted);

	if (job)
		job->draft = ++order->lab->drafts;
}

static bool find_image(struct change *change, char label[LAB_LABEL_BYTES])
{
	const char *name = text_at(change->request, "image");

	lab_label(name, label);
	if (!lab_name_problem(name) && (json_object_get(change->lab->plan.settings.images, label) ||
					catalog_versions(change->draft, label)))
		return true;
	return change_refuse(change, "there is no image %s; `deja lab images` shows them", name);
}

static bool has_version(struct change *change, const char *image, unsigned number)
{
	return number == LAB_FIRST_VERSION || catalog_version(change->draft, image, number) ||
	       change_refuse(change,
			     "image %s has no version %u; name one that `deja lab images` shows",
			     lab_image_name(change->lab, image), number);
}

static bool edit_rollback(struct change *change)
{
	unsigned number = number_at(change->request, "version");
	char image[LAB_LABEL_BYTES];

	if (!find_image(change, image))
		return false;
	if (!number)
		number = number_at(catalog_version(change->draft, image,
						   catalog_current(change->draft, image)),
				   "previous");
	if (!number)
		return change_refuse(change, "image %s is at its first version",
				     lab_image_name(change->lab, image));
	return has_version(change, image, number) && make_current(change, image, number);
}

void order_rollback(const struct order *order)
{
	order_change(order, (struct change){ .edit = edit_rollback });
}

static bool may_drop(struct change *change, const char *image, unsigned number)
{
	const struct machine *user;

	if (number == LAB_FIRST_VERSION)
		return change_refuse(change, "version 1 is the file in the config, and stays");
	if (number == catalog_current(change->draft, image))
		return change_refuse(change, "version %u is the current one; roll back first",
				     number);
	if (version_users(change->lab, image, number, &user))
		return change_refuse(
			change,
			"version %u is in use by machine %s, until that boots clean or is reset",
			number, machine_name(user));
	return has_version(change, image, number);
}

/* Only the current version gains users, and no other change runs until this one is saved. */
static bool edit_drop(struct change *change)
{
	unsigned wanted = number_at(change->request, "version");
	char image[LAB_LABEL_BYTES];
	json_t *versions, *dropped;

	if (!find_image(change, image) || (wanted && !may_drop(change, image, wanted)))
		return false;
	change->result = json_pack("{ss s[]}", "label", image, "dropped");
	dropped = json_object_get(change->result, "dropped");
	versions = catalog_versions(change->draft, image);
	for (size_t i = json_array_size(versions); i--;) {
		unsigned number = number_at(json_array_get(versions, i), "number");

		if ((wanted ? number == wanted : may_drop(change, image, number)) &&
		    !json_array_insert_new(dropped, 0, json_integer(number)))
			json_array_remove(versions, i);
	}
	*change->cause = '\0';
	if (!json_array_size(dropped) || json_is_true(json_object_get(change->request, "yes")))
		return json_array_size(dropped);
	json_object_set_new(change->result, "question",
			    json_sprintf("This deletes %zu version%s of %s, beyond any rollback.",
					 json_array_size(dropped),
					 json_array_size(dropped) == 1 ? "" : "s",
					 lab_image_name(change->lab, image)));
	return false;
}

static void remove_versions(struct change *change, bool saved)
{
	const json_t *dropped = json_object_get(change->result, "dropped");
	char path[PATH_MAX];

	for (size_t i = 0; saved && i < json_array_size(dropped); i++)
		unlink(version_path(change->lab->folder, text_at(change->result, "label"),
				    (unsigned)json_integer_value(json_array_get(dropped, i)),
				    path));
}

void order_drop(const struct order *order)
{
	order_change(order, (struct change){ .edit = edit_drop, .after = remove_versions });
}
