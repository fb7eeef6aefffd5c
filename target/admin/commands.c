#include "target/admin/commands.h"

#include "target/admin/figures.h"
#include "target/admin/index.h"
#include "target/admin/stats.h"
#include "target/admin/status.h"
#include "target/daemon.h"
#include "target/disk/disk.h"
#include "target/reload/reload.h"

struct listing {
	json_t *luns, *traces;
	int failed;
};

#define PUT_COUNTER(name, meaning) \
	listing->failed |=         \
		json_object_set_new(trace, #name, json_integer((json_int_t)counters.name));

static void list_trace(struct listing *listing, const struct figures_row *row)
{
	struct recorder_counters counters = recorder_counters(row->trace);
	json_t *trace = json_object();

	RECORDER_COUNTERS(PUT_COUNTER)
	listing->failed |= json_object_set_new(listing->traces, row->name, trace);
}

static void list_lun(void *context, const struct figures_row *row)
{
	struct listing *listing = context;

	listing->failed |=
		json_object_set_new(listing->luns, row->name, stats_counters_json(&row->counters));
	if (row->trace)
		list_trace(listing, row);
}

static json_t *summary_json(const struct daemon *daemon)
{
	struct cache_gauges gauges = cache_gauges(daemon->cache);
	struct stats_counters total = retire_counters(&daemon->retirement);

	list_for_each(link, &daemon->disks) {
		struct stats_counters counters =
			stats_of_volume(container_of(link, struct disk, link)->volume);

		stats_add(&total, &counters);
	}
	lab_add_counters(daemon->lab, &total);
	return json_pack("{si so so s{sI}}", "version", STATS_VERSION, "cache",
			 stats_gauges_json(&gauges), "total", stats_counters_json(&total), "loop",
			 "longest_turn_us", (json_int_t)loop_longest_turn_us(daemon->loop));
}

static uint32_t first_row(const json_t *request)
{
	return (uint32_t)json_integer_value(json_object_get(request, "first"));
}

/* Only the first page has the totals. */
static void run_stats(void *context, struct control_call *call, const json_t *request)
{
	struct listing listing = { json_object(), json_object(), 0 };
	size_t next = figures_visit(context, first_row(request), list_lun, &listing);
	json_t *stats = first_row(request) ? json_object() : summary_json(context);

	listing.failed |= json_object_set_new(stats, "luns", listing.luns);
	listing.failed |= json_object_set_new(stats, "traces", listing.traces);
	if (next)
		listing.failed |=
			json_object_set_new(stats, "next", json_integer((json_int_t)next));
	if (listing.failed) {
		json_decref(stats);
		stats = NULL;
	}
	control_reply(call, stats);
}

static void run_figures(void *context, struct control_call *call, const json_t *request)
{
	control_reply(call, figures_json(context, first_row(request)));
}

static void run_status(void *context, struct control_call *call, const json_t *request)
{
	control_reply(call, status_json(context, first_row(request)));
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
	{ "stats", run_stats },
	{ "figures", run_figures },
	{ "status", run_status },
	{ "reload", run_reload },
	{ "lab", run_lab },
	{ "index", index_run },
	{ 0 },
};
