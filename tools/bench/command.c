/* `deja bench`: from the command line to the printed result. */
#include <inttypes.h>
#include <jansson.h>
#include <stdio.h>

#include "cache/list.h"
#include "conf/value.h"
#include "tools/bench/run.h"
#include "tools/commands.h"

static const struct {
	const char *name;
	double percent;
} percentiles[] = {
	{ "p50", 50 }, { "p90", 90 }, { "p99", 99 }, { "p99.9", 99.9 }, { "max", 100 }
};

static double iops(const struct bench_result *result)
{
	return (double)result->latency.count / result->seconds;
}

static double mean_us(const struct latency *latency)
{
	return (double)latency->total_ns / (double)MAX(latency->count, 1) / 1000;
}

static double percentile_us(const struct latency *latency, size_t index)
{
	return (double)latency_percentile_ns(latency, percentiles[index].percent) / 1000;
}

static void print_text(const struct bench_options *options, const struct bench_result *result)
{
	char size[CONF_SIZE_TEXT_BYTES];

	printf("Work       %s %s, depth %" PRIu64 ", connections %" PRIu64 "\n",
	       conf_format_size(options->request_bytes, size),
	       bench_pattern_names[options->pattern], options->depth,
	       options->connections * options->url_count);
	printf("Requests   %" PRIu64 " reads and %" PRIu64 " writes in %.2f s\n", result->reads,
	       result->writes, result->seconds);
	printf("IOPS       %.0f\n", iops(result));
	printf("Bandwidth  %.1f MiB/s\n",
	       iops(result) * (double)options->request_bytes / (1 << 20));
	printf("Latency    mean %.1f us", mean_us(&result->latency));
	for (size_t i = 0; i < ARRAY_SIZE(percentiles); i++)
		printf(", %s %.1f", percentiles[i].name, percentile_us(&result->latency, i));
	printf("\nOwn CPU    %.0f%% of a core\n", 100 * result->cpu_seconds / result->seconds);
	if (options->flush)
		printf("Flush      %.3f s of that time\n", result->flush_seconds);
	if (options->verify)
		printf("Verified   %s, all correct\n",
		       conf_format_size(result->verified_bytes, size));
	if (result->retries)
		printf("Retries    %" PRIu64 "\n", result->retries);
}

static void put_count(json_t *object, const char *key, uint64_t count)
{
	json_object_set_new(object, key, json_integer((json_int_t)count));
}

static void put_real(json_t *object, const char *key, double number)
{
	json_object_set_new(object, key, json_real(number));
}

static json_t *work_json(const struct bench_options *options)
{
	json_t *urls = json_array();
	json_t *work = json_pack("{so ss ss}", "urls", urls, "pattern",
				 bench_pattern_names[options->pattern], "data",
				 bench_data_names[options->data]);

	for (size_t i = 0; work && i < options->url_count; i++)
		json_array_append_new(urls, json_string(options->urls[i].shown));
	put_count(work, "request_bytes", options->request_bytes);
	put_count(work, "depth", options->depth);
	put_count(work, "connections", options->connections * options->url_count);
	put_real(work, "write_percent", options->write_percent);
	put_real(work, "duplicate_percent", options->duplicate_percent);
	return work;
}

static bool print_json(const struct bench_options *options, const struct bench_result *result)
{
	json_t *root = json_pack("{si so}", "version", 1, "work", work_json(options));
	json_t *latency = json_object();
	bool ok;

	put_real(root, "seconds", result->seconds);
	put_count(root, "requests", result->latency.count);
	put_count(root, "read_requests", result->reads);
	put_count(root, "write_requests", result->writes);
	put_count(root, "bytes", result->latency.count * options->request_bytes);
	put_real(root, "iops", iops(result));
	put_real(root, "bytes_per_second", iops(result) * (double)options->request_bytes);
	put_real(latency, "mean", mean_us(&result->latency));
	for (size_t i = 0; i < ARRAY_SIZE(percentiles); i++)
		put_real(latency, percentiles[i].name, percentile_us(&result->latency, i));
	json_object_set_new(root, "latency_us", latency);
	put_real(root, "flush_seconds", result->flush_seconds);
	put_real(root, "cpu_seconds", result->cpu_seconds);
	put_count(root, "verified_bytes", result->verified_bytes);
	put_count(root, "retries", result->retries);
	json_object_set_new(root, "interrupted", json_boolean(result->interrupted));
	ok = !json_dumpf(root, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(9));
	json_decref(root);
	putchar('\n');
	if (!ok)
		fputs("deja bench: cannot write the result\n", stderr);
	return ok;
}

static int bench(const struct bench_options *options)
{
	struct bench_result result = { 0 };

	if (options->help) {
		bench_print_help();
		return EXIT_SUCCESS;
	}
	if (!bench_run(options, &result))
		return EXIT_FAILURE;
	if (!options->json)
		print_text(options, &result);
	else if (!print_json(options, &result))
		return EXIT_FAILURE;
	if (result.interrupted)
		fputs("deja bench: interrupted; the figures cover the part that ran\n", stderr);
	return result.interrupted ? EXIT_FAILURE : EXIT_SUCCESS;
}

int bench_command(int argc, char **argv)
{
	struct bench_options options;
	int status = bench_parse_options(&options, argc, argv) ? bench(&options) : EXIT_USAGE;

	free(options.urls);
	return status;
}
