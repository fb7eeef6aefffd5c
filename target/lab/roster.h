/*
 * Who is in the lab: the machines of the config and those of the catalog, checked against each
 * other. An entry is {"name", "mac", "image", "keep", "address"}; the last three may be left out.
 */
#pragma once

#include "target/lab/format.h"

/* What the config says. */
struct settings {
	json_t *images;	  /* {LABEL: {"name", "path"}}; a path need not be UTF-8 */
	json_t *machines; /* entries */
};

struct roster_fault {
	const json_t *entry;
	char cause[LAB_CAUSE_BYTES];
};

/* The entry in its one spelling, with `image` a label that exists. NULL, and `fault`, if unsound.
 */
json_t *roster_spell(const json_t *images, const json_t *entry, struct roster_fault *fault);
/*
 * {LABEL: entry}, with "configured" set on those of the config, which replace any of the same name
 * in the catalog. NULL, and `fault`, if an entry is unsound or clashes with an earlier one.
 */
json_t *roster_build(const struct settings *settings, const json_t *catalog,
		     struct roster_fault *fault);
