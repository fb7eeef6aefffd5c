/* The plain words that a report opens with. */
#pragma once

#include <jansson.h>

/*
 * A list of findings, each with a "topic", a "headline" and a "detail". They quote nothing from
 * the trace and hold no markup. NULL when out of memory.
 */
json_t *answer_json(const json_t *trials);
