/* deja replay: everything is checked before the first request goes out. */
#include <errno.h>
#include <signal.h>

#include "cache/list.h"
#include "tools/commands.h"
#include "tools/replay/options.h"
#include "tools/replay/player.h"
#include "tools/study/figures.h"

struct replay {
	struct trace_input input;
	struct replay_options options;
	struct script prior, script;
	uint32_t device_count;
	struct remote_lun **lun_of_device; /* NULL for a device that is left out */
	uint64_t skipped;
	struct play_result prepared, result;
};

#define FAIL(replay, status, ...) trace_input_fail(&(replay)->input, status, __VA_ARGS__)

static const char *device_name(const struct replay *replay, uint32_t index)
{
	return trace_device(replay->input.reader, index)->name;
}

static bool is_wanted(const struct replay_options *options, const char *device)
{
	for (size_t i = 0; i < options->route_count; i++)
		if (!options->routes[i].device || !strcmp(options->routes[i].device, device))
			return true;
	return false;
}

static int load(struct replay *replay)
{
	const struct replay_options *options = &replay->options;
	const struct trace_record *record;
	int error = 0;

	while (!error && (record = trace_input_next(&replay->input))) {
		bool wanted = is_wanted(options, record->device->name);
		uint64_t steps = replay->script.steps;

		if (wanted && options->prepare)
			error = script_add_prior(&replay->prior, record);
		if (!error && wanted && (!options->reads_only || record->op == TRACE_READ))
			error = script_add(&replay->script, record);
		replay->skipped += replay->script.steps == steps && record->op < TRACE_LOAD;
		if (!options->destroy_data &&
		    script_needs(&replay->script, record->device->index).changes)
			return FAIL(replay, EXIT_USAGE,
				    "the trace writes, which destroys what the LUN holds; add "
				    "--destroy-data if it may be lost, or --reads-only");
	}
	error = error ?: script_rewind(&replay->prior) ?: script_rewind(&replay->script);
	if (error)
		return FAIL(replay, EXIT_FAILURE,
			    "cannot keep the trace in a temporary file (set TMPDIR to move it): %s",
			    strerror(-error));
	return trace_input_finish(&replay->input);
}

static int by_name(const void *left, const void *right, void *replay)
{
	return strverscmp(device_name(replay, *(const uint32_t *)left),
			  device_name(replay, *(const uint32_t *)right));
}

static int refuse_routes(struct replay *replay, const uint32_t *order, const char *problem,
			 const char *name)
{
	char names[1024] = "";

	for (size_t i = 0, at = 0; i < replay->device_count && at < sizeof(names); i++)
		at += (size_t)snprintf(names + at, sizeof(names) - at, " '%s'",
				       device_name(replay, order[i]));
	return FAIL(replay, EXIT_USAGE, "%s%s; the trace's devices are:%s", problem, name, names);
}

static int follow_routes(struct replay *replay, const uint32_t *order)
{
	const struct replay_options *options = &replay->options;

	if (!options->routes[0].device && options->route_count != replay->device_count)
		return refuse_routes(replay, order,
				     "give one URL for each device, or pick with DEVICE=URL", "");
	for (size_t i = 0; i < options->route_count; i++) {
		const char *name = options->routes[i].device;
		size_t at = name ? 0 : i;

		while (name && at < replay->device_count &&
		       strcmp(device_name(replay, order[at]), name) != 0)
			at++;
		if (at == replay->device_count)
			return refuse_routes(replay, order, "there is no device ", name);
		if (replay->lun_of_device[order[at]])
			return refuse_routes(replay, order, "there are two URLs for ", name);
		replay->lun_of_device[order[at]] = options->routes[i].lun;
	}
	return EXIT_SUCCESS;
}

static int assign_luns(struct replay *replay)
{
	uint32_t count = trace_totals(replay->input.reader)->devices;
	uint32_t *order = calloc(count + 1, sizeof(*order));
	int status;

	replay->device_count = count;
	replay->lun_of_device = calloc(count + 1, sizeof(struct remote_lun *));
	if (!count || !order || !replay->lun_of_device) {
		free(order);
		return FAIL(replay, EXIT_FAILURE, "%s",
			    count ? strerror(ENOMEM) : "the trace has no requests");
	}
	for (uint32_t i = 0; i < count; i++)
		order[i] = i;
	qsort_r(order, count, sizeof(*order), by_name, replay);
	status = follow_routes(replay, order);
	free(order);
	return status;
}

