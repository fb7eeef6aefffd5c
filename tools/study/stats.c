/* deja trace stats */
#include <errno.h>
#include <string.h>

#include "cache/list.h"
#include "tools/study/figures.h"
#include "tools/study/sharing.h"
#include "tools/study/study.h"
#include "tools/trace/input.h"
#include "tools/trace/subcommands.h"

static const char help[] =
	"Usage: deja trace stats [OPTIONS] TRACE...\n\n"
	"Describes a workload: its mix, sizes and footprint, how much of it is duplicate, how\n"
	"soon it comes back to an address or a content, and what its devices share.\n\n"
	"  --json            print every figure, with histograms and a timeline\n" TRACE_INPUT_HELP;

#define PAIR_COLUMNS "%-34s%16s%16s\n"

#define for_each_member(member, array)                                                      \
	for (size_t member##_index = 0; ((member) = json_array_get(array, member##_index)); \
	     member##_index++)

static void print_mix(const json_t *stats)
{
	uint64_t reads = figure_get(stats, "read_requests");
	uint64_t writes = figure_get(stats, "write_requests");

	if (json_is_number(json_object_get(stats, "seconds")))
		printf("Duration    %.3f s\n", figure_real(stats, "seconds"));
	printf("Reads       %s requests (%s), %s\n", COUNT_TEXT(reads),
	       SHARE_TEXT(reads, reads + writes), SIZE_TEXT(figure_get(stats, "read_bytes")));
	printf("Writes      %s requests (%s), %s\n", COUNT_TEXT(writes),
	       SHARE_TEXT(writes, reads + writes), SIZE_TEXT(figure_get(stats, "write_bytes")));
	printf("Besides     flushes %s, unmaps %s (%s), others %s, failed %s\n",
	       COUNT_TEXT(figure_get(stats, "flush_requests")),
	       COUNT_TEXT(figure_get(stats, "unmap_requests")),
	       SIZE_TEXT(figure_get(stats, "unmap_bytes")),
	       COUNT_TEXT(figure_get(stats, "other_requests")),
	       COUNT_TEXT(figure_get(stats, "failed_requests")));
	printf("Pattern     %s sequential, %s not aligned to 4 KiB\n",
	       SHARE_TEXT(figure_get(stats, "sequential_requests"), reads + writes),
	       SHARE_TEXT(figure_get(stats, "unaligned_requests"), reads + writes));
}

static void print_content(const json_t *stats)
{
	uint64_t read = figure_get(stats, "read_blocks"),
		 written = figure_get(stats, "write_blocks");
	uint64_t known = figure_get(stats, "content_blocks");
	uint64_t silent = figure_get(stats, "silent_writes");

	if (!known) {
		puts("Content     results are unavailable: this trace does not record content");
		return;
	}
	if (known < read + written)
		printf("Content     results are unavailable for %s of the blocks\n",
		       SHARE_TEXT(read + written - known, read + written));
	printf("Duplicates  %s of blocks read and %s of blocks written; %s of all are zeros\n",
	       SHARE_TEXT(figure_get(stats, "duplicate_reads"), read),
	       SHARE_TEXT(figure_get(stats, "duplicate_writes"), written),
	       SHARE_TEXT(figure_get(stats, "zero_blocks"), known));
	printf("Silent      %s blocks written (%s) changed nothing\n", COUNT_TEXT(silent),
	       SHARE_TEXT(silent, written));
	if (figure_real(stats, "static_similarity") > 0)
		printf("Similarity  %.2f copies of each content, at the end\n",
		       figure_real(stats, "static_similarity"));
}

static void print_sizes(const json_t *stats)
{
	const json_t *size;

	printf("\n" PAIR_COLUMNS, "Request size", "reads", "writes");
	for_each_member(size, json_object_get(stats, "sizes"))
		printf("  up to %-26s%16s%16s\n", SIZE_TEXT(figure_get(size, "up_to_bytes")),
		       COUNT_TEXT(figure_get(size, "reads")),
		       COUNT_TEXT(figure_get(size, "writes")));
}

/* Each makes one cell from `by_address` or `by_content`; `key` and `number` are its row's. */
struct row {
	const char *label;
	const char *(*cell)(const json_t *usage, const struct row *row, char *text);
	const char *key;
	unsigned number;
};

static const char *count_cell(const json_t *usage, const struct row *row, char *text)
{
	return figure_format_count(figure_get(usage, row->key), text);
}

static const char *mean_cell(const json_t *usage, const struct row *row, char *text)
{
	const json_t *reuse = json_object_get(usage, row->key);

	if (!figure_get(reuse, "reuses"))
		return "-";
	return figure_format_count((uint64_t)(figure_real(reuse, "mean_blocks") + 0.5), text);
}

static const char *within_cell(const json_t *usage, const struct row *row, char *text)
{
	const json_t *reuse = json_object_get(usage, row->key), *bucket;
	double within = 0;

	for_each_member(bucket, json_object_get(reuse, "histogram"))
		if (bucket_index <= row->number)
			within += figure_real(bucket, "count");
	return figure_format_share(
		within, figure_real(reuse, "first_uses") + figure_real(reuse, "reuses"), text);
}

static const char *top_cell(const json_t *usage, const struct row *row, char *text)
{
	const json_t *point;

	for_each_member(point, json_object_get(usage, row->key))
		if (figure_real(point, "top_percent") >= row->number)
			break;
	return figure_format_share(figure_real(point, "share"), 1, text);
}

static const char *overlap_cell(const json_t *usage, const struct row *row, char *text)
{
	double again = 0, read = 0;
	const json_t *set;

	for_each_member(set, json_object_get(usage, row->key)) {
		again += figure_real(set, "overlap") * figure_real(set, "read_blocks");
		read += set_index ? figure_real(set, "read_blocks") : 0;
	}
	return figure_format_share(again, read, text);
}

static const struct row rows[] = {
	{ "  of them read", count_cell, "distinct_read", 0 },
	{ "  of them written", count_cell, "distinct_written", 0 },
	{ "Uses of the busiest 1% of blocks", top_cell, "popularity", 1 },
	{ "  of the busiest 10%", top_cell, "popularity", 10 },
	{ "Mean reuse distance of reads", mean_cell, "read_reuse", 0 },
	{ "  of writes", mean_cell, "write_reuse", 0 },
	{ "Reads of a block seen before", within_cell, "read_reuse", 32 },
	{ "  within the last 1 MiB", within_cell, "read_reuse", 8 },
	{ "  within the last 32 MiB", within_cell, "read_reuse", 13 },
	{ "  within the last 1 GiB", within_cell, "read_reuse", 18 },
	{ "Overlap with the period before", overlap_cell, "working_sets", 0 },
};

static void print_usage(const json_t *stats)
{
	const json_t *address = json_object_get(stats, "by_address");
	const json_t *content = json_object_get(stats, "by_content");
	const json_t *timeline = json_object_get(stats, "timeline");
	uint64_t addresses = figure_get(stats, "distinct_addresses");
	uint64_t contents = figure_get(stats, "distinct_contents");
	char left[FIGURE_TEXT_BYTES], right[FIGURE_TEXT_BYTES];

	printf("\n" PAIR_COLUMNS, "In blocks of 4 KiB", "by address", "by content");
	printf(PAIR_COLUMNS, "Footprint", SIZE_TEXT(addresses * TRACE_BLOCK_BYTES),
	       contents ? SIZE_TEXT(contents * TRACE_BLOCK_BYTES) : "unavailable");
	printf(PAIR_COLUMNS, "Distinct blocks", COUNT_TEXT(addresses),
	       contents ? COUNT_TEXT(contents) : "-");
	for (const struct row *row = rows; row < rows + ARRAY_SIZE(rows); row++)
		printf(PAIR_COLUMNS, row->label, row->cell(address, row, left),
		       contents ? row->cell(content, row, right) : "-");
	printf("  in periods of %.10g %s\n", figure_real(timeline, "period_length"),
	       figure_text(timeline, "unit"));
}

/* The name comes last, where neither its length nor its script can upset the columns. */
static void print_parties(const json_t *parties, const char *heading)
{
	const json_t *party;

	if (json_array_size(parties))
		printf("\n%14s%12s%14s%12s  %s\n", "Reads", "", "Writes", "", heading);
	for_each_member(party, parties)
		printf("%14s%12s%14s%12s  %s\n", COUNT_TEXT(figure_get(party, "read_requests")),
		       SIZE_TEXT(figure_get(party, "read_bytes")),
		       COUNT_TEXT(figure_get(party, "write_requests")),
		       SIZE_TEXT(figure_get(party, "write_bytes")), figure_text(party, "name"));
}

static void print_text(const json_t *stats)
{
	print_mix(stats);
	if (!figure_get(stats, "distinct_addresses"))
		return;
	print_content(stats);
	print_sizes(stats);
	print_usage(stats);
	print_parties(json_object_get(stats, "devices"), "Device");
	print_parties(json_object_get(stats, "initiators"), "Busiest initiators or processes");
	sharing_print(json_object_get(stats, "common_contents"), json_object_get(stats, "devices"));
}

static int print_stats(struct trace_input *input, bool json)
{
	struct study *study = study_create();
	const struct trace_record *record;
	bool good = study;
	json_t *stats = NULL;
	int status;

	while (good && (record = trace_input_next(input)))
		good = study_add(study, record);
	status = trace_input_finish(input);
	if (good && !status)
		stats = study_json(study, input->reader);
	study_destroy(study);
	if (!stats)
		return status ?: trace_input_fail(input, EXIT_FAILURE, "%s", strerror(ENOMEM));
	(json ? figure_print : print_text)(stats);
	json_decref(stats);
	return EXIT_SUCCESS;
}

int trace_stats_main(int argc, char **argv)
{
	static const struct option options[] = { { "json", no_argument, NULL, 'j' },
						 { "help", no_argument, NULL, 'h' },
						 TRACE_INPUT_OPTIONS,
						 { 0 } };
	struct trace_input input = { .command = "deja trace stats" };
	int status = EXIT_SUCCESS;
	bool json = false;

	for (int option; !status && (option = getopt_long(argc, argv, "h", options, NULL)) != -1;) {
		if (option == 'h')
			return fputs(help, stdout) == EOF;
		json |= option == 'j';
		status = option == 'j' ? EXIT_SUCCESS : trace_input_option(&input, option, optarg);
	}
	status = status ?: trace_input_open(&input, argv + optind, argc - optind);
	status = status ?: print_stats(&input, json);
	trace_input_close(&input);
	return status;
}
