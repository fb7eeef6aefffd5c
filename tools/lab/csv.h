/* A list of machines, as a spreadsheet saves it. */
#pragma once

#include <jansson.h>

#include "conf/text.h"

enum { CSV_MAX_BYTES = 2 << 20, CSV_MAX_COLUMNS = 256 };

struct csv_fault {
	unsigned line; /* 0 if the whole file is at fault */
	char cause[320];
};

/*
 * Takes what text_decode() made. Returns the entries of target/lab/roster.h, each with its "line"
 * and its MAC in the one spelling; or NULL, and fills in `fault`.
 */
json_t *csv_read_machines(const char *text, struct csv_fault *fault);
