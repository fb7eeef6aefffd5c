/* What `deja sim` prints. */
#pragma once

#include "target/trace/reader.h"
#include "tools/sim/sim.h"

struct results {
	const struct trace_reader *reader;
	const struct sim_run *runs; /* with `devices`, for JSON */
	size_t count;
	uint64_t bus_bytes_per_second;
};

void results_print_table(const struct results *results);
/* False when out of memory. */
bool results_print_json(const struct results *results);
