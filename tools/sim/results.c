#include "tools/sim/results.h"

#include <inttypes.h>
#include <string.h>

#include "conf/text.h"
#include "conf/value.h"
#include "tools/sim/plan.h"

enum { CELL_BYTES = CONF_SIZE_TEXT_BYTES + 8 };

static const char *const write_names[] = { "recorded", "through", "back" };

static uint32_t devices_with_content(const struct trace_reader *reader)
{
	uint32_t count = 0;

	for (uint32_t i = 0; i < trace_totals(reader)->devices; i++)
		count += trace_device(reader, i)->has_content;
	return count;
}

static const char *policy_name(const struct sim_run *run)
{
	return run->optimal ? PLAN_OPTIMAL : plan_choice("cache", "policy", run->cache.policy);
}

static double ratio(uint64_t part, uint64_t whole)
{
	return whole ? (double)part / (double)whole : 0;
}

static double mean_read_ms(const struct sim_run *run)
{
	return 1000 * run->drive_read_seconds * ratio(1, run->total.cache.read_requests);
}

/* X(constant, heading, whether it is shown only if the runs differ in it) */
#define COLUMNS(X)                         \
	X(SIZE, "size", false)             \
	X(BLOCK, "block", true)            \
	X(INDEX, "index", false)           \
	X(POLICY, "policy", false)         \
	X(DELTA, "delta", true)            \
	X(GROUP, "group", true)            \
	X(REMEMBER, "remember", true)      \
	X(REPLICAS, "replicas", true)      \
	X(SCRATCH, "scratch", true)        \
	X(WRITE, "write", true)            \
	X(NIC_SIZE, "NIC", true)           \
	X(PLACEMENT, "placement", true)    \
	X(NIC_INDEX, "NIC index", true)    \
	X(THRESHOLD, "threshold", true)    \
	X(HITS, "read hits", false)        \
	X(HIT_RATIO, "ratio", false)       \
	X(AHEAD, "read ahead", false)      \
	X(SILENT, "silent", false)         \
	X(DISK_READ, "disk read", false)   \
	X(DISK_WRITE, "disk write", false) \
	X(READ_TIME, "read time", false)   \
	X(NIC_HITS, "NIC hits", false)     \
	X(PCI, "PCI", false)               \
	X(PCI_SAVED, "saved", false)       \
	X(THROUGHPUT, "throughput", false) \
	X(ABD, "ABD", false)               \
	X(ECDAL, "ECDAL", false)           \
	X(ECDAB, "ECDAB", false)

#define COLUMN_CONSTANT(constant, heading, optional) COLUMN_##constant,
#define COLUMN_ROW(constant, heading, optional) { heading, optional },

enum { COLUMNS(COLUMN_CONSTANT) COLUMN_COUNT };

static const struct {
	const char *heading;
	bool optional;
} columns[] = { COLUMNS(COLUMN_ROW) };

struct row {
	char cells[COLUMN_COUNT][CELL_BYTES];
};

#define CELL(column, ...) snprintf(row->cells[COLUMN_##column], CELL_BYTES, __VA_ARGS__)

static void fill_settings(struct row *row, const struct sim_run *run)
{
	char size[CONF_SIZE_TEXT_BYTES];

	if (run->cache.textbook_blocks)
		CELL(SIZE, "%" PRIu32 " blocks", run->cache.textbook_blocks);
	else
		CELL(SIZE, "%s", conf_format_size(run->cache.size_bytes, size));
	CELL(BLOCK, "%" PRIu32, run->cache.block_bytes);
	CELL(INDEX, "%s", plan_choice("cache", "index", run->cache.index));
	CELL(POLICY, "%s", policy_name(run));
	CELL(DELTA, "%s", run->cache.delta ? "on" : "off");
	CELL(GROUP, "%s", conf_format_size(run->cache.group_bytes, size));
	CELL(REMEMBER, "%s", run->remember ? "on" : "off");
	CELL(REPLICAS, "%s", plan_choice("lun", "replicas", run->replicas));
	CELL(SCRATCH, "%s", conf_format_size(run->scratch_bytes, size));
	CELL(WRITE, "%s", write_names[run->write]);
	CELL(NIC_SIZE, "%s", conf_format_size(run->nic.size_bytes, size));
	CELL(PLACEMENT, "%s", plan_choice("nic", "placement", run->nic.placement));
	CELL(NIC_INDEX, "%s", plan_choice("nic", "index", run->nic.index));
	CELL(THRESHOLD, "%u", run->nic.mov_threshold);
}

