/* Counters and gauges as JSON, for the daemon and the simulator alike. */
#pragma once

#include <jansson.h>

#include "nicsim/nicsim.h"

enum { STATS_VERSION = 1 };

struct stats_counters {
	struct cache_counters cache;
	struct nic_counters nic;
};

struct stats_counters stats_of_volume(const struct nic_volume *volume);
void stats_add(struct stats_counters *total, const struct stats_counters *part);

/* Each returns a new object, or NULL when out of memory. */
json_t *stats_counters_json(const struct stats_counters *counters);
json_t *stats_gauges_json(const struct cache_gauges *gauges);
