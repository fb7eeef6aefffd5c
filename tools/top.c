/* deja top: what each LUN is doing now, the busiest first. */
#include <getopt.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#include "cache/list.h"
#include "conf/conf.h"
#include "conf/text.h"
#include "conf/value.h"
#include "tools/commands.h"
#include "tools/control.h"

#define USAGE                                                                      \
	"Usage: deja top [OPTIONS]\n\n"                                            \
	"Shows what the LUNs of a running dejad are doing, the busiest first.\n\n" \
	"  --interval S    seconds between two looks, from 0.1 to 3600 (1)\n"      \
	"  --count N       stop after so many; otherwise, Ctrl-C stops it\n"       \
	"  --json          print a line of JSON for each, with rates a second\n"   \
	"  --control PATH  the daemon's control socket, if it is not the default\n"

#define COLUMNS "%9s %10s %7s  %9s %10s %7s  %10s  %s\n"
/* Home, clear, and no wrapping of long lines until the frame is drawn. */
#define BEGIN_FRAME "\033[H\033[J\033[?7l"
#define END_FRAME "\033[?7h"

enum { CELL_BYTES = CONF_SIZE_TEXT_BYTES, OTHER_LINES = 7 };

enum rate { READS, READ_BLOCKS, HITS, WRITES, WRITE_BLOCKS, SILENT, PCI, PCI_BASELINE, RATES };

static const char *const counter_names[RATES] = {
	"read_requests", "read_blocks",	  "read_hits", "write_requests",
	"write_blocks",	 "silent_writes", "pci_bytes", "pci_baseline_bytes",
};

struct options {
	const char *control;
	double interval_s;
	uint64_t count;
	bool json;
};

struct row {
	const char *name;
	double rates[RATES];
};

struct frame {
	const json_t *cache;
	struct row total, *rows;
	size_t count;
};

static double get(const json_t *object, const char *name)
{
	return json_number_value(json_object_get(object, name));
}

/* The last page, with the LUNs of all pages by name. NULL if the daemon did not answer. */
static json_t *look(const char *control)
{
	json_t *luns = json_object(), *page = NULL, *lun;
	size_t i;

	do {
		json_int_t first = (json_int_t)get(page, "next");

		json_decref(page);
		page = control_ask(control,
				   json_pack("{ss sI}", "command", "figures", "first", first));
		json_array_foreach(json_object_get(page, "luns"), i, lun) {
			json_object_set(luns, json_string_value(json_object_get(lun, "name")), lun);
		}
	} while (get(page, "next") > 0);
	json_object_set_new(page, "luns", luns);
	return page;
}

static int busier_first(const void *one, const void *other)
{
	const struct row *a = one, *b = other;
	double lead = b->rates[READS] + b->rates[WRITES] - a->rates[READS] - a->rates[WRITES];

	return (lead > 0) - (lead < 0) ?: strverscmp(a->name, b->name);
}

/* A LUN that is new, or whose counters began again, has no rate yet. */
static void measure(struct frame *frame, const json_t *before, const json_t *now)
{
	double took_s = get(now, "time_s") - get(before, "time_s");
	const char *name;
	json_t *lun;

	json_object_foreach(json_object_get(now, "luns"), name, lun) {
		const json_t *old = json_object_get(json_object_get(before, "luns"), name);
		struct row *row = &frame->rows[frame->count++];

		row->name = name;
		for (size_t i = 0; old && i < RATES; i++) {
			double gain = get(lun, counter_names[i]) - get(old, counter_names[i]);

			row->rates[i] = MAX(gain, 0) / took_s;
			frame->total.rates[i] += row->rates[i];
		}
	}
	qsort(frame->rows, frame->count, sizeof(*frame->rows), busier_first);
}

/* Each expands to text that lasts to the end of the enclosing block. */
#define SIZE(bytes) conf_format_size((uint64_t)(bytes), (char[CELL_BYTES]){ 0 })
#define NUMBER(value) format_cell((char[CELL_BYTES]){ 0 }, value, 0, "")
#define SHARE(part, whole) \
	((whole) > 0 ? format_cell((char[CELL_BYTES]){ 0 }, 100 * (part) / (whole), 1, "%") : "-")

static const char *format_cell(char text[CELL_BYTES], double value, int places, const char *unit)
{
	snprintf(text, CELL_BYTES, "%.*f%s", places, value, unit);
	return text;
}