static int check_fit(struct replay *replay, uint32_t index, const struct remote_lun *lun)
{
	const struct trace_device *device = trace_device(replay->input.reader, index);
	struct script_needs needs = script_needs(&replay->script, index);
	struct script_needs prior = script_needs(&replay->prior, index);
	const char *url = lun->url.shown;

	if (lun->read_only && needs.changes + prior.changes)
		return FAIL(replay, EXIT_FAILURE, "%s is read-only; add --reads-only", url);
	if (needs.longest_bytes > lun->size_bytes)
		return FAIL(replay, EXIT_FAILURE, "%s has %s, less than one request of %s", url,
			    SIZE_TEXT(lun->size_bytes), SIZE_TEXT(needs.longest_bytes));
	if (needs.end_bytes > lun->size_bytes && !replay->options.wrap)
		return FAIL(replay, EXIT_FAILURE,
			    "%s has %s bytes, but '%s' reaches %s; use a larger LUN, or --wrap",
			    url, COUNT_TEXT(lun->size_bytes), device->name,
			    COUNT_TEXT(needs.end_bytes));
	if ((needs.exact_bits | prior.exact_bits) % lun->sector_bytes)
		return FAIL(replay, EXIT_FAILURE,
			    "%s has sectors of %s, too large for the recorded writes of '%s'", url,
			    SIZE_TEXT(lun->sector_bytes), device->name);
	if (replay->options.speed > 0 && !device->has_time)
		return FAIL(replay, EXIT_USAGE,
			    "the trace has no times, so it has no pace to keep");
	if (replay->options.prepare && !device->has_content)
		return FAIL(replay, EXIT_USAGE,
			    "--prepare needs content, which is unavailable for '%s'", device->name);
	return EXIT_SUCCESS;
}

static int connect_luns(struct replay *replay)
{
	const struct replay_options *options = &replay->options;
	int status = EXIT_SUCCESS;

	for (struct remote_lun *lun = options->luns; lun < options->luns + options->lun_count;
	     lun++) {
		const char *fault =
			remote_lun_open(lun, options->initiator, (int)options->timeout_s);

		if (fault)
			return FAIL(replay, EXIT_FAILURE, "%s: %s", lun->url.shown, fault);
	}
	for (uint32_t i = 0; i < replay->device_count && !status; i++)
		status = replay->lun_of_device[i] ? check_fit(replay, i, replay->lun_of_device[i])
						  : 0;
	return status;
}

static json_t *result_json(const struct replay *replay)
{
	const struct play_result *result = &replay->result;
	const struct latency *latency = &result->latency;
	json_t *devices = json_array(), *root;

	for (uint32_t i = 0; i < replay->device_count; i++)
		if (replay->lun_of_device[i])
			devices = figure_append(
				devices,
				json_pack("{so so}", "name", figure_name(device_name(replay, i)),
					  "url", figure_name(replay->lun_of_device[i]->url.shown)));
	root = json_pack("{si so sf so}", "version", 1, "devices", devices, "seconds",
			 (double)result->elapsed_ns / 1e9, "requests",
			 figure_count(latency->count));
	for (enum trace_op op = TRACE_READ; op <= TRACE_UNMAP; op++) {
		const char *name = trace_op_name(op);

		root = figure_merge(root, json_pack("{s+o}", name, "_requests",
						    figure_count(result->requests[op])));
		if (op != TRACE_FLUSH)
			root = figure_merge(root, json_pack("{s+o}", name, "_bytes",
							    figure_count(result->bytes[op])));
	}
	return figure_merge(
		root,
		json_pack("{so so so so sf s{sf sf sf sf} sb}", "recorded_data_writes",
			  figure_count(result->recorded_writes), "prepared_bytes",
			  figure_count(replay->prepared.bytes[TRACE_WRITE]), "skipped_requests",
			  figure_count(replay->skipped + replay->script.steps - latency->count),
			  "retries", figure_count(result->retries), "max_lag_seconds",
			  (double)result->lag_ns / 1e9, "latency_us", "mean",
			  (double)latency->total_ns / (double)MAX(latency->count, 1) / 1e3, "p50",
			  (double)latency_percentile_ns(latency, 50) / 1e3, "p99",
			  (double)latency_percentile_ns(latency, 99) / 1e3, "max",
			  (double)latency->max_ns / 1e3, "interrupted", result->interrupted));
}

