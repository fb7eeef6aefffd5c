/* The rows of a report's "What each technique gains". Each is simulated off and on. */
#pragma once

#include "tools/sim/sim.h"

/* What a trace tells of its blocks. Each includes those before. */
enum trace_detail { DETAIL_ADDRESSES, DETAIL_DIGESTS, DETAIL_DATA };

struct technique {
	const char *key; /* in JSON */
	const char *name;
	const char *against; /* what it is compared with */
	enum trace_detail needs;
	void (*set)(struct sim_run *run, bool on);
};

/* Ends with a NULL key. */
extern const struct technique techniques[];

/* Makes both tiers those of an ordinary cache. */
void index_by_address(struct sim_run *run);
