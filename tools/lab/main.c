/* deja lab: reads the command line, and talks to the daemon. */
#include <getopt.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "cache/list.h"
#include "conf/text.h"
#include "tools/control.h"
#include "tools/lab/lab.h"

#define WITH(option) (1U << OPTION_##option)
#define OPTION_ROW(identifier, name, argument, meaning) { name, argument, meaning },

static const struct flag {
	const char *name, *argument, *meaning;
} flags[] = { LAB_OPTIONS(OPTION_ROW) };

static const struct subcommand {
	const char *name, *words;
	int least, most; /* words */
	unsigned options;
	int (*run)(const struct invocation *call);
	const char *summary;
} subcommands[] = {
	{ "list", "", 0, 0, WITH(JSON), lab_list, "Show the machines, and what each has written" },
	{ "images", "", 0, 0, WITH(JSON), lab_images, "Show the versions of each image" },
	{ "add", "NAME MAC", 2, 2, WITH(IMAGE) | WITH(KEEP) | WITH(ADDRESS), lab_add,
	  "Add a machine" },
	{ "import", "FILE", 1, 1, WITH(IMAGE) | WITH(KEEP), lab_import,
	  "Add the machines of a CSV file with names and MACs" },
	{ "remove", "MACHINE...", 1, INT_MAX, WITH(YES), lab_each_machine,
	  "Remove machines and their disks" },
	{ "reset", "MACHINE...", 1, INT_MAX, WITH(YES), lab_each_machine,
	  "Discard what machines have written" },
	{ "disconnect", "MACHINE...", 1, INT_MAX, 0, lab_each_machine,
	  "Close the connections that machines left open at power-off" },
	{ "export", "MACHINE FILE", 2, 2, 0, lab_export,
	  "Copy a machine's disk to a new raw image" },
	{ "promote", "MACHINE", 1, 1, 0, lab_promote,
	  "Make a machine's disk the new version of its image" },
	{ "rollback", "IMAGE [VERSION]", 1, 2, 0, lab_rollback,
	  "Go back to the previous version, or to any other" },
	{ "drop", "IMAGE [VERSION]", 1, 2, WITH(YES), lab_drop,
	  "Delete the versions that nothing uses, or one of them" },
	{ "dnsmasq", "", 0, 0, WITH(RANGE) | WITH(PROXY) | WITH(SERVER) | WITH(ROUTER) | WITH(DNS),
	  lab_dnsmasq, "Print the config for DHCP and TFTP" },
};

json_t *lab_ask(const struct invocation *call, const char *action, json_t *request, int fd)
{
	json_object_set_new(request, "command", json_string("lab"));
	json_object_set_new(request, "action", json_string(action));
	return control_ask_with_file(call->options[OPTION_CONTROL], request, fd);
}

static bool agrees(const char *question)
{
	char line[16] = "";
	const char *answer;

	fprintf(stderr, "%s Go on? [y/N] ", question);
	answer = fgets(line, sizeof(line), stdin) ? text_trim(line) : "";
	if (!isatty(STDIN_FILENO) || feof(stdin))
		fputc('\n', stderr);
	if (!strcasecmp(answer, "y") || !strcasecmp(answer, "yes"))
		return true;
	log_line("deja: left as it is; --yes goes on without asking");
	return false;
}

json_t *lab_ask_and_confirm(const struct invocation *call, json_t *request)
{
	json_t *result;

	json_object_set_new(request, "yes", json_boolean(call->options[OPTION_YES]));
	result = lab_ask(call, call->action, json_incref(request), -1);
	if (json_object_get(result, "question")) {
		bool agreed = agrees(text_at(result, "question"));

		json_decref(result);
		json_object_set_new(request, "yes", json_true());
		result = agreed ? lab_ask(call, call->action, json_incref(request), -1) : NULL;
	}
	json_decref(request);
	return result;
}

static int list_subcommands(FILE *out, int status)
{
	fputs("Usage: deja lab COMMAND [OPTIONS]\n\nCommands:\n", out);
	for (size_t i = 0; i < ARRAY_SIZE(subcommands); i++)
		fprintf(out, "  %-12s%-17s%s\n", subcommands[i].name, subcommands[i].words,
			subcommands[i].summary);
	fputs("\n`deja lab COMMAND --help` describes one.\n", out);
	return status;
}

static bool takes(const struct subcommand *command, int option)
{
	return (command->options | WITH(CONTROL)) & 1U << option;
}

static int describe(const struct subcommand *command, FILE *out, int status)
{
	fprintf(out, "Usage: deja lab %s [OPTIONS] %s\n\n%s.\n\n", command->name, command->words,
		command->summary);
	for (int i = 0; i < LAB_OPTION_COUNT; i++)
		if (takes(command, i))
			fprintf(out, "  --%s %-*s%s\n", flags[i].name,
				18 - (int)strlen(flags[i].name), flags[i].argument ?: "",
				flags[i].meaning);
	return status;
}

/* Names travel as JSON. Only the last word of import and export is a path. */
static bool is_text(const struct subcommand *command, const struct invocation *call)
{
	bool good = true;

	for (int i = 0; i < call->word_count - (strstr(command->words, "FILE") != NULL); i++)
		good &= text_is_utf8(call->words[i]);
	for (int i = 0; i < OPTION_CONTROL; i++)
		good &= text_is_utf8(call->options[i] ?: "");
	if (!good)
		log_line("deja: names must be UTF-8 text");
	return good;
}

static int run(const struct subcommand *command, const struct invocation *call)
{
	for (int i = 0; i < LAB_OPTION_COUNT; i++) {
		if (call->options[i] && !takes(command, i)) {
			log_line("deja lab: %s takes no --%s", command->name, flags[i].name);
			return describe(command, stderr, EXIT_USAGE);
		}
	}
	if (call->word_count < command->least || call->word_count > command->most)
		return describe(command, stderr, EXIT_USAGE);
	return is_text(command, call) ? command->run(call) : EXIT_USAGE;
}

/* Returns the last option that is not in the table: 'h', '?', or 0 if there is none. */
static int read_options(int argc, char **argv, struct invocation *call)
{
	struct option options[LAB_OPTION_COUNT + 2] = { [LAB_OPTION_COUNT] = { "help", 0, NULL,
									       'h' } };
	int other = 0;

	for (int i = 0; i < LAB_OPTION_COUNT; i++)
		options[i] = (struct option){ flags[i].name, flags[i].argument != NULL, NULL, i };
	for (int option; (option = getopt_long(argc, argv, "h", options, NULL)) != -1;) {
		if (option < LAB_OPTION_COUNT)
			call->options[option] = optarg ?: "";
		else
			other = option;
	}
	return other;
}

int lab_command(int argc, char **argv)
{
	struct invocation call = { 0 };
	int other = read_options(argc, argv, &call),
	    status = other == 'h' ? EXIT_SUCCESS : EXIT_USAGE;
	FILE *out = other == 'h' ? stdout : stderr;

	if (optind == argc)
		return list_subcommands(out, status);
	call.action = argv[optind];
	call.words = argv + optind + 1;
	call.word_count = argc - optind - 1;
	for (size_t i = 0; i < ARRAY_SIZE(subcommands); i++)
		if (!strcmp(call.action, subcommands[i].name))
			return other ? describe(&subcommands[i], out, status)
				     : run(&subcommands[i], &call);
	log_line("deja lab: unknown command '%s'", call.action);
	return list_subcommands(stderr, EXIT_USAGE);
}
