/* The simulations behind a report: which runs to make, and their results as JSON. */
#pragma once

#include <jansson.h>

#include "tools/report/techniques.h"

/* A cache is large enough once it has this share of the hits that any size gets. */
enum { ENOUGH_PERCENT = 95 };

struct trial_settings {
	struct sim_workload *workload;
	const struct sim_run *base;
	uint64_t footprint_bytes;
	enum trace_detail detail;
	unsigned threads;
};

/* Returns 0 and a new object, which docs/studying.md describes; or a negative errno. */
int trials_run(const struct trial_settings *settings, json_t **result);
