/* What the lab takes from a config, at start-up and at each reload. */
#include <stdlib.h>
#include <string.h>

#include "target/lab/core.h"
#include "target/patience.h"

static bool refuse_image(struct conf *conf, const struct conf_image *image, const char *cause)
{
	return conf_error(conf, conf_place_of(&image->section, "path"),
			  "cannot use %s as an image: %s", image->path, cause);
}

static bool read_image(struct conf *conf, const struct conf_image *image, json_t *images)
{
	char label[LAB_LABEL_BYTES];
	struct backing file;
	int error = backing_open(&file, image->path, true);
	const char *obstacle = error ? base_explain(error) : base_obstacle(&file);

	backing_close(&file);
	if (json_object_set_new(images, lab_label(image->section.name, label),
				json_pack("{ss so}", "name", image->section.name, "path",
					  json_string_nocheck(image->path))))
		obstacle = "out of memory";
	return !obstacle || refuse_image(conf, image, obstacle);
}

static json_t *entry_of(const struct conf_machine *machine)
{
	return json_pack("{ss ss ss* sb ss*}", "name", machine->section.name, "mac", machine->mac,
			 "image", machine->image, "keep", machine->keep, "address",
			 machine->address);
}

static bool check_roster(struct conf *conf, const struct settings *settings, const json_t *catalog)
{
	struct roster_fault fault;
	json_t *roster = roster_build(settings, catalog, &fault);

	json_decref(roster);
	if (roster)
		return true;
	for (size_t i = 0; i < conf->machines.count; i++)
		if (json_array_get(settings->machines, i) == fault.entry)
			return conf_error(conf,
					  ((struct conf_section *)conf->machines.items[i])->place,
					  "%s", fault.cause);
	return conf_error(
		conf, (struct conf_place){ conf->path, 0 },
		"this does not fit a machine that `deja lab` added, which would have to be removed first: %s",
		fault.cause);
}

bool plan_read(struct plan *plan, struct conf *conf)
{
	struct settings *settings = &plan->settings;
	bool good = true;

	*settings = (struct settings){ json_object(), json_array() };
	for (size_t i = 0; i < conf->images.count; i++)
		good &= read_image(conf, conf->images.items[i], settings->images);
	for (size_t i = 0; good && i < conf->machines.count; i++)
		good = !json_array_append_new(settings->machines,
					      entry_of(conf->machines.items[i])) ||
		       conf_error(conf, (struct conf_place){ conf->path, 0 }, "out of memory");
	return good;
}

bool plan_fits(const struct plan *plan, const struct lab *lab, struct conf *conf)
{
	const struct change *change = container_of(lab->changes.next, struct change, link);

	return check_roster(conf, &plan->settings, lab->catalog) &&
	       (list_empty(&lab->changes) || !change->draft ||
		check_roster(conf, &plan->settings, change->draft));
}

bool plan_take_hold(struct plan *plan, struct lab *lab, struct conf *conf)
{
	const struct conf_address *first = conf->server.listen.items[0];

	plan->portal = conf->lab.portal ? conf->lab.portal->socket : first->bound;
	plan->golden = calloc(conf->images.count + 1, sizeof(struct version *));
	for (size_t i = 0; i < conf->images.count; i++) {
		const struct conf_image *image = conf->images.items[i];

		if (plan->golden)
			plan->golden[i] = version_get(&lab->versions, &lab->layers, image->path);
		if (!plan->golden || !plan->golden[i])
			return refuse_image(conf, image, "out of memory");
	}
	return true;
}

bool plan_open_images(struct plan *plan, struct conf *conf, unsigned *patience_ms)
{
	for (size_t i = 0; i < conf->images.count; i++) {
		struct base_identity identity;
		const char *cause;

		do
			cause = version_open(plan->golden[i], &identity);
		while (cause && patience_wait(patience_ms));
		if (cause)
			return refuse_image(conf, conf->images.items[i], cause);
	}
	return true;
}

void plan_release(struct plan *plan)
{
	for (struct version **version = plan->golden; version && *version; version++)
		version_put(*version);
	plan_free(plan);
}

void plan_free(struct plan *plan)
{
	json_decref(plan->settings.images);
	json_decref(plan->settings.machines);
	free(plan->golden);
	*plan = (struct plan){ 0 };
}

const char *lab_image_name(const struct lab *lab, const char *image)
{
	const json_t *settings = json_object_get(lab->plan.settings.images, image);

	return settings ? text_at(settings, "name") : image;
}

const char *lab_version_path(const struct lab *lab, const char *image, unsigned number,
			     char path[PATH_MAX])
{
	const json_t *settings = json_object_get(lab->plan.settings.images, image);

	if (number != LAB_FIRST_VERSION)
		return version_path(lab->folder, image, number, path);
	return settings ? text_at(settings, "path") : NULL;
}

struct version *lab_version(struct lab *lab, const char *image, unsigned number)
{
	char buffer[PATH_MAX];
	const char *path = lab_version_path(lab, image, number, buffer);

	return path ? version_get(&lab->versions, &lab->layers, path) : NULL;
}
