/* The settings of `deja sim`: a list of values for each, and a run for every combination. */
#pragma once

#include "tools/sim/sim.h"

enum { PLAN_MAX_AXES = 24, PLAN_MAX_RUNS = 4096 };

struct axis {
	const char *flag;
	char setting[64];
	const char *values; /* separated by commas; the caller's */
};

/* Zero it first. Calls that return false have said why on stderr. */
struct plan {
	const char *config_path;
	uint64_t drive_bytes;
	struct axis axes[PLAN_MAX_AXES];
	size_t axis_count;

	struct sim_run *runs; /* for the caller to free */
	size_t run_count;
};

#define PLAN_BLOCKS "blocks"
#define PLAN_OPTIMAL "optimal"

/* `setting` is SECTION.KEY or PLAN_BLOCKS. A later list for one setting replaces the earlier. */
bool plan_set(struct plan *plan, const char *flag, const char *setting, const char *values);
/* As --set: SECTION.KEY=VALUES. */
bool plan_assign(struct plan *plan, const char *assignment);
/* Makes the runs, with the cache's size changing slowest. */
bool plan_expand(struct plan *plan);

/* How the config file spells the value of a setting that is a choice. */
const char *plan_choice(const char *section, const char *key, unsigned value);
