/* deja trace: hands the command line to a subcommand. */
#include <stdio.h>
#include <string.h>

#include "tools/trace/subcommands.h"

#define USAGE_ROW(name, function, summary) fprintf(out, "  %-8s%s\n", name, summary);
#define RUN_ROW(name, function, summary)              \
	if (!strcmp(argv[1], name)) {                 \
		argv[1] = (char *)"deja trace " name; \
		return function(argc - 1, argv + 1);  \
	}

static int usage(FILE *out, int status)
{
	fputs("Usage: deja trace COMMAND [OPTIONS] TRACE...\n\nCommands:\n", out);
	TRACE_COMMANDS(USAGE_ROW)
	fputs("\n`deja trace COMMAND --help` describes one.\n", out);
	return status;
}

int trace_command(int argc, char **argv)
{
	if (argc < 2)
		return usage(stderr, EXIT_USAGE);
	if (!strcmp(argv[1], "--help") || !strcmp(argv[1], "-h"))
		return usage(stdout, EXIT_SUCCESS);
	TRACE_COMMANDS(RUN_ROW)
	fprintf(stderr, "deja trace: unknown command '%s'\n\n", argv[1]);
	return usage(stderr, EXIT_USAGE);
}
