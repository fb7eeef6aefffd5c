#include "target/lab/format.h"

#include <errno.h>
#include <limits.h>
#include <string.h>
#include <sys/random.h>

#define CATALOG_MAGIC "deja-lab"
#define RECORD_MAGIC "deja-machine"

enum { FORMAT_VERSION = 1 };

static int check_heading(json_t *json, const char *magic)
{
	json_int_t version = json_integer_value(json_object_get(json, "version"));

	if (strcmp(text_at(json, "format"), magic) != 0 || version < 1)
		return -EBADMSG;
	return version > FORMAT_VERSION ? -EPROTONOSUPPORT : 0;
}

/* Labels become parts of paths. */
static bool is_label(const char *text)
{
	return *text && strlen(text) < LAB_LABEL_BYTES &&
	       !text[strspn(text, "abcdefghijklmnopqrstuvwxyz0123456789-")];
}

static bool has_number(const json_t *object, const char *key, json_int_t least, json_int_t most)
{
	const json_t *number = json_object_get(object, key);

	return json_is_integer(number) && json_integer_value(number) >= least &&
	       json_integer_value(number) <= most;
}

int record_decode(json_t *json, struct record *record)
{
	json_int_t boot = json_integer_value(json_object_get(json, "boot"));
	const json_t *disk = json_object_get(json, "disk");
	int error = check_heading(json, RECORD_MAGIC);

	if (error || !has_number(json, "boot", 0, LLONG_MAX / 2))
		return error ?: -EBADMSG;
	*record = (struct record){ .boot = (uint64_t)boot };
	if (json_is_null(disk))
		return 0;
	if (!has_number(disk, "boot", 1, boot) || !is_label(text_at(disk, "image")) ||
	    !has_number(disk, "version", LAB_FIRST_VERSION, INT_MAX))
		return -EBADMSG;
	record->disk = (uint64_t)json_integer_value(json_object_get(disk, "boot"));
	record->version = number_at(disk, "version");
	snprintf(record->image, sizeof(record->image), "%s", text_at(disk, "image"));
	return 0;
}

json_t *record_encode(const struct record *record)
{
	return json_pack("{ss si sI so}", "format", RECORD_MAGIC, "version", FORMAT_VERSION, "boot",
			 (json_int_t)record->boot, "disk",
			 record->disk
				 ? json_pack("{sI ss si}", "boot", (json_int_t)record->disk,
					     "image", record->image, "version", record->version)
				 : json_null());
}

json_t *catalog_create(void)
{
	uint8_t random[LAB_KEY_BYTES];
	char key[2 * LAB_KEY_BYTES + 1];

	if (getrandom(random, sizeof(random), 0) != sizeof(random))
		return NULL;
	for (size_t i = 0; i < sizeof(random); i++)
		snprintf(key + 2 * i, sizeof("ff"), "%02x", random[i]);
	return json_pack("{ss si ss s[] s{}}", "format", CATALOG_MAGIC, "version", FORMAT_VERSION,
			 "key", key, "machines", "images");
}

static bool image_is_sound(const json_t *catalog, const char *label, const json_t *image)
{
	unsigned last = number_at(image, "last"), current = number_at(image, "current");
	unsigned before = LAB_FIRST_VERSION;
	const json_t *versions = json_object_get(image, "versions"), *version;
	size_t i;

	if (!is_label(label) || !json_is_array(versions) ||
	    !has_number(image, "last", LAB_FIRST_VERSION, INT_MAX - 1) ||
	    !has_number(image, "current", LAB_FIRST_VERSION, last))
		return false;
	json_array_foreach(versions, i, version) {
		if (!has_number(version, "number", before + 1, last) ||
		    !has_number(version, "previous", LAB_FIRST_VERSION, last))
			return false;
		before = number_at(version, "number");
	}
	return current == LAB_FIRST_VERSION || catalog_version(catalog, label, current);
}

/* The machines are checked as any others are, by roster_build(). */
int catalog_check(json_t *catalog)
{
	json_t *images = json_object_get(catalog, "images"), *image;
	int error = check_heading(catalog, CATALOG_MAGIC);
	const char *label;

	if (error || strlen(text_at(catalog, "key")) != (size_t)2 * LAB_KEY_BYTES ||
	    !json_is_object(images) || !json_is_array(json_object_get(catalog, "machines")))
		return error ?: -EBADMSG;
	json_object_foreach(images, label, image) {
		if (!image_is_sound(catalog, label, image))
			return -EBADMSG;
	}
	return 0;
}

static json_t *image_of(const json_t *catalog, const char *image)
{
	return json_object_get(json_object_get(catalog, "images"), image);
}

unsigned catalog_current(const json_t *catalog, const char *image)
{
	return number_at(image_of(catalog, image), "current") ?: LAB_FIRST_VERSION;
}

unsigned catalog_last(const json_t *catalog, const char *image)
{
	return number_at(image_of(catalog, image), "last") ?: LAB_FIRST_VERSION;
}

json_t *catalog_versions(const json_t *catalog, const char *image)
{
	return json_object_get(image_of(catalog, image), "versions");
}

json_t *catalog_version(const json_t *catalog, const char *image, unsigned number)
{
	json_t *versions = catalog_versions(catalog, image), *version;
	size_t i;

	json_array_foreach(versions, i, version) {
		if (number_at(version, "number") == number)
			return version;
	}
	return NULL;
}