static void print_row(const struct row *row, double block_bytes)
{
	const double *rate = row->rates;
	char name[TEXT_ESCAPED_BYTES(CONF_MAX_NAME_BYTES)];

	text_escape(name, sizeof(name), row->name);
	printf(COLUMNS, NUMBER(rate[READS]), SIZE(rate[READ_BLOCKS] * block_bytes),
	       SHARE(rate[HITS], rate[READ_BLOCKS]), NUMBER(rate[WRITES]),
	       SIZE(rate[WRITE_BLOCKS] * block_bytes), SHARE(rate[SILENT], rate[WRITE_BLOCKS]),
	       SHARE(rate[PCI_BASELINE] - rate[PCI], rate[PCI_BASELINE]), name);
}

static void print_table(const struct frame *frame)
{
	const json_t *cache = frame->cache;
	double block_bytes = get(cache, "block_bytes");
	struct winsize window;
	bool screen = !ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) && window.ws_row > OTHER_LINES;
	size_t shown =
		screen ? MIN(frame->count, (size_t)window.ws_row - OTHER_LINES) : frame->count;

	printf("%sCached %s in %s of %s; %s is not yet stored\n\n", screen ? BEGIN_FRAME : "",
	       SIZE(get(cache, "addresses") * block_bytes),
	       SIZE(get(cache, "data_bytes") + get(cache, "metadata_bytes")),
	       SIZE(get(cache, "size_bytes")), SIZE(get(cache, "dirty_bytes")));
	printf(COLUMNS, "Reads/s", "Read/s", "Hits", "Writes/s", "Written/s", "Silent",
	       "PCI saved*", "LUN");
	print_row(&frame->total, block_bytes);
	for (size_t i = 0; i < shown; i++)
		print_row(&frame->rows[i], block_bytes);
	printf("\n%zu of %zu LUNs  * modelled\n%s", shown, frame->count, screen ? END_FRAME : "\n");
}

static json_t *rates_json(const struct row *row)
{
	json_t *rates = json_object();

	for (size_t i = 0; i < RATES; i++)
		json_object_set_new(rates, counter_names[i], json_real(row->rates[i]));
	return rates;
}

static void print_json(const struct frame *frame)
{
	json_t *luns = json_object(), *line;

	for (size_t i = 0; i < frame->count; i++)
		json_object_set_new(luns, frame->rows[i].name, rates_json(&frame->rows[i]));
	line = json_pack("{si sO so so}", "version", 1, "cache", frame->cache, "total",
			 rates_json(&frame->total), "luns", luns);
	json_dumpf(line, stdout, JSON_COMPACT | JSON_REAL_PRECISION(9));
	putchar('\n');
	json_decref(line);
}

static bool show(const json_t *before, const json_t *now, bool json)
{
	struct frame frame = {
		.cache = json_object_get(now, "cache"),
		.total.name = "(total)",
		.rows = calloc(json_object_size(json_object_get(now, "luns")) + 1,
			       sizeof(struct row)),
	};

	if (!frame.rows) {
		perror("deja");
		return false;
	}
	measure(&frame, before, now);
	(json ? print_json : print_table)(&frame);
	free(frame.rows);
	return !fflush(stdout);
}

static int watch(const struct options *options)
{
	struct timespec pause = { (time_t)options->interval_s,
				  (long)(fmod(options->interval_s, 1) * 1e9) };
	json_t *before = look(options->control);
	bool good = before;

	for (uint64_t i = 0; good && i < options->count; i++) {
		json_t *now;

		nanosleep(&pause, NULL);
		now = look(options->control);
		good = now && show(before, now, options->json);
		json_decref(before);
		before = now;
	}
	json_decref(before);
	return good ? EXIT_SUCCESS : EXIT_FAILURE;
}

static bool take_option(struct options *options, int option)
{
	char *end;

	switch (option) {
	case 'i':
		options->interval_s = strtod(optarg, &end);
		return !*end && options->interval_s >= 0.1 && options->interval_s <= 3600;
	case 'n':
		return conf_parse_number(optarg, &options->count) && options->count;
	case 'j':
		options->json = true;
		return true;
	case 'c':
		options->control = optarg;
		return true;
	default:
		return false;
	}
}

int top_command(int argc, char **argv)
{
	static const struct option flags[] = {
		{ "interval", required_argument, NULL, 'i' },
		{ "count", required_argument, NULL, 'n' },
		{ "json", no_argument, NULL, 'j' },
		{ "control", required_argument, NULL, 'c' },
		{ "help", no_argument, NULL, 'h' },
		{ 0 },
	};
	struct options options = { .interval_s = 1, .count = UINT64_MAX };
	int option;

	do
		option = getopt_long(argc, argv, "h", flags, NULL);
	while (take_option(&options, option));
	if (option == -1 && optind == argc)
		return watch(&options);
	fputs(USAGE, option == 'h' ? stdout : stderr);
	return option == 'h' ? EXIT_SUCCESS : EXIT_USAGE;
}
