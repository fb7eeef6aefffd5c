/* What the fuzzers of trace readers share. */
#pragma once

#include "target/trace/reader.h"

/* Reads the bytes as a trace, checks each record's promises, prints it and simulates it. */
void trace_rig_read(const void *data, size_t size, struct trace_options options);
