/* What is served, and to whom, as JSON. docs/operating.md lists the fields. */
#pragma once

#include <jansson.h>

enum { STATUS_VERSION = 1 };

struct daemon;

/* A new object, or NULL when out of memory. */
json_t *status_json(const struct daemon *daemon);
