#include "target/lab/roster.h"

#include <stdarg.h>

#include "target/lab/lab.h"

struct builder {
	const json_t *images;
	json_t *roster;
	json_t *owners; /* of MACs and addresses */
	struct roster_fault *fault;
};

__attribute__((format(printf, 3, 4))) static json_t *
refuse(struct roster_fault *fault, const json_t *entry, const char *format, ...)
{
	int used = snprintf(fault->cause, sizeof(fault->cause),
			    "machine %.*s: ", CONF_MAX_NAME_BYTES, text_at(entry, "name"));
	va_list arguments;

	fault->entry = entry;
	va_start(arguments, format);
	vsnprintf(fault->cause + used, sizeof(fault->cause) - (size_t)used, format, arguments);
	va_end(arguments);
	return NULL;
}

json_t *roster_spell(const json_t *images, const json_t *entry, struct roster_fault *fault)
{
	const char *name = text_at(entry, "name"), *image = text_at(entry, "image");
	const char *address = text_at(entry, "address"), *problem = lab_name_problem(name);
	char mac[MAC_TEXT_BYTES], host[INET6_ADDRSTRLEN], buffer[LAB_LABEL_BYTES];
	const char *label = lab_label(image, buffer);

	if (problem)
		return refuse(fault, entry, "%s", problem);
	if ((problem = mac_parse(text_at(entry, "mac"), mac)))
		return refuse(fault, entry, "mac %.64s: %s", text_at(entry, "mac"), problem);
	if (*address && (problem = host_parse(address, host)))
		return refuse(fault, entry, "address %.64s: %s", address, problem);
	if (!*image && json_object_size(images) != 1)
		return refuse(fault, entry, "%s",
			      json_object_size(images)
				      ? "there are several images, so name its image"
				      : "the config needs an [image NAME] section for it to boot");
	if (!*image)
		label = json_object_iter_key(json_object_iter((json_t *)images));
	if (!json_object_get(images, label))
		return refuse(fault, entry, "the config has no [image %.64s]", image);
	return json_pack("{ss ss ss sb ss*}", "name", name, "mac", mac, "image", label, "keep",
			 json_is_true(json_object_get(entry, "keep")), "address",
			 *address ? host : NULL)
		       ?: refuse(fault, entry, "out of memory");
}

static bool claim(struct builder *builder, const json_t *entry, json_t *spelled, const char *key)
{
	const char *value = text_at(spelled, key);
	const json_t *owner = json_object_get(builder->owners, value);

	if (owner)
		return refuse(builder->fault, entry, "machine %s already has the %s %s",
			      text_at(owner, "name"), key, value);
	return !*value || !json_object_set(builder->owners, value, spelled) ||
	       refuse(builder->fault, entry, "out of memory");
}

static bool enlist(struct builder *builder, const json_t *entry, bool configured)
{
	json_t *spelled = roster_spell(builder->images, entry, builder->fault);
	char label[LAB_LABEL_BYTES];
	const json_t *twin =
		json_object_get(builder->roster, lab_label(text_at(entry, "name"), label));

	if (!spelled)
		return false;
	if (twin) {
		json_decref(spelled);
		return refuse(builder->fault, entry, "there is already a machine called %s",
			      text_at(twin, "name"));
	}
	if (json_object_set_new(builder->roster, label, spelled) ||
	    json_object_set_new(spelled, "configured", json_boolean(configured)))
		return refuse(builder->fault, entry, "out of memory");
	if (json_object_size(builder->roster) > LAB_MAX_MACHINES)
		return refuse(builder->fault, entry, "more than the limit of %d machines",
			      LAB_MAX_MACHINES);
	return claim(builder, entry, spelled, "mac") && claim(builder, entry, spelled, "address");
}

static bool enlist_all(struct builder *builder, const json_t *configured, const json_t *added)
{
	char label[LAB_LABEL_BYTES];
	const json_t *entry, *twin;
	size_t i;

	json_array_foreach(configured, i, entry) {
		if (!enlist(builder, entry, true))
			return false;
	}
	json_array_foreach(added, i, entry) {
		twin = json_object_get(builder->roster, lab_label(text_at(entry, "name"), label));
		if (!json_is_true(json_object_get(twin, "configured")) &&
		    !enlist(builder, entry, false))
			return false;
	}
	return true;
}

json_t *roster_build(const struct settings *settings, const json_t *catalog,
		     struct roster_fault *fault)
{
	struct builder builder = { settings->images, json_object(), json_object(), fault };

	if (!enlist_all(&builder, settings->machines, json_object_get(catalog, "machines"))) {
		json_decref(builder.roster);
		builder.roster = NULL;
	}
	json_decref(builder.owners);
	return builder.roster;
}