static void fill_row(struct row *row, const struct results *results, const struct sim_run *run)
{
	const struct cache_counters *cache = &run->total.cache;
	const struct nic_counters *nic = &run->total.nic;
	double throughput = sim_throughput(run, nic->pci_bytes, results->bus_bytes_per_second);
	char size[CONF_SIZE_TEXT_BYTES];

	fill_settings(row, run);
	CELL(HITS, "%" PRIu64, cache->read_hits);
	CELL(HIT_RATIO, "%.2f%%", 100 * ratio(cache->read_hits, cache->read_blocks));
	if (run->optimal) {
		for (int column = COLUMN_AHEAD; column < COLUMN_COUNT; column++)
			strcpy(row->cells[column], "-");
		return;
	}
	CELL(ABD, "%.1f", run->abd);
	CELL(ECDAL, "%.3g", run->ecdal);
	CELL(ECDAB, "%.3g", run->ecdab);
	CELL(AHEAD, "%" PRIu64, cache->readahead_hits);
	if (devices_with_content(results->reader))
		CELL(SILENT, "%" PRIu64, cache->silent_writes);
	else
		CELL(SILENT, "-");
	CELL(DISK_READ, "%s", conf_format_size(cache->backend_read_bytes, size));
	CELL(DISK_WRITE, "%s", conf_format_size(cache->backend_write_bytes, size));
	CELL(READ_TIME, "%.3f ms", mean_read_ms(run));
	CELL(NIC_HITS, "%" PRIu64, nic->nic_read_hits);
	CELL(PCI, "%s", conf_format_size(nic->pci_bytes, size));
	CELL(PCI_SAVED, "%.1f%%",
	     nic->pci_bytes ? 100 - 100 * ratio(nic->pci_bytes, nic->pci_baseline_bytes) : 0);
	CELL(THROUGHPUT, "%s/s", conf_format_size((uint64_t)MIN(throughput, 1e19), size));
}

/* A column that is left out gets no width. */
static void measure(const struct results *results, int widths[COLUMN_COUNT])
{
	bool differs[COLUMN_COUNT] = { 0 };
	struct row first, row;

	fill_row(&first, results, results->runs);
	for (size_t i = 0; i < results->count; i++) {
		fill_row(&row, results, &results->runs[i]);
		for (int column = 0; column < COLUMN_COUNT; column++) {
			size_t width =
				MAX(strlen(row.cells[column]), strlen(columns[column].heading));

			widths[column] = MAX(widths[column], (int)width);
			differs[column] |= strcmp(row.cells[column], first.cells[column]) != 0;
		}
	}
	for (int column = 0; column < COLUMN_COUNT; column++)
		if (columns[column].optional && !differs[column])
			widths[column] = 0;
	/* These are for comparing groups. */
	if (!differs[COLUMN_GROUP])
		widths[COLUMN_ABD] = widths[COLUMN_ECDAL] = widths[COLUMN_ECDAB] = 0;
}

static void print_row(const struct row *row, const int widths[COLUMN_COUNT])
{
	for (int column = 0; column < COLUMN_COUNT; column++)
		if (widths[column])
			printf("%*s", widths[column] + (column ? 2 : 0),
			       row ? row->cells[column] : columns[column].heading);
	putchar('\n');
}

void results_print_table(const struct results *results)
{
	const struct cache_counters *cache = &results->runs->total.cache;
	uint32_t devices = trace_totals(results->reader)->devices;
	uint32_t without_content = devices - devices_with_content(results->reader);
	int widths[COLUMN_COUNT] = { 0 };
	char size[CONF_SIZE_TEXT_BYTES];
	struct row row;

	printf("%" PRIu64 " reads and %" PRIu64 " writes on %" PRIu32 " device%s\n\n",
	       cache->read_requests, cache->write_requests, devices, devices == 1 ? "" : "s");
	measure(results, widths);
	if (!results->runs->drive_bytes)
		widths[COLUMN_READ_TIME] = 0;
	print_row(NULL, widths);
	for (size_t i = 0; i < results->count; i++) {
		fill_row(&row, results, &results->runs[i]);
		print_row(&row, widths);
	}
	printf("\nHits and silent writes count blocks. The first read of a block that was read ahead\n"
	       "is no hit. PCI traffic is modelled, as is throughput on a bus of %s/s.\n",
	       conf_format_size(results->bus_bytes_per_second, size));
	if (results->runs->drive_bytes)
		puts("Read time is modelled too: the drive's time on reads, for each read request.");
	if (without_content && without_content == devices)
		puts("Content results are unavailable: the trace has no content, so no two blocks are equal.");
	else if (without_content)
		printf("Content results are unavailable for %" PRIu32
		       " of the devices: no two of their blocks are equal.\n",
		       without_content);
}

