/* deja sim */
#include <errno.h>
#include <string.h>

#include "conf/value.h"
#include "tools/commands.h"
#include "tools/sim/plan.h"
#include "tools/sim/results.h"
#include "tools/trace/input.h"

#define DEFAULT_BUS_BYTES_PER_SECOND (UINT64_C(1) << 30)

static const char help[] =
	"Usage: deja sim [OPTIONS] TRACE...\n\n"
	"Runs the daemon's cache on a trace, from the daemon's defaults. Each LIST is values\n"
	"with commas between them, and there is a run for every combination.\n\n"
	"  --size LIST       memory for data and metadata, such as 32M,64M\n"
	"  --cache LIST      the same, as dejad spells it\n"
	"  --blocks LIST     instead, the textbook cache: room for so many blocks, with no\n"
	"                    metadata charge, read-ahead or NIC tier\n"
	"  --index LIST      content, address\n"
	"  --policy LIST     lru, arc, s3fifo; or optimal, for Belady's bound on read hits\n"
	"  --nic LIST        NIC memory; 0 for none\n"
	"  --placement LIST  slap, lru\n"
	"  --set KEY=LIST    any cache.KEY or nic.KEY of dejad, or lun.write,\n"
	"                    lun.replicas or lun.scratch-size\n"
	"  --drive SIZE      model read times, on one rotating drive of this size\n"
	"  --config FILE     start from the [cache] and [nic] of a config file\n"
	"  --overlays        take the devices for overlays of one base, not for full copies\n"
	"  --bus SIZE        bytes a second that the modelled bus carries (default 1G)\n"
	"  --threads N       runs at a time (default: one for each core)\n"
	"  --json            print every counter, for each run and device\n" TRACE_INPUT_HELP;

/* Flags that stand for a setting. Their option numbers are their places here. */
static const struct {
	const char *flag, *setting;
} shorthands[] = {
	{ "--size", "cache.size" },   { "--blocks", PLAN_BLOCKS },
	{ "--index", "cache.index" }, { "--policy", "cache.policy" },
	{ "--nic", "nic.size" },      { "--placement", "nic.placement" },
	{ "--cache", "cache.size" },
};

static const uint32_t block_sizes[] = { TRACE_BLOCK_BYTES, TRACE_SECTOR_BYTES };

struct simulation {
	struct trace_input input;
	struct plan plan;
	uint64_t bus_bytes_per_second, threads;
	bool json, overlays;
	struct sim_workload *workloads[ARRAY_SIZE(block_sizes)]; /* those that a run needs */
	struct stats_counters *device_counters;
	struct progress progress;
};

static int fail(struct simulation *simulation, int error)
{
	if (error == -ENOMEM)
		return trace_input_fail(&simulation->input, EXIT_FAILURE,
					"out of memory; try fewer --threads or a smaller size");
	return trace_input_fail(
		&simulation->input, EXIT_FAILURE,
		"cannot keep the trace in a temporary file (set TMPDIR to move it): %s",
		strerror(-error));
}

static int take_option(struct simulation *simulation, int option)
{
	struct trace_input *input = &simulation->input;
	bool good = true;

	if ((size_t)option < ARRAY_SIZE(shorthands))
		good = plan_set(&simulation->plan, shorthands[option].flag,
				shorthands[option].setting, optarg);
	else if (option == 's')
		good = plan_assign(&simulation->plan, optarg);
	else if (option == 'c')
		simulation->plan.config_path = optarg;
	else if (option == 'o')
		simulation->overlays = true;
	else if (option == 'j')
		simulation->json = true;
	else if (option == 'b')
		good = (conf_parse_size(optarg, &simulation->bus_bytes_per_second) &&
			simulation->bus_bytes_per_second - 1 < INT64_MAX) ||
		       trace_input_fail(input, 0, "--bus: '%s' should be a size, such as 133M",
					optarg);
	else if (option == 'D')
		good = (conf_parse_size(optarg, &simulation->plan.drive_bytes) &&
			simulation->plan.drive_bytes - 1 < CACHE_MAX_VOLUME_BYTES) ||
		       trace_input_fail(input, 0, "--drive: '%s' should be a size, such as 500G",
					optarg);
	else if (option == 't')
		good = (conf_parse_number(optarg, &simulation->threads) && simulation->threads) ||
		       trace_input_fail(input, 0, "--threads: '%s' should be 1 or more", optarg);
	else
		return trace_input_option(input, option, optarg);
	return good ? EXIT_SUCCESS : EXIT_USAGE;
}

static size_t workload_index(const struct sim_run *run)
{
	return run->cache.block_bytes != block_sizes[0];
}

static bool uses_deltas(const struct sim_run *run)
{
	return run->cache.delta && run->cache.index == CACHE_INDEX_CONTENT &&
	       !run->cache.textbook_blocks && !run->optimal;
}

static int review_plan(struct simulation *simulation)
{
	for (size_t i = 0; i < simulation->plan.run_count; i++) {
		const struct sim_run *run = &simulation->plan.runs[i];

		if (run->optimal && simulation->overlays)
			return trace_input_fail(&simulation->input, EXIT_USAGE,
						"the optimal bound cannot go with --overlays");
		simulation->input.options.want_data |= uses_deltas(run);
	}
	return EXIT_SUCCESS;
}

