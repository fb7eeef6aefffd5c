/* deja report */
#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tools/commands.h"
#include "tools/report/answer.h"
#include "tools/report/page.h"
#include "tools/report/trials.h"
#include "tools/sim/plan.h"
#include "tools/study/figures.h"
#include "tools/study/study.h"
#include "tools/trace/input.h"

static const char help[] =
	"Usage: deja report [OPTIONS] TRACE... -o FILE.html\n\n"
	"Studies and simulates a trace, and writes one page that works offline: how much memory\n"
	"the workload needs, what content indexing and SLAP save, and the charts behind that.\n"
	"It chooses the cache's sizes and indexes itself; other settings are the daemon's defaults.\n\n"
	"  -o, --output FILE the page to write, or - for standard output\n"
	"  --set KEY=VALUE   any cache.KEY or nic.KEY of dejad, or lun.write\n"
	"  --config FILE     start from the [cache] and [nic] of a config file\n"
	"  --threads N       simulations at a time (default: one for each core)\n"
	"  --json            print the page's figures as JSON; -o may then be left out\n" TRACE_INPUT_HELP;

struct report {
	struct trace_input input;
	struct plan plan;
	const char *path;
	bool json;
	uint64_t threads;
	struct study *study;
	struct sim_workload *workload;
	enum trace_detail detail;
	json_t *figures;
};

#define FAIL(report, status, ...) trace_input_fail(&(report)->input, status, __VA_ARGS__)

static int fail_with(struct report *report, int error)
{
	if (error == -ENOMEM)
		return FAIL(report, EXIT_FAILURE, "out of memory; try fewer --threads");
	return FAIL(report, EXIT_FAILURE, "cannot use a temporary file (set TMPDIR to move it): %s",
		    strerror(-error));
}

static int load(struct report *report)
{
	const struct trace_record *record;
	int error = 0;

	report->study = study_create();
	report->workload = sim_workload_create(report->plan.runs->cache.block_bytes);
	if (!report->study || !report->workload)
		return fail_with(report, -errno);
	while (!error && (record = trace_input_next(&report->input))) {
		if (record->unit_count && report->detail < DETAIL_DATA)
			report->detail = record->data ? DETAIL_DATA : DETAIL_DIGESTS;
		error = study_add(report->study, record) ? 0 : -ENOMEM;
		error = error ?: sim_workload_add(report->workload, record);
	}
	return error ? fail_with(report, error) : trace_input_finish(&report->input);
}

/* The page gets passed around, so it does not tell where the traces were kept. */
static json_t *names_json(char *const *paths, int count)
{
	json_t *names = json_array();

	for (int i = 0; i < count; i++) {
		char *path = realpath(paths[i], NULL);
		const char *name = strcmp(paths[i], "-") ? path ?: paths[i] : "standard input";

		names = figure_append(names, figure_name(basename(name)));
		free(path);
	}
	return names;
}

static int work_out(struct report *report, char *const *paths, int count)
{
	json_t *stats = study_json(report->study, report->input.reader), *trials = NULL;
	struct trial_settings settings = {
		.workload = report->workload,
		.base = report->plan.runs,
		.footprint_bytes = figure_get(stats, "distinct_addresses") * TRACE_BLOCK_BYTES,
		.detail = report->detail,
		.threads = (unsigned)MIN(report->threads, PLAN_MAX_RUNS),
	};
	int error;

	study_destroy(report->study);
	report->study = NULL;
	report->figures = json_pack("{si so so}", "version", 1, "traces", names_json(paths, count),
				    "stats", stats);
	if (!report->figures)
		return fail_with(report, -ENOMEM);
	if (!settings.footprint_bytes)
		return FAIL(report, EXIT_FAILURE, "the trace has no reads or writes to report on");
	error = trials_run(&settings, &trials);
	if (json_object_set_new(report->figures, "simulation", trials) || error ||
	    json_object_set_new(report->figures, "answer", answer_json(trials)))
		return fail_with(report, error ?: -ENOMEM);
	return EXIT_SUCCESS;
}

static bool is_page(const char *path)
{
	static const char start[] = "<!doctype html";
	char text[sizeof(start)] = "";
	FILE *file = fopen(path, "re");
	bool page = file && fgets(text, sizeof(text), file) && !strcasecmp(text, start);

	if (file)
		fclose(file);
	return page;
}

