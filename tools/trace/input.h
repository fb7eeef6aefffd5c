/*
 * What the commands that read traces share: their options, messages and progress line.
 *
 *	struct trace_input input = { .command = "deja sim" };
 *	options: { TRACE_INPUT_OPTIONS, ... }, and `default:` calls trace_input_option()
 *	status = trace_input_open(&input, argv + optind, argc - optind);
 *	while ((record = trace_input_next(&input))) ...
 *	status = trace_input_finish(&input); ... trace_input_close(&input);
 *
 * A function that returns an exit status has printed the cause of a failure.
 */
#pragma once

#include <getopt.h>

#include "target/trace/reader.h"
#include "tools/progress.h"

enum { TRACE_OPTION_FORMAT = 0x1000, TRACE_OPTION_SKIP_BAD };

/* clang-format off */
#define TRACE_INPUT_OPTIONS                                         \
	{ "format", required_argument, NULL, TRACE_OPTION_FORMAT }, \
	{ "skip-bad", no_argument, NULL, TRACE_OPTION_SKIP_BAD }
/* clang-format on */

#define TRACE_INPUT_HELP                                                                       \
	"  --format NAME     deja, fiu, msr, cloudphysics, blkparse, sectors, keys or\n"       \
	"                    keys-be32; detected if not given\n"                               \
	"  --skip-bad        skip bad lines and count them, instead of stopping\n"             \
	"\nTRACE is a file, a folder searched at any depth, or - for standard input. It may\n" \
	"be compressed with gzip or zstd.\n"

struct trace_input {
	const char *command;	      /* starts each message */
	struct trace_options options; /* the command may set `want_data` */
	bool no_progress;	      /* the command shows its own, or prints as it reads */

	struct trace_reader *reader; /* for trace_totals() and trace_device(), until closed */
	struct progress progress;
	bool failed;
};

/* Takes a result of getopt_long(). Any but the options above is wrong usage. Exit status. */
int trace_input_option(struct trace_input *input, int option, const char *argument);
/* Exit status. No path is wrong usage. */
int trace_input_open(struct trace_input *input, char *const *paths, int count);
/* Valid until the next call. NULL at the end, or on failure. */
const struct trace_record *trace_input_next(struct trace_input *input);
/* Ends the progress line, and tells of skipped lines and lost records. Exit status. */
int trace_input_finish(struct trace_input *input);
/* Harmless if it was never opened. */
void trace_input_close(struct trace_input *input);

/* Prints "COMMAND: MESSAGE" to stderr, escaped, and returns `status`. */
int trace_input_fail(struct trace_input *input, int status, const char *format, ...)
	__attribute__((format(printf, 3, 4)));
