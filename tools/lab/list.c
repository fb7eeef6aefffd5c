/* deja lab list and images. The daemon allows no control character in a name. */
#include <string.h>
#include <time.h>

#include "cache/list.h"
#include "conf/value.h"
#include "tools/lab/lab.h"

enum { CELL_BYTES = 32, CONTINUATION_MASK = 0xc0, CONTINUATION = 0x80 };

static int characters(const char *text)
{
	int count = 0;

	for (; *text; text++)
		count += (*text & CONTINUATION_MASK) != CONTINUATION;
	return count;
}

static const char *cell_at(const json_t *row, size_t column)
{
	return json_string_value(json_array_get(row, column)) ?: "-";
}

/* Takes the reference to rows of strings, in which null is a dash. */
static void print_table(json_t *rows)
{
	size_t columns = json_array_size(json_array_get(rows, 0)), i;
	int widths[CELL_BYTES] = { 0 };
	const json_t *row;

	json_array_foreach(rows, i, row) {
		for (size_t column = 0; column < columns; column++)
			widths[column] = MAX(widths[column], characters(cell_at(row, column)));
	}
	json_array_foreach(rows, i, row) {
		for (size_t column = 0; column + 1 < columns; column++)
			printf("%s%*s", cell_at(row, column),
			       widths[column] + 2 - characters(cell_at(row, column)), "");
		puts(cell_at(row, columns - 1));
	}
	json_decref(rows);
}

static json_t *number_cell(const json_t *object, const char *key)
{
	return json_is_integer(json_object_get(object, key))
		       ? json_sprintf("%u", number_at(object, key))
		       : json_null();
}

static json_t *machine_row(const json_t *machine)
{
	const json_t *keep = json_object_get(machine, "keep");
	json_int_t written_bytes = json_integer_value(json_object_get(machine, "written_bytes"));
	char size[CONF_SIZE_TEXT_BYTES];

	return json_pack("[s O O s o s? s s]", text_at(machine, "name"),
			 json_object_get(machine, "mac"), json_object_get(machine, "address"),
			 text_at(machine, "image"), number_cell(machine, "version"),
			 json_is_null(keep)   ? NULL
			 : json_is_true(keep) ? "yes"
					      : "no",
			 text_at(machine, "state"),
			 conf_format_size((uint64_t)written_bytes, size));
}

static void print_machines(const json_t *lab)
{
	json_t *rows = json_pack("[[ssssssss]]", "Machine", "MAC", "Address", "Image", "Version",
				 "Keep", "State", "Written");
	const json_t *machines = json_object_get(lab, "machines"), *machine;
	size_t i;

	json_array_foreach(machines, i, machine) {
		json_array_append_new(rows, machine_row(machine));
	}
	print_table(rows);
	json_array_foreach(machines, i, machine) {
		if (*text_at(machine, "fault"))
			printf("\n%s: %s\n", text_at(machine, "name"), text_at(machine, "fault"));
	}
}

static json_t *version_row(const json_t *image, const json_t *version)
{
	time_t time = json_integer_value(json_object_get(version, "promoted_time"));
	char date[CELL_BYTES] = "-";
	struct tm local;

	if (time && localtime_r(&time, &local))
		strftime(date, sizeof(date), "%F %R", &local);
	return json_pack("[s o s o O s O]", text_at(image, "name"), number_cell(version, "number"),
			 number_at(version, "number") == number_at(image, "current") ? "yes" : "",
			 number_cell(version, "machines"),
			 json_object_get(version, "promoted_from"), date,
			 json_object_get(version, "path"));
}

static void print_images(const json_t *lab)
{
	json_t *rows = json_pack("[[sssssss]]", "Image", "Version", "Current", "Machines", "From",
				 "Promoted", "File");
	const json_t *image, *version;
	size_t i, j;

	json_array_foreach(json_object_get(lab, "images"), i, image) {
		json_array_foreach(json_object_get(image, "versions"), j, version) {
			json_array_append_new(rows, version_row(image, version));
		}
	}
	print_table(rows);
}

static int show(const struct invocation *call, void (*print)(const json_t *lab))
{
	json_t *lab = lab_ask(call, "list", json_object(), -1);

	if (!lab)
		return EXIT_FAILURE;
	if (call->options[OPTION_JSON]) {
		json_dumpf(lab, stdout, JSON_INDENT(2));
		putchar('\n');
	} else {
		print(lab);
	}
	json_decref(lab);
	return EXIT_SUCCESS;
}

int lab_list(const struct invocation *call)
{
	return show(call, print_machines);
}

int lab_images(const struct invocation *call)
{
	return show(call, print_images);
}
