/* deja trace dump */
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "tools/trace/input.h"
#include "tools/trace/rows.h"
#include "tools/trace/subcommands.h"

static const char help[] =
	"Usage: deja trace dump [OPTIONS] TRACE...\n\n"
	"Prints a line for each request, in order. Offsets are in bytes.\n\n"
	"  --blocks          add a line for each block, with its digest and outcome\n"
	"  --all             add commands that touch no block, and the cache's own disk reads\n"
	"  --json            print a JSON object for each\n" TRACE_INPUT_HELP;

struct dump {
	struct trace_input input;
	bool blocks, all, json;
};

static int print_records(struct dump *dump)
{
	const struct trace_record *record;

	if (!dump->json)
		row_print_plain_header(stdout);
	while (!ferror(stdout) && (record = trace_input_next(&dump->input))) {
		if (!dump->all && !row_is_usual(record))
			continue;
		if (!dump->json)
			row_print_plain(stdout, record, dump->blocks);
		else if (!row_print_json(stdout, record))
			return trace_input_fail(&dump->input, EXIT_FAILURE, "%s", strerror(ENOMEM));
	}
	return trace_input_finish(&dump->input);
}

int trace_dump_main(int argc, char **argv)
{
	static const struct option options[] = {
		{ "blocks", no_argument, NULL, 'b' },
		{ "all", no_argument, NULL, 'a' },
		{ "json", no_argument, NULL, 'j' },
		{ "help", no_argument, NULL, 'h' },
		TRACE_INPUT_OPTIONS,
		{ 0 },
	};
	struct dump dump = { .input = { .command = "deja trace dump",
					.no_progress = isatty(STDOUT_FILENO) } };
	int status = EXIT_SUCCESS;

	for (int option; !status && (option = getopt_long(argc, argv, "h", options, NULL)) != -1;) {
		if (option == 'h') {
			fputs(help, stdout);
			return EXIT_SUCCESS;
		}
		if (option == 'b')
			dump.blocks = true;
		else if (option == 'a')
			dump.all = true;
		else if (option == 'j')
			dump.json = true;
		else
			status = trace_input_option(&dump.input, option, optarg);
	}
	if (!status)
		status = trace_input_open(&dump.input, argv + optind, argc - optind);
	if (!status)
		status = print_records(&dump);
	trace_input_close(&dump.input);
	return status;
}
