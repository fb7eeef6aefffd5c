/* deja: hands the command line to a subcommand. */
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "tools/commands.h"

struct command {
	const char *name, *full_name;
	int (*run)(int argc, char **argv);
	const char *summary;
};

#define COMMAND_ROW(name, function, summary) { name, "deja " name, function, summary },

static const struct command commands[] = { DEJA_COMMANDS(COMMAND_ROW){ 0 } };

static void print_usage(FILE *out)
{
	fputs("Usage: deja COMMAND [OPTIONS]\n\nCommands:\n", out);
	for (const struct command *command = commands; command->name; command++)
		fprintf(out, "  %-12s%s\n", command->name, command->summary);
	fputs("\n`deja COMMAND --help` describes one. The daemon is dejad.\n", out);
}

static int run(int argc, char **argv)
{
	if (argc > 1 && !strcmp(argv[0], "help")) {
		memmove(argv, argv + 1, (size_t)(argc - 1) * sizeof(*argv));
		argv[argc - 1] = (char *)"--help";
	}
	if (!strcmp(argv[0], "--help") || !strcmp(argv[0], "-h") || !strcmp(argv[0], "help")) {
		print_usage(stdout);
		return EXIT_SUCCESS;
	}
	if (!strcmp(argv[0], "--version")) {
		puts("deja " DEJA_VERSION);
		return EXIT_SUCCESS;
	}
	for (const struct command *command = commands; command->name; command++) {
		if (!strcmp(argv[0], command->name)) {
			argv[0] = (char *)command->full_name;
			return command->run(argc, argv);
		}
	}
	fprintf(stderr, "deja: unknown command '%s'\n\n", argv[0]);
	print_usage(stderr);
	return EXIT_USAGE;
}

int main(int argc, char **argv)
{
	int status;

	if (argc < 2) {
		print_usage(stderr);
		return EXIT_USAGE;
	}
	status = run(argc - 1, argv + 1);
	if ((fflush(stdout) || ferror(stdout)) && status == EXIT_SUCCESS) {
		fprintf(stderr, "deja: cannot write the output: %s\n", strerror(errno));
		return EXIT_FAILURE;
	}
	return status;
}
