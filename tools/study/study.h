/*
 * What a trace says of its workload, in one pass. Time grows with the trace's length times the
 * logarithm of its footprint, and memory with the footprint alone.
 */
#pragma once

#include <jansson.h>

#include "target/trace/reader.h"

struct study;

/* NULL when out of memory. */
struct study *study_create(void);
void study_destroy(struct study *study);

/* Takes every record, in order. False when out of memory. */
bool study_add(struct study *study, const struct trace_record *record);
/* The result, as docs/studying.md describes it. NULL when out of memory. */
json_t *study_json(const struct study *study, const struct trace_reader *reader);
