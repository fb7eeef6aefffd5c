/* deja reload: as SIGHUP, but it waits for the outcome. The daemon has escaped all text. */
#include <stdio.h>

#include "tools/commands.h"
#include "tools/control.h"

#define USAGE                                                                              \
	"Usage: deja reload [--json] [--control PATH]\n\n"                                 \
	"Has a running dejad read its config again, and look for files that have grown.\n" \
	"Either every change takes effect, or none does and the status is 1.\n"

/* A new base image may have to be read from end to end. */
enum { RELOAD_TIMEOUT_S = 600 };

static int print_outcome(const json_t *outcome, bool json)
{
	const json_t *messages = json_object_get(outcome, "messages");
	bool applied = json_is_true(json_object_get(outcome, "applied"));

	for (size_t i = 0; !json && i < json_array_size(messages); i++)
		fprintf(applied ? stdout : stderr, "%s\n",
			json_string_value(json_array_get(messages, i)) ?: "");
	return applied ? EXIT_SUCCESS : EXIT_FAILURE;
}

int reload_command(int argc, char **argv)
{
	return control_run(
		&(struct control_query){ "reload", USAGE, RELOAD_TIMEOUT_S, print_outcome, NULL },
		argc, argv);
}
