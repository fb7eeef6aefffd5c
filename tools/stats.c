/* deja stats: the daemon's counters, as a summary, in full, or as JSON. */
#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "conf/conf.h"
#include "conf/text.h"
#include "conf/value.h"
#include "target/admin/stats.h"
#include "tools/commands.h"
#include "tools/control.h"

#define USAGE                                                                     \
	"Usage: deja stats [--all | --json] [--control PATH]\n\n"                 \
	"Shows what the cache of a running dejad has saved since it started.\n\n" \
	"  --all           list every counter, summed over the LUNs\n"            \
	"  --json          print every counter of every LUN as JSON\n"            \
	"  --control PATH  the daemon's control socket, if it is not the default\n"

enum { CELL_BYTES = CONF_SIZE_TEXT_BYTES };

struct row {
	const char *name;
	const char *meaning;
};

#define ROW(name, meaning) { #name, meaning },

static const struct row gauge_rows[] = { CACHE_GAUGES(ROW){ 0 } };
static const struct row counter_rows[] = { CACHE_COUNTERS(ROW) NIC_COUNTERS(ROW){ 0 } };

static uint64_t get(const json_t *object, const char *name)
{
	return (uint64_t)json_integer_value(json_object_get(object, name));
}

/* Each expands to text that lasts to the end of the enclosing block. */
#define SIZE(bytes) conf_format_size(bytes, (char[CELL_BYTES]){ 0 })
#define SHARE(part, whole) format_share((double)(part), whole, (char[CELL_BYTES]){ 0 })

static const char *format_share(double part, uint64_t whole, char text[CELL_BYTES])
{
	if (!whole)
		return "-";
	snprintf(text, CELL_BYTES, "%.1f%%", 100 * part / (double)whole);
	return text;
}

static void print_cache(const json_t *cache)
{
	uint64_t data_bytes = get(cache, "data_bytes"),
		 metadata_bytes = get(cache, "metadata_bytes");

	printf("Memory  %s of %s: %s of data, %s of metadata\n", SIZE(data_bytes + metadata_bytes),
	       SIZE(get(cache, "size_bytes")), SIZE(data_bytes), SIZE(metadata_bytes));
	printf("Cached  %s of the LUNs, of which %s is not yet stored\n\n",
	       SIZE(get(cache, "addresses") * get(cache, "block_bytes")),
	       SIZE(get(cache, "dirty_bytes")));
}

/* The name comes last, where neither its length nor its script can upset the columns. */
#define LUN_COLUMNS "%10s %7s %10s  %10s %7s %10s  %10s  %s\n"

static void print_lun(const char *name, const json_t *counters, uint64_t block_bytes)
{
	uint64_t read = get(counters, "read_blocks"), written = get(counters, "write_blocks");
	uint64_t baseline_bytes = get(counters, "pci_baseline_bytes");
	char escaped[TEXT_ESCAPED_BYTES(CONF_MAX_NAME_BYTES)];

	text_escape(escaped, sizeof(escaped), name);
	printf(LUN_COLUMNS, SIZE(read * block_bytes), SHARE(get(counters, "read_hits"), read),
	       SIZE(get(counters, "backend_read_bytes")), SIZE(written * block_bytes),
	       SHARE(get(counters, "silent_writes"), written),
	       SIZE(get(counters, "backend_write_bytes")),
	       SHARE((double)baseline_bytes - (double)get(counters, "pci_bytes"), baseline_bytes),
	       escaped);
}

static void print_traces(json_t *traces)
{
	char escaped[TEXT_ESCAPED_BYTES(CONF_MAX_NAME_BYTES)];
	const char *name;
	json_t *trace;

	if (json_object_size(traces))
		putchar('\n');
	json_object_foreach(traces, name, trace) {
		text_escape(escaped, sizeof(escaped), name);
		printf("Trace of %s: %" PRIu64 " records in %s, %" PRIu64 " lost\n", escaped,
		       get(trace, "records"), SIZE(get(trace, "written_bytes")),
		       get(trace, "lost_records"));
	}
}

static void print_summary(const json_t *stats)
{
	const json_t *cache = json_object_get(stats, "cache");
	const json_t *total = json_object_get(stats, "total");
	json_t *luns = json_object_get(stats, "luns"), *counters;
	const char *name;

	print_cache(cache);
	printf(LUN_COLUMNS, "Read", "Hits", "From disk", "Written", "Silent", "To disk",
	       "PCI saved*", "LUN");
	json_object_foreach(luns, name, counters) {
		print_lun(name, counters, get(cache, "block_bytes"));
	}
	if (json_object_size(luns) > 1)
		print_lun("(total)", total, get(cache, "block_bytes"));
	puts("\n* modelled: the NIC tier is emulated, and no bus is measured");
	print_traces(json_object_get(stats, "traces"));
	if (get(total, "backend_errors"))
		printf("\n%" PRIu64 " disk requests have failed; the daemon's log has the causes\n",
		       get(total, "backend_errors"));
}

static void print_rows(const json_t *object, const struct row *rows)
{
	for (; rows->name; rows++)
		printf("%-30s%16" PRIu64 "  %s\n", rows->name, get(object, rows->name),
		       rows->meaning);
}

static void print_all(const json_t *stats)
{
	print_rows(json_object_get(stats, "cache"), gauge_rows);
	putchar('\n');
	print_rows(json_object_get(stats, "total"), counter_rows);
}

static void print_json(const json_t *stats)
{
	json_dumpf(stats, stdout, JSON_INDENT(2));
	putchar('\n');
}

static int show(const char *control, void (*print)(const json_t *stats))
{
	json_t *stats = control_fetch(control, "stats", CONTROL_TIMEOUT_S);

	if (!stats)
		return EXIT_FAILURE;
	print(stats);
	json_decref(stats);
	return EXIT_SUCCESS;
}

int stats_command(int argc, char **argv)
{
	static const struct option options[] = {
		{ "all", no_argument, NULL, 'a' },
		{ "json", no_argument, NULL, 'j' },
		{ "control", required_argument, NULL, 'c' },
		{ "help", no_argument, NULL, 'h' },
		{ 0 },
	};
	const char *control = NULL;
	bool all = false, json = false;
	int option;

	while ((option = getopt_long(argc, argv, "h", options, NULL)) != -1 && option != '?') {
		if (option == 'h') {
			fputs(USAGE, stdout);
			return EXIT_SUCCESS;
		}
		all |= option == 'a';
		json |= option == 'j';
		if (option == 'c')
			control = optarg;
	}
	if (option == '?' || optind < argc) {
		fputs(USAGE, stderr);
		return EXIT_USAGE;
	}
	return show(control, json ? print_json : all ? print_all : print_summary);
}