static void print_text(const json_t *result)
{
	const json_t *devices = json_object_get(result, "devices");
	const json_t *latency = json_object_get(result, "latency_us");
	double seconds = MAX(figure_real(result, "seconds"), 1e-9);
	double bytes = figure_real(result, "read_bytes") + figure_real(result, "write_bytes");

	for (size_t i = 0; i < json_array_size(devices); i++)
		printf("Device     %s onto %s\n", figure_text(json_array_get(devices, i), "name"),
		       figure_text(json_array_get(devices, i), "url"));
	if (figure_get(result, "prepared_bytes"))
		printf("Prepared   %s\n", SIZE_TEXT(figure_get(result, "prepared_bytes")));
	printf("Reads      %s, %s\n", COUNT_TEXT(figure_get(result, "read_requests")),
	       SIZE_TEXT(figure_get(result, "read_bytes")));
	printf("Writes     %s, %s; %s with recorded data\n",
	       COUNT_TEXT(figure_get(result, "write_requests")),
	       SIZE_TEXT(figure_get(result, "write_bytes")),
	       COUNT_TEXT(figure_get(result, "recorded_data_writes")));
	printf("Besides    flushes %s, unmaps %s, not sent %s\n",
	       COUNT_TEXT(figure_get(result, "flush_requests")),
	       COUNT_TEXT(figure_get(result, "unmap_requests")),
	       COUNT_TEXT(figure_get(result, "skipped_requests")));
	printf("Time       %.2f s: %.0f IOPS, %.1f MiB/s\n", seconds,
	       figure_real(result, "requests") / seconds, bytes / seconds / (1 << 20));
	printf("Latency    mean %.1f us, p50 %.1f, p99 %.1f, max %.1f\n",
	       figure_real(latency, "mean"), figure_real(latency, "p50"),
	       figure_real(latency, "p99"), figure_real(latency, "max"));
	if (figure_real(result, "max_lag_seconds") > 0)
		printf("Pace       at most %.3f s behind\n",
		       figure_real(result, "max_lag_seconds"));
}

static int run(struct replay *replay)
{
	const struct replay_options *options = &replay->options;
	struct play_settings settings = { .label = "Preparing",
					  .luns = options->luns,
					  .lun_count = options->lun_count,
					  .lun_of_device = replay->lun_of_device,
					  .depth = options->depth,
					  .wrap = options->wrap };
	json_t *result;

	if (!play(&replay->prior, &settings, &replay->prepared))
		return FAIL(replay, EXIT_FAILURE, "%s", replay->prepared.fault);
	settings.label = "Replaying";
	settings.speed = options->speed;
	replay->result.interrupted = replay->prepared.interrupted;
	if (!play(&replay->script, &settings, &replay->result))
		return FAIL(replay, EXIT_FAILURE, "%s (%s of %s requests were done)",
			    replay->result.fault, COUNT_TEXT(replay->result.latency.count),
			    COUNT_TEXT(replay->script.steps));
	result = result_json(replay);
	if (!result)
		return FAIL(replay, EXIT_FAILURE, "%s", strerror(ENOMEM));
	(options->json ? figure_print : print_text)(result);
	json_decref(result);
	if (replay->result.interrupted)
		return FAIL(replay, EXIT_FAILURE,
			    "interrupted; the figures cover the part that ran");
	return EXIT_SUCCESS;
}

int replay_command(int argc, char **argv)
{
	struct replay replay = { .input.command = "deja replay" };
	struct replay_options *options = &replay.options;
	int status = replay_parse_options(options, &replay.input, argc, argv);

	signal(SIGPIPE, SIG_IGN);
	replay.input.options.want_data = options->destroy_data;
	if (!status && !options->help)
		status = trace_input_open(&replay.input, options->traces, options->trace_count);
	if (!status && !options->help)
		status = load(&replay) ?: assign_luns(&replay) ?: connect_luns(&replay) ?: run(&replay);
	for (size_t i = 0; i < options->lun_count; i++)
		remote_lun_close(&options->luns[i], !status);
	script_clear(&replay.prior);
	script_clear(&replay.script);
	free(replay.lun_of_device);
	free(options->routes);
	free(options->luns);
	trace_input_close(&replay.input);
	return status;
}