static int load(struct simulation *simulation)
{
	struct sim_workload **workloads = simulation->workloads;
	const struct trace_record *record;
	int error = 0;

	for (size_t i = 0; i < simulation->plan.run_count; i++) {
		size_t index = workload_index(&simulation->plan.runs[i]);

		if (!workloads[index])
			workloads[index] = sim_workload_create(block_sizes[index]);
		if (!workloads[index])
			return fail(simulation, -errno);
		if (simulation->overlays)
			sim_workload_use_overlays(workloads[index]);
	}
	while (!error && (record = trace_input_next(&simulation->input)))
		for (size_t i = 0; i < ARRAY_SIZE(block_sizes) && !error; i++)
			error = workloads[i] ? sim_workload_add(workloads[i], record) : 0;
	return error ? fail(simulation, error) : trace_input_finish(&simulation->input);
}

static void show_progress(void *context, uint64_t done, uint64_t total)
{
	struct simulation *simulation = context;

	simulation->progress.total = total;
	if (progress_due(&simulation->progress))
		progress_draw(&simulation->progress, done, "%zu run%s", simulation->plan.run_count,
			      simulation->plan.run_count == 1 ? "" : "s");
}

/* Makes the runs that use one workload. */
static int sweep(struct simulation *simulation, size_t index)
{
	struct plan *plan = &simulation->plan;
	struct sim_run *chosen = calloc(plan->run_count + 1, sizeof(*chosen));
	size_t count = 0;
	int error;

	if (!chosen)
		return -ENOMEM;
	for (size_t i = 0; i < plan->run_count; i++)
		if (workload_index(&plan->runs[i]) == index)
			chosen[count++] = plan->runs[i];
	progress_begin(&simulation->progress, "Simulating", 0);
	error = sim_sweep(simulation->workloads[index], chosen, count,
			  (unsigned)MIN(simulation->threads, PLAN_MAX_RUNS), show_progress,
			  simulation);
	progress_end(&simulation->progress);
	for (size_t i = plan->run_count; i--;)
		if (workload_index(&plan->runs[i]) == index)
			plan->runs[i] = chosen[--count];
	free(chosen);
	return error;
}

static void explain_deltas(struct simulation *simulation)
{
	for (size_t i = 0; i < simulation->plan.run_count; i++)
		if (uses_deltas(&simulation->plan.runs[i]))
			return;
	if (simulation->input.options.want_data)
		trace_input_fail(
			&simulation->input, 0,
			"deltas need a trace recorded with `trace = data`, so they were left off");
}

static int simulate(struct simulation *simulation)
{
	struct plan *plan = &simulation->plan;
	struct results results = { simulation->input.reader, plan->runs, plan->run_count,
				   simulation->bus_bytes_per_second };
	size_t devices = trace_totals(results.reader)->devices;
	int error = 0;

	if (simulation->json) {
		simulation->device_counters =
			calloc(plan->run_count * devices + 1, sizeof(struct stats_counters));
		if (!simulation->device_counters)
			return fail(simulation, -ENOMEM);
		for (size_t i = 0; i < plan->run_count; i++)
			plan->runs[i].devices = simulation->device_counters + i * devices;
	}
	for (size_t i = 0; i < ARRAY_SIZE(block_sizes) && !error; i++)
		error = simulation->workloads[i] ? sweep(simulation, i) : 0;
	if (error)
		return fail(simulation, error);
	explain_deltas(simulation);
	if (simulation->json)
		return results_print_json(&results) ? EXIT_SUCCESS : fail(simulation, -ENOMEM);
	results_print_table(&results);
	return EXIT_SUCCESS;
}

int sim_command(int argc, char **argv)
{
	static const struct option others[] = {
		{ "set", required_argument, NULL, 's' },
		{ "config", required_argument, NULL, 'c' },
		{ "bus", required_argument, NULL, 'b' },
		{ "drive", required_argument, NULL, 'D' },
		{ "threads", required_argument, NULL, 't' },
		{ "overlays", no_argument, NULL, 'o' },
		{ "json", no_argument, NULL, 'j' },
		{ "help", no_argument, NULL, 'h' },
		TRACE_INPUT_OPTIONS,
		{ 0 },
	};
	struct option options[ARRAY_SIZE(shorthands) + ARRAY_SIZE(others)];
	struct simulation simulation = { .input.command = "deja sim",
					 .bus_bytes_per_second = DEFAULT_BUS_BYTES_PER_SECOND };
	int status = EXIT_SUCCESS;

	for (size_t i = 0; i < ARRAY_SIZE(shorthands); i++)
		options[i] = (struct option){ shorthands[i].flag + strlen("--"), required_argument,
					      NULL, (int)i };
	memcpy(options + ARRAY_SIZE(shorthands), others, sizeof(others));
	for (int option; !status && (option = getopt_long(argc, argv, "h", options, NULL)) != -1;) {
		if (option == 'h') {
			fputs(help, stdout);
			return EXIT_SUCCESS;
		}
		status = take_option(&simulation, option);
	}
	if (!status && !plan_expand(&simulation.plan))
		status = EXIT_USAGE;
	if (!status)
		status = review_plan(&simulation);
	if (!status)
		status = trace_input_open(&simulation.input, argv + optind, argc - optind);
	if (!status)
		status = load(&simulation);
	if (!status)
		status = simulate(&simulation);
	for (size_t i = 0; i < ARRAY_SIZE(block_sizes); i++)
		sim_workload_destroy(simulation.workloads[i]);
	free(simulation.device_counters);
	free(simulation.plan.runs);
	trace_input_close(&simulation.input);
	return status;
}
