/* deja status: what a running dejad serves, and to whom. The daemon has escaped all text. */
#include <stdio.h>

#include "conf/value.h"
#include "tools/commands.h"
#include "tools/control.h"

#define USAGE                                              \
	"Usage: deja status [--json] [--control PATH]\n\n" \
	"Shows the targets and LUNs of a running dejad, and who is connected.\n"

static const char *text_of(const json_t *object, const char *key)
{
	return json_string_value(json_object_get(object, key)) ?: "";
}

static json_int_t number_of(const json_t *object, const char *key)
{
	return json_integer_value(json_object_get(object, key));
}

static void print_each(const json_t *object, const char *key, void (*print)(const json_t *item))
{
	const json_t *items = json_object_get(object, key);

	for (size_t i = 0; i < json_array_size(items); i++)
		print(json_array_get(items, i));
}

static void print_address(const json_t *address)
{
	printf(" %s", json_string_value(address) ?: "");
}

static void print_lun(const json_t *lun)
{
	char size[CONF_SIZE_TEXT_BYTES];

	printf("  LUN %lld %s: %s, ", number_of(lun, "number"), text_of(lun, "name"),
	       conf_format_size((uint64_t)number_of(lun, "size_bytes"), size));
	if (json_is_true(json_object_get(lun, "read_only")))
		printf("read-only, %s", text_of(lun, "path"));
	else
		printf("write-%s, %s", text_of(lun, "write"), text_of(lun, "path"));
	if (*text_of(lun, "base"))
		printf(" on %s", text_of(lun, "base"));
	if (*text_of(lun, "fault"))
		printf("\n    FAILING: %s", text_of(lun, "fault"));
	putchar('\n');
}

static void print_session(const json_t *session)
{
	printf("  connected from %s: %s\n", text_of(session, "address"),
	       text_of(session, "initiator"));
}

static void print_target(const json_t *target)
{
	printf("\n%s%s%s\n", text_of(target, "iqn"),
	       json_is_true(json_object_get(target, "chap")) ? ", CHAP" : "",
	       number_of(target, "allow_entries") ? ", allow list" : "");
	print_each(target, "luns", print_lun);
	print_each(target, "sessions", print_session);
	if (!json_array_size(json_object_get(target, "sessions")))
		puts("  nobody is connected");
}

static int print_status(const json_t *status, bool json)
{
	if (json)
		return EXIT_SUCCESS;
	printf("dejad %s, listening on", text_of(status, "dejad"));
	print_each(status, "listen", print_address);
	putchar('\n');
	print_each(status, "targets", print_target);
	if (json_array_size(json_object_get(status, "removing")))
		puts("\nRemoved, but not yet stored and closed:");
	print_each(status, "removing", print_lun);
	return EXIT_SUCCESS;
}

static json_t *make_list(json_t *object, const char *key)
{
	json_t *list = json_array(), *item;
	const char *name;

	json_object_foreach(json_object_get(object, key), name, item)
		json_array_append(list, item);
	json_object_set_new(object, key, list);
	return json_object_get(object, key);
}

static void make_lists(json_t *status)
{
	json_t *targets = make_list(status, "targets");

	for (size_t i = 0; i < json_array_size(targets); i++) {
		make_list(json_array_get(targets, i), "luns");
		make_list(json_array_get(targets, i), "sessions");
	}
}

int status_command(int argc, char **argv)
{
	return control_run(&(struct control_query){ "status", USAGE, CONTROL_TIMEOUT_S,
						    print_status, make_lists },
			   argc, argv);
}