static json_t *devices_json(const struct results *results, const struct sim_run *run)
{
	json_t *object = json_object();

	for (uint32_t i = 0; object && i < trace_totals(results->reader)->devices; i++) {
		char name[TEXT_ESCAPED_BYTES(TRACE_MAX_NAME_BYTES)];

		text_escape(name, sizeof(name), trace_device(results->reader, i)->name);
		if (json_object_set_new(object, name, stats_counters_json(&run->devices[i]))) {
			json_decref(object);
			return NULL;
		}
	}
	return object;
}

/* Only what the bound counts, so that no zero is taken for a result. */
static json_t *optimal_json(const struct sim_run *run)
{
	const struct cache_counters *total = &run->total.cache;
	uint32_t blocks = run->cache.textbook_blocks;

	/* clang-format off */
	return json_pack("{sI so* si ss ss s{sI sI} sf}",
		"size_bytes", (json_int_t)run->cache.size_bytes,
		"blocks", blocks ? json_integer(blocks) : NULL,
		"block_bytes", (int)run->cache.block_bytes,
		"index", plan_choice("cache", "index", run->cache.index),
		"policy", policy_name(run),
		"total",
			"read_blocks", (json_int_t)total->read_blocks,
			"read_hits", (json_int_t)total->read_hits,
		"read_hit_ratio", ratio(total->read_hits, total->read_blocks));
	/* clang-format on */
}

static json_t *run_json(const struct results *results, const struct sim_run *run)
{
	const struct stats_counters *total = &run->total;
	uint64_t bus = results->bus_bytes_per_second;
	uint32_t blocks = run->cache.textbook_blocks;

	if (run->optimal)
		return optimal_json(run);
	/* clang-format off */
	return json_pack("{sb ss so* sI so* si ss ss sb sI ss s{sI ss ss si} so so so sf sI sf sf sf sf sf sf}",
		"remember", run->remember,
		"replicas", plan_choice("lun", "replicas", run->replicas),
		"modelled_read_ms", run->drive_bytes ? json_real(mean_read_ms(run)) : NULL,
		"size_bytes", (json_int_t)run->cache.size_bytes,
		"blocks", blocks ? json_integer(blocks) : NULL,
		"block_bytes", (int)run->cache.block_bytes,
		"index", plan_choice("cache", "index", run->cache.index),
		"policy", policy_name(run),
		"delta", run->cache.delta,
		"group_bytes", (json_int_t)run->cache.group_bytes,
		"write", write_names[run->write],
		"nic",
			"size_bytes", (json_int_t)run->nic.size_bytes,
			"placement", plan_choice("nic", "placement", run->nic.placement),
			"index", plan_choice("nic", "index", run->nic.index),
			"mov_threshold", (int)run->nic.mov_threshold,
		"cache", stats_gauges_json(&run->gauges),
		"total", stats_counters_json(total),
		"luns", devices_json(results, run),
		"read_hit_ratio", ratio(total->cache.read_hits, total->cache.read_blocks),
		"payload_bytes", (json_int_t)run->payload_bytes,
		"modelled_bytes_per_second", sim_throughput(run, total->nic.pci_bytes, bus),
		"baseline_bytes_per_second", sim_throughput(run, total->nic.pci_baseline_bytes, bus),
		"abd", run->abd,
		"ecdal", run->ecdal,
		"ecdab", run->ecdab,
		"cpu_seconds", (double)run->cpu_ns / 1e9);
	/* clang-format on */
}

bool results_print_json(const struct results *results)
{
	const struct trace_totals *totals = trace_totals(results->reader);
	json_t *runs = json_array(), *root;
	int failed = 0;

	for (size_t i = 0; i < results->count; i++)
		failed |= json_array_append_new(runs, run_json(results, &results->runs[i]));
	/* clang-format off */
	root = json_pack("{si sb sI sI sI so}",
		"version", STATS_VERSION,
		"has_content", devices_with_content(results->reader) > 0,
		"skipped_lines", (json_int_t)totals->skipped_lines,
		"lost_records", (json_int_t)MIN(totals->lost_records, INT64_MAX),
		"bus_bytes_per_second", (json_int_t)results->bus_bytes_per_second,
		"runs", runs);
	/* clang-format on */
	if (root && !failed) {
		json_dumpf(root, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(12));
		putchar('\n');
	}
	json_decref(root);
	return root && !failed;
}
