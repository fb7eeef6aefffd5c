#include "target/admin/commands.h"

#include "target/admin/figures.h"
#include "target/admin/stats.h"
#include "target/admin/status.h"
#include "target/daemon.h"
#include "target/disk.h"
#include "target/reload.h"

static json_t *luns_json(const struct daemon *daemon, struct stats_counters *total)
{
	json_t *luns = json_object();

	list_for_each(link, &daemon->disks) {
		const struct disk *disk = container_of(link, struct disk, link);
		struct stats_counters counters = stats_of_volume(disk->volume);

		stats_add(total, &counters);
		if (json_object_set_new(luns, disk->conf->section.name,
					stats_counters_json(&counters))) {
			json_decref(luns);
			return NULL;
		}
	}
	if (lab_stats(daemon->lab, luns, total))
		return luns;
	json_decref(luns);
	return NULL;
}

#define PUT_COUNTER(name, meaning) \
	failed |= json_object_set_new(trace, #name, json_integer((json_int_t)counters.name));

static json_t *traces_json(const struct daemon *daemon)
{
	json_t *traces = json_object();
	int failed = 0;

	list_for_each(link, &daemon->disks) {
		const struct disk *disk = container_of(link, struct disk, link);

		if (!disk->trace)
			continue;

		struct recorder_counters counters = recorder_counters(disk->trace);
		json_t *trace = json_object();

		RECORDER_COUNTERS(PUT_COUNTER)
		failed |= json_object_set_new(traces, disk->conf->section.name, trace);
	}
	if (!failed)
		return traces;
	json_decref(traces);
	return NULL;
}

static void run_stats(void *context, struct control_call *call, const json_t *request)
{
	const struct daemon *daemon = context;
	struct cache_gauges gauges = cache_gauges(daemon->cache);
	struct stats_counters total = retire_counters(&daemon->retirement);
	json_t *luns = luns_json(daemon, &total);

	(void)request;
	control_reply(call,
		      json_pack("{si so so so so s{sI}}", "version", STATS_VERSION, "cache",
				stats_gauges_json(&gauges), "total", stats_counters_json(&total),
				"luns", luns, "traces", traces_json(daemon), "loop",
				"longest_turn_us", (json_int_t)loop_longest_turn_us(daemon->loop)));
}

static void run_figures(void *context, struct control_call *call, const json_t *request)
{
	uint32_t first = (uint32_t)json_integer_value(json_object_get(request, "first"));

	control_reply(call, figures_json(context, first));
}

static void run_status(void *context, struct control_call *call, const json_t *request)
{
	(void)request;
	control_reply(call, status_json(context));
}

static void run_reload(void *context, struct control_call *call, const json_t *request)
{
	(void)request;
	reload_request(context, call);
}

static void run_lab(void *context, struct control_call *call, const json_t *request)
{
	const struct daemon *daemon = context;

	lab_control(daemon->lab, call, request);
}

const struct control_command admin_commands[] = {
	{ "stats", run_stats },	  { "figures", run_figures }, { "status", run_status },
	{ "reload", run_reload }, { "lab", run_lab },	      { 0 },
};
