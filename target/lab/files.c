#include "target/lab/files.h"

#include <dirent.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "conf/value.h"
#include "target/log.h"
#include "target/store/folder.h"

#define MACHINES "%s/machines"
#define IMAGES "%s/images"
#define DRAFT_LABEL "promoted"

/* A file's name, cut at its dots: LABEL.json, or LABEL.NUMBER.KIND and so on. */
struct name {
	char text[NAME_MAX + 1];
	const char *label, *kind;
	uint64_t number; /* 0 if it has none */
};

const char *catalog_path(const char *folder, char path[PATH_MAX])
{
	snprintf(path, PATH_MAX, "%s/catalog.json", folder);
	return path;
}

const char *record_path(const char *folder, const char *machine, char path[PATH_MAX])
{
	snprintf(path, PATH_MAX, MACHINES "/%s.json", folder, machine);
	return path;
}

const char *overlay_path(const char *folder, const char *machine, uint64_t disk,
			 char path[PATH_MAX])
{
	snprintf(path, PATH_MAX, MACHINES "/%s.%" PRIu64 ".overlay", folder, machine, disk);
	return path;
}

const char *version_path(const char *folder, const char *image, unsigned number,
			 char path[PATH_MAX])
{
	snprintf(path, PATH_MAX, IMAGES "/%s.%u.img", folder, image, number);
	return path;
}

const char *draft_path(const char *folder, unsigned serial, char path[PATH_MAX])
{
	snprintf(path, PATH_MAX, IMAGES "/" DRAFT_LABEL ".%u.draft", folder, serial);
	return path;
}

int files_save(const char *path, const json_t *json)
{
	char *text = json_dumps(json, JSON_INDENT(1));
	size_t bytes = text ? strlen(text) : 0;
	int error;

	if (!text)
		return -ENOMEM;
	text[bytes++] = '\n';
	error = folder_replace_file(path, text, bytes);
	free(text);
	return error;
}

static int load(const char *path, json_t **json)
{
	FILE *stream = fopen(path, "re");
	int error;

	*json = NULL;
	if (!stream)
		return -errno;
	*json = json_loadf(stream, JSON_REJECT_DUPLICATES, NULL);
	error = ferror(stream) ? -EIO : 0;
	fclose(stream);
	return error ?: *json ? 0 : -EBADMSG;
}

static bool refuse(const char *path, int error)
{
	if (error == -EPROTONOSUPPORT)
		log_line("%s was written by a later version of deja; run that version", path);
	else if (error == -EBADMSG || error == -ENOENT)
		log_line("%s is %s; restore it from a backup", path,
			 error == -ENOENT ? "missing" : "damaged");
	else
		log_line("cannot read %s: %s", path, strerror(-error));
	return false;
}

bool files_load_catalog(const char *folder, json_t **catalog)
{
	char path[PATH_MAX], images[PATH_MAX];
	int error = load(catalog_path(folder, path), catalog) ?: catalog_check(*catalog);

	snprintf(images, sizeof(images), IMAGES, folder);
	return !error || (error == -ENOENT && access(images, F_OK)) || refuse(path, error);
}

static bool next_name(DIR *listing, struct name *name, const char **whole)
{
	const struct dirent *entry = readdir(listing);
	char *rest = name->text, *dot;

	if (!entry)
		return false;
	*whole = entry->d_name;
	snprintf(name->text, sizeof(name->text), "%s", entry->d_name);
	name->label = strsep(&rest, ".");
	name->kind = rest ?: "";
	name->number = 0;
	dot = rest ? strchr(rest, '.') : NULL;
	if (!dot)
		return true;
	*dot = '\0';
	if (conf_parse_number(rest, &name->number))
		name->kind = dot + 1;
	else
		*dot = '.';
	return true;
}

static bool load_record(const char *folder, const char *label, json_t *records)
{
	char path[PATH_MAX];
	struct record record;
	json_t *json;
	int error = load(record_path(folder, label, path), &json) ?: record_decode(json, &record);

	if (!error && (strlen(label) >= LAB_LABEL_BYTES || json_object_set(records, label, json)))
		error = -EBADMSG;
	json_decref(json);
	return !error || refuse(path, error);
}

json_t *files_load_records(const char *folder)
{
	json_t *records = json_object();
	char path[PATH_MAX];
	const char *whole;
	struct name name;
	DIR *listing;
	bool good;

	snprintf(path, sizeof(path), MACHINES, folder);
	listing = opendir(path);
	good = listing || errno == ENOENT || refuse(path, -errno);
	while (listing && next_name(listing, &name, &whole))
		if (!name.number && !strcmp(name.kind, "json"))
			good &= load_record(folder, name.label, records);
	if (listing)
		closedir(listing);
	if (good)
		return records;
	json_decref(records);
	return NULL;
}

int files_make_folders(const char *folder)
{
	char machines[PATH_MAX], images[PATH_MAX];

	snprintf(machines, sizeof(machines), MACHINES, folder);
	snprintf(images, sizeof(images), IMAGES, folder);
	return folder_make(images) ?: folder_make(machines);
}

/* An overlay with no record at all stays: it may be all that is left of a machine. */
static bool is_stray_disk(const struct name *name, const json_t *records)
{
	struct record record;

	if (!strcmp(name->kind, "overlay.deja-draft"))
		return true;
	return !strcmp(name->kind, "overlay") &&
	       !record_decode(json_object_get(records, name->label), &record) &&
	       record.disk != name->number;
}

/* No crash leaves a version that is further ahead than the next. */
static bool is_stray_version(const struct name *name, const json_t *catalog)
{
	if (!strcmp(name->kind, "draft"))
		return !strcmp(name->label, DRAFT_LABEL);
	return !strcmp(name->kind, "img") && name->number > LAB_FIRST_VERSION &&
	       name->number <= catalog_last(catalog, name->label) + 1 &&
	       !catalog_version(catalog, name->label, (unsigned)name->number);
}

/* The sync comes first: a killed daemon's last rename may be visible, and not yet durable. */
static void sweep(const char *path, bool (*is_stray)(const struct name *, const json_t *),
		  const json_t *truth)
{
	DIR *listing = opendir(path);
	const char *whole;
	struct name name;

	if (!listing)
		return;
	if (!fsync(dirfd(listing)))
		while (next_name(listing, &name, &whole))
			if (name.number && is_stray(&name, truth))
				unlinkat(dirfd(listing), whole, 0);
	closedir(listing);
}

void files_sweep(const char *folder, const json_t *catalog, const json_t *records)
{
	char path[PATH_MAX];

	if (folder_sync_entry(catalog_path(folder, path)))
		return;
	snprintf(path, sizeof(path), MACHINES, folder);
	sweep(path, is_stray_disk, records);
	snprintf(path, sizeof(path), IMAGES, folder);
	sweep(path, is_stray_version, catalog);
}
