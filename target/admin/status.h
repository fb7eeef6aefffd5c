/* What is served, and to whom, as JSON. docs/operating.md lists the fields. */
#pragma once

#include <jansson.h>

enum { STATUS_VERSION = 1 };

struct daemon;

/*
 * One page, from row `first` on, or NULL when out of memory. Targets, LUNs and sessions are objects
 * here, so that pages can be merged; `deja status` makes lists of them.
 */
json_t *status_json(const struct daemon *daemon, size_t first);
