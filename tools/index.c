/* deja index: has the daemon fill its remembered maps, a moment's work at a time. */
#include <getopt.h>
#include <stdio.h>

#include "conf/value.h"
#include "target/log.h"
#include "tools/commands.h"
#include "tools/control.h"
#include "tools/progress.h"

#define USAGE                                                                                \
	"Usage: deja index [LUN...] [--json] [--control PATH]\n\n"                           \
	"Has a running dejad with `remember = on` read these LUNs, or all, and note what\n"  \
	"each block holds. It skips holes and blocks that are known, and gives way to the\n" \
	"initiators. It can be interrupted, and loses nothing by that.\n"

static json_int_t number_in(const json_t *object, const char *key)
{
	return json_integer_value(json_object_get(object, key));
}

/* Returns how many bytes were new to the map, or -1 having said why. */
static json_int_t index_lun(const char *control, const char *name, json_int_t size_bytes)
{
	json_int_t offset_bytes = 0, indexed_bytes = 0;
	struct progress progress;

	progress_begin(&progress, name, (uint64_t)size_bytes);
	while (offset_bytes < size_bytes && indexed_bytes >= 0) {
		json_t *result =
			control_ask(control, json_pack("{ss ss sI}", "command", "index", "lun",
						       name, "offset_bytes", offset_bytes));

		offset_bytes = number_in(result, "offset_bytes");
		indexed_bytes = result ? indexed_bytes + number_in(result, "indexed_bytes") : -1;
		if (result && progress_due(&progress))
			progress_draw(&progress, (uint64_t)offset_bytes, "%lld MiB indexed",
				      indexed_bytes >> 20);
		json_decref(result);
	}
	progress_end(&progress);
	return indexed_bytes;
}

static int index_all(const char *control, const json_t *luns, bool json)
{
	json_t *done = json_object();
	int status = EXIT_SUCCESS;

	for (size_t i = 0; i < json_array_size(luns); i++) {
		const json_t *lun = json_array_get(luns, i);
		const char *name = json_string_value(json_object_get(lun, "name")) ?: "";
		json_int_t bytes = index_lun(control, name, number_in(lun, "size_bytes"));
		char text[CONF_SIZE_TEXT_BYTES];

		if (bytes < 0)
			status = EXIT_FAILURE;
		else if (json)
			json_object_set_new(done, name, json_pack("{sI}", "indexed_bytes", bytes));
		else
			printf("%s: indexed; %s new to its map\n", name,
			       bytes ? conf_format_size((uint64_t)bytes, text) : "nothing");
		fflush(stdout);
	}

	json_t *report = json_pack("{si so}", "version", 1, "luns", done);

	if (json && (json_dumpf(report, stdout, JSON_INDENT(2)) || putchar('\n') == EOF))
		status = EXIT_FAILURE;
	json_decref(report);
	return status;
}

static int run(const char *control, char **names, int count, bool json)
{
	json_t *wanted = json_array(), *result;
	int status;

	for (int i = 0; i < count; i++) {
		if (json_array_append_new(wanted, json_string(names[i]))) {
			log_line("deja: there is no LUN %s; `deja status` lists them", names[i]);
			json_decref(wanted);
			return EXIT_FAILURE;
		}
	}
	result = control_ask(control, json_pack("{ss so}", "command", "index", "luns", wanted));
	status = result ? index_all(control, json_object_get(result, "luns"), json) : EXIT_FAILURE;
	json_decref(result);
	return status;
}

int index_command(int argc, char **argv)
{
	struct control_options given;

	if (!control_read_options(&given, argc, argv))
		return control_show_usage(&given, USAGE);
	return run(given.control, argv + optind, argc - optind, given.json);
}