/* Before the long part. A slip such as `-o *.trace` must not cost a trace. */
static int check_output(struct report *report)
{
	const char *path = report->path, *slash = strrchr(path, '/'), *dot = strrchr(path, '.');
	char folder[PATH_MAX];
	struct stat status;

	snprintf(folder, sizeof(folder), "%.*s.", slash ? (int)(slash + 1 - path) : 0, path);
	if (stat(path, &status))
		return errno == ENOENT && !access(folder, W_OK)
			       ? EXIT_SUCCESS
			       : FAIL(report, EXIT_FAILURE, "%s: %s", path, strerror(errno));
	if (S_ISDIR(status.st_mode) || S_ISBLK(status.st_mode) ||
	    (S_ISREG(status.st_mode) && status.st_size && strncasecmp(dot ?: "", ".htm", 4) != 0 &&
	     !is_page(path)))
		return FAIL(report, EXIT_FAILURE, "%s exists and is no web page; choose another -o",
			    path);
	return EXIT_SUCCESS;
}

static int write_file(struct report *report)
{
	FILE *out = fopen(report->path, "we");
	bool good = out && page_write(out, report->figures) && !ferror(out);

	if (out && fclose(out))
		good = false;
	return good ? EXIT_SUCCESS
		    : FAIL(report, EXIT_FAILURE, "%s: %s", report->path, strerror(errno));
}

static int publish(struct report *report)
{
	const json_t *answer = json_object_get(report->figures, "answer");

	if (report->path && !strcmp(report->path, "-"))
		return page_write(stdout, report->figures) ? 0 : fail_with(report, -ENOMEM);
	if (report->path && write_file(report))
		return EXIT_FAILURE;
	if (report->json)
		figure_print(report->figures);
	for (size_t i = 0; !report->json && i < json_array_size(answer); i++)
		printf("%s.\n", figure_text(json_array_get(answer, i), "headline"));
	return EXIT_SUCCESS;
}

static int take_option(struct report *report, int option)
{
	if (option == 'o')
		report->path = optarg;
	else if (option == 'c')
		report->plan.config_path = optarg;
	else if (option == 'j')
		report->json = true;
	else if (option == 's')
		return plan_assign(&report->plan, optarg) ? EXIT_SUCCESS : EXIT_USAGE;
	else if (option != 't')
		return trace_input_option(&report->input, option, optarg);
	else if (!conf_parse_number(optarg, &report->threads) || !report->threads)
		return FAIL(report, EXIT_USAGE, "--threads: '%s' should be 1 or more", optarg);
	return EXIT_SUCCESS;
}

static int check_options(struct report *report)
{
	bool to_output = report->path && !strcmp(report->path, "-");

	if (report->path ? !*report->path : !report->json)
		return FAIL(report, EXIT_USAGE, "name the page to write, as in -o report.html");
	if (to_output && report->json)
		return FAIL(report, EXIT_USAGE, "--json and -o - cannot share standard output");
	if (!plan_expand(&report->plan))
		return EXIT_USAGE;
	if (report->plan.run_count > 1)
		return FAIL(report, EXIT_USAGE,
			    "--set takes one value here; `deja sim` takes lists");
	if (report->plan.runs->optimal)
		return FAIL(report, EXIT_USAGE, "only `deja sim` gives the optimal bound");
	return report->path && !to_output ? check_output(report) : EXIT_SUCCESS;
}

int report_command(int argc, char **argv)
{
	static const struct option options[] = {
		{ "output", required_argument, NULL, 'o' },
		{ "threads", required_argument, NULL, 't' },
		{ "config", required_argument, NULL, 'c' },
		{ "set", required_argument, NULL, 's' },
		{ "help", no_argument, NULL, 'h' },
		{ "json", no_argument, NULL, 'j' },
		TRACE_INPUT_OPTIONS,
		{ 0 },
	};
	struct report report = { .input = { .command = "deja report", .options.want_data = true } };
	int status = EXIT_SUCCESS;

	for (int option;
	     !status && (option = getopt_long(argc, argv, "ho:", options, NULL)) != -1;) {
		if (option == 'h')
			return fputs(help, stdout) == EOF;
		status = take_option(&report, option);
	}
	status = status ?: check_options(&report);
	status = status ?: trace_input_open(&report.input, argv + optind, argc - optind);
	status = status ?: load(&report);
	status = status ?: work_out(&report, argv + optind, argc - optind);
	status = status ?: publish(&report);
	json_decref(report.figures);
	sim_workload_destroy(report.workload);
	study_destroy(report.study);
	free(report.plan.runs);
	trace_input_close(&report.input);
	return status;
}
