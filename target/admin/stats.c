#include "target/admin/stats.h"

struct stats_counters stats_of_volume(const struct nic_volume *volume)
{
	return (struct stats_counters){
		.cache = *cache_volume_counters(nic_cache_volume(volume)),
		.nic = *nic_volume_counters(volume),
	};
}

#define ADD_CACHE(name, meaning) total->cache.name += part->cache.name;
#define ADD_NIC(name, meaning) total->nic.name += part->nic.name;

void stats_add(struct stats_counters *total, const struct stats_counters *part)
{
	CACHE_COUNTERS(ADD_CACHE)
	NIC_COUNTERS(ADD_NIC)
}

static json_t *put(json_t *object, const char *name, uint64_t value)
{
	if (!json_object_set_new_nocheck(object, name, json_integer((json_int_t)value)))
		return object;
	json_decref(object);
	return NULL;
}

#define PUT_CACHE(name, meaning) object = put(object, #name, counters->cache.name);
#define PUT_NIC(name, meaning) object = put(object, #name, counters->nic.name);
#define PUT_GAUGE(name, meaning) object = put(object, #name, gauges->name);

json_t *stats_counters_json(const struct stats_counters *counters)
{
	json_t *object = json_object();

	CACHE_COUNTERS(PUT_CACHE)
	NIC_COUNTERS(PUT_NIC)
	return object;
}

json_t *stats_gauges_json(const struct cache_gauges *gauges)
{
	json_t *object = json_object();

	CACHE_GAUGES(PUT_GAUGE)
	return object;
}
