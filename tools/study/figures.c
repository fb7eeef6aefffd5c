#include "tools/study/figures.h"

#include <inttypes.h>
#include <limits.h>

#include "cache/list.h"
#include "conf/text.h"

json_t *figure_count(uint64_t count)
{
	return json_integer((json_int_t)MIN(count, INT64_MAX));
}

json_t *figure_ratio(uint64_t part, uint64_t whole)
{
	return whole ? json_real((double)part / (double)whole) : json_null();
}

json_t *figure_name(const char *name)
{
	char escaped[TEXT_ESCAPED_BYTES(PATH_MAX)];

	text_escape(escaped, sizeof(escaped), name);
	return json_string(escaped);
}

json_t *figure_append(json_t *array, json_t *value)
{
	if (!json_array_append_new(array, value))
		return array;
	json_decref(array);
	return NULL;
}

json_t *figure_merge(json_t *object, json_t *more)
{
	if (!json_object_update_new(object, more))
		return object;
	json_decref(object);
	return NULL;
}

uint64_t figure_get(const json_t *object, const char *key)
{
	return (uint64_t)json_integer_value(json_object_get(object, key));
}

double figure_real(const json_t *object, const char *key)
{
	return json_number_value(json_object_get(object, key));
}

const char *figure_text(const json_t *object, const char *key)
{
	return json_string_value(json_object_get(object, key)) ?: "";
}

void figure_print(const json_t *value)
{
	json_dumpf(value, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(12));
	putchar('\n');
}

const char *figure_format_count(uint64_t count, char text[FIGURE_TEXT_BYTES])
{
	char *at = text + FIGURE_TEXT_BYTES;

	*--at = '\0';
	for (int digits = 0; count || !digits; digits++, count /= 10) {
		if (digits && digits % 3 == 0)
			*--at = ',';
		*--at = (char)('0' + count % 10);
	}
	return at;
}

const char *figure_format_share(double part, double whole, char text[FIGURE_TEXT_BYTES])
{
	if (whole <= 0)
		return "-";
	snprintf(text, FIGURE_TEXT_BYTES, "%.1f%%", 100 * part / whole);
	return text;
}
