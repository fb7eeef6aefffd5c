/*
 * The lab's two stored formats, both JSON; docs/lab.md describes them. The catalog holds what the
 * administrator decided. A record holds what one machine last booted.
 *
 * An int is 0, -EBADMSG, or -EPROTONOSUPPORT for the work of a later version.
 */
#pragma once

#include <jansson.h>
#include <stdint.h>

#include "conf/machine.h"

enum { LAB_KEY_BYTES = 32, LAB_FIRST_VERSION = 1, LAB_CAUSE_BYTES = 1024 };

struct record {
	uint64_t boot; /* the newest boot number that has logged in */
	/* The boot that made its overlay, which is in the file's name; 0 if there is none. */
	uint64_t disk;
	char image[LAB_LABEL_BYTES];
	unsigned version;
};

int record_decode(json_t *json, struct record *record);
json_t *record_encode(const struct record *record);

/* With a new key. NULL if memory or random bytes are lacking. */
json_t *catalog_create(void);
int catalog_check(json_t *catalog);

/* These take an image's label. One that was never promoted has only LAB_FIRST_VERSION. */
unsigned catalog_current(const json_t *catalog, const char *image);
unsigned catalog_last(const json_t *catalog, const char *image);
/* The promoted versions, oldest first, or NULL. */
json_t *catalog_versions(const json_t *catalog, const char *image);
/* NULL unless it is among those. */
json_t *catalog_version(const json_t *catalog, const char *image, unsigned number);

/* "" or 0 for a member that is missing. */
static inline const char *text_at(const json_t *object, const char *key)
{
	return json_string_value(json_object_get(object, key)) ?: "";
}

static inline unsigned number_at(const json_t *object, const char *key)
{
	return (unsigned)json_integer_value(json_object_get(object, key));
}
