/* A report's HTML file. Its script draws everything but the answer, from the report's JSON. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

/* False when out of memory. The caller checks `out` for errors. */
bool page_write(FILE *out, const json_t *report);
