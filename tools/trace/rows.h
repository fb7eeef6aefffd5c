/* A record as one line of text. Names from the trace stay text in each form. */
#pragma once

#include <stdio.h>

#include "target/trace/record.h"

/* Whether a listing has it without --all: block requests and marks of loss. */
bool row_is_usual(const struct trace_record *record);

void row_print_plain_header(FILE *out);
/* With `blocks`, a line follows for each digest. */
void row_print_plain(FILE *out, const struct trace_record *record, bool blocks);
void row_print_csv_header(FILE *out);
void row_print_csv(FILE *out, const struct trace_record *record);
/* False when out of memory. */
bool row_print_json(FILE *out, const struct trace_record *record);
/* A line for each block, or run of sectors. The record must have digests. */
void row_print_fiu(FILE *out, const struct trace_record *record);
