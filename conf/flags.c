/* Settings that come from the command line. The shell has dealt with quotes and comments. */
#include <string.h>

#include "conf/keys.h"
#include "conf/rbd_path.h"
#include "conf/text.h"

static bool set_each(struct conf *conf, struct conf_place place, const struct conf_kind *kind,
		     const struct conf_key *key, const char *value)
{
	const struct conf_list *list = (void *)((char *)conf + kind->offset_bytes);

	if (!list->count)
		return conf_error(conf, place, "there is no [%s] section to set %s in", kind->name,
				  key->name);
	for (size_t i = 0; i < list->count; i++)
		if (!conf_assign(conf, place, list->items[i], key, value))
			return false;
	return true;
}

static bool set_in(struct conf *conf, struct conf_place place, const struct conf_kind *kind,
		   const char *name, const struct conf_key *key, const char *value)
{
	struct conf_section *section;

	conf_imply_target(conf);
	if (kind->named_bytes && !*name)
		return set_each(conf, place, kind, key, value);
	section = kind->named_bytes ? conf_find_section(conf, kind->name, name)
				    : conf_open_section(conf, place, kind, name);
	if (!section && kind->named_bytes)
		conf_error(conf, place, "there is no [%s %s]; %s.%s sets it in each", kind->name,
			   name, kind->name, key->name);
	return section && conf_assign(conf, place, section, key, value);
}

bool conf_set_flag(struct conf *conf, const char *flag, const char *setting, const char *value)
{
	struct conf_place place = { conf_printf(conf, "%s", flag), 0 };
	char *heading = text_trim(conf_printf(conf, "%s", setting));
	char *dot = strrchr(heading, '.'), *name;
	const struct conf_kind *kind;
	const struct conf_key *key;

	if (!dot || !value)
		return conf_error(conf, place, "expected SECTION.KEY=VALUE, as in cache.size=64M");
	*dot = '\0';
	name = heading + strcspn(heading, " .:");
	if (*name)
		*name++ = '\0';
	kind = conf_find_kind(conf, place, heading);
	key = kind ? conf_find_key(conf, place, kind, dot + 1) : NULL;
	return key && set_in(conf, place, kind, text_trim(name), key, value);
}

bool conf_set(struct conf *conf, const char *assignment)
{
	char *value = conf_printf(conf, "%s", assignment);
	const char *setting = strsep(&value, "=");

	return conf_set_flag(conf, "--set", setting, value ? text_trim(value) : NULL);
}

/* The file's name without its extension, made unique. */
static const char *name_after(struct conf *conf, const char *path)
{
	const char *options = rbd_path_recognise(path) ? strchr(strchr(path, ':') + 1, ':') : NULL;
	const char *file =
		basename(options ? conf_printf(conf, "%.*s", (int)(options - path), path) : path);
	const char *dot = strrchr(file, '.');
	const char *stem = dot ? conf_printf(conf, "%.*s", (int)(dot - file), file) : file;
	const char *name;

	if (!*stem || conf_name_problem(conf_printf(conf, "%s-%d", stem, CONF_MAX_SECTIONS)))
		stem = "disk";
	name = stem;
	for (size_t number = conf->luns.count; conf_find_section(conf, "lun", name); number++)
		name = conf_printf(conf, "%s-%zu", stem, number);
	return name;
}

void conf_add_files(struct conf *conf, char *const *paths, size_t count)
{
	struct conf_place place = { 0 };
	const struct conf_kind *kind = conf_find_kind(conf, place, "lun");

	for (size_t i = 0; i < count; i++) {
		struct conf_section *section =
			conf_open_section(conf, place, kind, name_after(conf, paths[i]));

		if (!section)
			return;
		container_of(section, struct conf_lun, section)->path =
			conf_printf(conf, "%s", paths[i]);
	}
}
