/* The lab as JSON, and its share of the statistics. */
#include <search.h>
#include <string.h>

#include "conf/address.h"
#include "conf/text.h"
#include "target/lab/core.h"

static struct machine *machine_at(struct list *link)
{
	return container_of(link, struct machine, link);
}

static bool lies_on(const struct record *record, const char *image, unsigned number)
{
	return record->disk && record->version == number && !strcmp(record->image, image);
}

unsigned version_users(const struct lab *lab, const char *image, unsigned number,
		       const struct machine **first)
{
	unsigned count = 0;

	list_for_each(link, &lab->machines) {
		const struct machine *machine = machine_at(link);

		if ((lies_on(&machine->record, image, number) ||
		     (machine->job && lies_on(&machine->job->wanted, image, number))) &&
		    !count++ && first)
			*first = machine;
	}
	return count;
}

static const char *state_of(const struct machine *machine)
{
	if (!machine->entry)
		return "unlisted";
	if (machine->job)
		return machine->job->kind == JOB_COPY ? "copying" : "preparing";
	if (machine_in_use(machine))
		return "running";
	return machine->fault ? "failed" : "off";
}

/* It may quote a path, which need not be UTF-8. */
static json_t *escaped_json(const char *text)
{
	char escaped[TEXT_ESCAPED_BYTES(LAB_CAUSE_BYTES)];

	if (!text)
		return json_null();
	text_escape(escaped, sizeof(escaped), text);
	return json_string(escaped);
}

static json_t *machine_json(const struct machine *machine)
{
	const struct record *record = &machine->record;
	const json_t *entry = machine->entry;
	const char *image = record->disk ? record->image : text_at(entry, "image");
	char iqn[ISCSI_NAME_BYTES];

	return json_pack(
		"{ss sO? sO? sO? sb ss ss so ss sI so}", "name", machine_name(machine), "mac",
		json_object_get(entry, "mac"), "address", json_object_get(entry, "address"), "keep",
		json_object_get(entry, "keep"), "configured",
		json_is_true(json_object_get(entry, "configured")), "target",
		machine_target_iqn(machine, iqn), "image", lab_image_name(machine->lab, image),
		"version", record->disk ? json_integer(record->version) : json_null(), "state",
		state_of(machine), "written_bytes", (json_int_t)machine_written_bytes(machine),
		"fault", escaped_json(machine->fault));
}

static json_t *version_json(const struct lab *lab, const char *image, const json_t *promoted)
{
	unsigned number = promoted ? number_at(promoted, "number") : LAB_FIRST_VERSION;
	char path[PATH_MAX];

	return json_pack("{si so sO? sO? si}", "number", number, "path",
			 escaped_json(lab_version_path(lab, image, number, path)), "promoted_from",
			 json_object_get(promoted, "machine"), "promoted_time",
			 json_object_get(promoted, "time"), "machines",
			 version_users(lab, image, number, NULL));
}

static json_t *image_json(const struct lab *lab, const char *image)
{
	json_t *versions = json_pack("[o]", version_json(lab, image, NULL));
	const json_t *promoted = catalog_versions(lab->catalog, image);

	for (size_t i = 0; i < json_array_size(promoted); i++)
		json_array_append_new(versions,
				      version_json(lab, image, json_array_get(promoted, i)));
	return json_pack("{ss si so}", "name", lab_image_name(lab, image), "current",
			 catalog_current(lab->catalog, image), "versions", versions);
}

/* Also those that have left the config, whose versions still take space. */
static json_t *images_json(const struct lab *lab)
{
	json_t *images = json_array(), *image;
	const char *label;

	json_object_foreach(lab->plan.settings.images, label, image) {
		json_array_append_new(images, image_json(lab, label));
	}
	json_object_foreach(json_object_get(lab->catalog, "images"), label, image) {
		if (!json_object_get(lab->plan.settings.images, label) &&
		    json_array_size(catalog_versions(lab->catalog, label)))
			json_array_append_new(images, image_json(lab, label));
	}
	return images;
}

static void add_machine(const void *node, VISIT visit, void *machines)
{
	const struct machine *machine = *(struct machine *const *)node;

	if ((visit == postorder || visit == leaf) && (machine->entry || machine->record.disk))
		json_array_append_new(machines, machine_json(machine));
}

json_t *lab_json(const struct lab *lab)
{
	char listen[ADDRESS_TEXT_BYTES], portal[ADDRESS_TEXT_BYTES];
	json_t *machines;

	if (!lab)
		return NULL;
	machines = json_array();
	twalk_r(lab->by_label, add_machine, machines);
	return json_pack("{si ss? ss so so}", "version", 1, "listen",
			 lab->http ? address_format(&lab->listen, listen) : NULL, "portal",
			 address_format(&lab->plan.portal, portal), "machines", machines, "images",
			 images_json(lab));
}

void lab_add_counters(const struct lab *lab, struct stats_counters *total)
{
	if (!lab)
		return;
	list_for_each(link, &lab->machines) {
		struct stats_counters counters = machine_counters(machine_at(link));

		stats_add(total, &counters);
	}
}

/* No LUN of the config has a slash in its name. */
bool lab_visit(const struct lab *lab, size_t first, size_t end, figures_visitor *visit,
	       void *context)
{
	size_t index = 0;

	if (!lab)
		return false;
	list_for_each(link, &lab->machines) {
		const struct machine *machine = machine_at(link);
		char name[sizeof("lab/") + LAB_LABEL_BYTES];

		if (index == end)
			return true;
		if (index++ < first || !machine->entry)
			continue;
		snprintf(name, sizeof(name), "lab/%s", machine_name(machine));
		visit(context, &(struct figures_row){ .name = name,
						      .counters = machine_counters(machine),
						      .state = state_of(machine) });
	}
	return false;
}
