/* deja lab add, import, remove, reset and disconnect. */
#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "tools/lab/csv.h"
#include "tools/lab/lab.h"

/* The options stand for whatever an entry leaves out. */
static void fill_in(const struct invocation *call, json_t *entries)
{
	json_t *entry;
	size_t i;

	json_array_foreach(entries, i, entry) {
		if (call->options[OPTION_IMAGE] && !*text_at(entry, "image"))
			json_object_set_new(entry, "image",
					    json_string(call->options[OPTION_IMAGE]));
		if (call->options[OPTION_KEEP] && !json_object_get(entry, "keep"))
			json_object_set_new(entry, "keep", json_true());
	}
}

static int add_entries(const struct invocation *call, json_t *entries)
{
	int fd = memfd_create("machines", MFD_CLOEXEC);
	json_t *result = NULL;
	unsigned added, unchanged;

	fill_in(call, entries);
	if (fd >= 0 && !json_dumpfd(entries, fd, JSON_COMPACT))
		result = lab_ask(call, "add", json_object(), fd);
	else
		log_line("deja: cannot pass on the list: %s", strerror(errno));
	json_decref(entries);
	if (!result)
		return EXIT_FAILURE;
	added = number_at(result, "added");
	unchanged = number_at(result, "unchanged");
	printf("Added %u machine%s", added, added == 1 ? "" : "s");
	if (unchanged)
		printf("; %u %s already there", unchanged, unchanged == 1 ? "was" : "were");
	puts(".");
	json_decref(result);
	return EXIT_SUCCESS;
}

int lab_add(const struct invocation *call)
{
	return add_entries(call,
			   json_pack("[{ss ss ss*}]", "name", call->words[0], "mac", call->words[1],
				     "address", call->options[OPTION_ADDRESS]));
}

static int refuse_file(const char *path, unsigned line, const char *cause)
{
	if (line)
		log_line("%s:%u: %s", path, line, cause);
	else
		log_line("%s: %s", path, cause);
	return EXIT_FAILURE;
}

int lab_import(const struct invocation *call)
{
	const char *path = call->words[0];
	struct text_error error;
	struct csv_fault fault;
	char *text = text_load(strcmp(path, "-") ? path : "/dev/stdin", CSV_MAX_BYTES, &error);
	json_t *entries;

	if (!text)
		return refuse_file(path, error.line, error.cause);
	entries = csv_read_machines(text, &fault);
	free(text);
	return entries ? add_entries(call, entries) : refuse_file(path, fault.line, fault.cause);
}

int lab_each_machine(const struct invocation *call)
{
	int status = EXIT_SUCCESS;

	for (int i = 0; i < call->word_count; i++) {
		json_t *result =
			lab_ask_and_confirm(call, json_pack("{ss}", "machine", call->words[i]));

		if (!result)
			status = EXIT_FAILURE;
		json_decref(result);
	}
	return status;
}
