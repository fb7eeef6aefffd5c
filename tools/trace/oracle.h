/*
 * libCacheSim's oracleGeneral format: a reference for each 4 KiB block read or written, which
 * also says when that object is next used. So nothing can be written until the trace has ended.
 */
#pragma once

#include <stdio.h>

#include "target/trace/record.h"

/* These return 0 or a negative errno. `spool` is an empty temporary file at first. */
int oracle_add(FILE *spool, const struct trace_record *record, bool by_content);
int oracle_write(FILE *spool, FILE *out);
