/* Checks the paths that name Ceph images, and completes them from [ceph]. */
#include "conf/keys.h"
#include "conf/rbd_path.h"

static void add_option(struct conf *conf, const char **path, const char *name, const char *value)
{
	if (value)
		*path = conf_printf(conf, "%s:%s=%s", *path, name, value);
}

/* False unless it names an image, and does so well. */
static bool complete(struct conf *conf, const struct conf_section *section, const char *key,
		     const char **path, struct rbd_path *parts)
{
	const struct conf_ceph *ceph = &conf->ceph;
	const char *problem;

	if (!*path || !rbd_path_recognise(*path))
		return false;
	problem = rbd_path_parse(*path, parts);
	if (!problem) {
		add_option(conf, path, "id", parts->user ? NULL : ceph->user);
		add_option(conf, path, "conf", parts->config ? NULL : ceph->config);
		add_option(conf, path, "keyring", parts->keyring ? NULL : ceph->keyring);
		problem = rbd_path_parse(*path, parts);
	}
	return !problem || conf_error(conf, conf_place_of(section, key),
				      "%s names no Ceph image: %s", *path, problem);
}

static void finish_lun(struct conf *conf, struct conf_lun *lun)
{
	const struct conf_section *section = &lun->section;
	struct rbd_path parts;

	complete(conf, section, "base", &lun->base, &parts);
	if (!complete(conf, section, "path", &lun->path, &parts))
		return;
	if (lun->base)
		conf_error(
			conf, conf_place_of(section, "path"),
			"an overlay is a local file, so with `base`, `path` cannot be a Ceph image; make one on top of a snapshot with `rbd clone`");
	if (parts.snapshot && !lun->read_only && conf_is_set(section, "read-only"))
		conf_error(conf, conf_place_of(section, "read-only"),
			   "a snapshot cannot be written; name it as the `base` of an overlay");
	if (parts.snapshot)
		lun->read_only = true;
}

void conf_finish_ceph(struct conf *conf)
{
	for (size_t i = 0; i < conf->luns.count; i++)
		finish_lun(conf, conf->luns.items[i]);
	for (size_t i = 0; i < conf->images.count; i++) {
		struct conf_image *image = conf->images.items[i];
		struct rbd_path parts;

		complete(conf, &image->section, "path", &image->path, &parts);
	}
}
