/* Cutting a line into fields, and reading the kinds of value that formats share. */
#include <stdarg.h>
#include <string.h>

#include "conf/text.h"
#include "target/trace/dialect.h"

static bool is_blank(char c)
{
	return c == ' ' || c == '\t' || c == '\r';
}

static void split_at_blanks(struct line *line, char *text)
{
	while (line->count < LINE_MAX_FIELDS) {
		while (is_blank(*text))
			text++;
		if (!*text)
			return;
		line->fields[line->count++] = text;
		while ((uint8_t)*text > ' ' || (*text && !is_blank(*text)))
			text++;
		if (*text)
			*text++ = '\0';
	}
}

static char *trim_field(char *field, char *end)
{
	*end = '\0';
	if (end > field && ((int8_t)*field <= ' ' || (int8_t)end[-1] <= ' ')) {
		field = text_trim(field);
		end = field + strlen(field);
	}
	if (end - field < 2 || *field != '"' || end[-1] != '"')
		return field;
	end[-1] = '\0';
	return text_trim(field + 1);
}

/* The first comma, semicolon or tab outside quotes is the line's delimiter. */
static void split_at_delimiter(struct line *line, char *text)
{
	char delimiter = '\0';

	for (bool more = true; more && line->count < LINE_MAX_FIELDS; text++) {
		char *field = text;

		for (bool quoted = false; *text; text++) {
			quoted ^= *text == '"';
			if (!quoted && !delimiter &&
			    (*text == ',' || *text == ';' || *text == '\t'))
				delimiter = *text;
			if (!quoted && *text == delimiter)
				break;
		}
		more = *text;
		line->fields[line->count++] = trim_field(field, text);
	}
	while (line->count && !*line->fields[line->count - 1])
		line->count--;
}

void line_split(struct line *line, char *text, bool delimited)
{
	line->count = 0;
	if (delimited)
		split_at_delimiter(line, text);
	else
		split_at_blanks(line, text);
}

char *line_join(struct line *line, unsigned first, unsigned last)
{
	for (unsigned i = last; i > first; i--)
		line->fields[i - 1][strlen(line->fields[i - 1])] = ' ';
	return line->fields[first];
}

enum line_kind line_bad(struct line *line, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(line->cause, sizeof(line->cause), format, arguments);
	va_end(arguments);
	return LINE_BAD;
}

bool line_count(struct line *line, unsigned least, unsigned most, const char *layout)
{
	if (line->count >= least && line->count <= most)
		return true;
	line_bad(line, "has %u field%s, but should be `%s`", line->count,
		 line->count == 1 ? "" : "s", layout);
	return false;
}

/* Returns what follows the digits, or NULL if there are none or too many. */
static const char *take_digits(const char *text, uint64_t *number)
{
	const char *at = text;
	uint64_t value = 0;

	for (; *at >= '0' && *at <= '9'; at++)
		if (__builtin_mul_overflow(value, 10, &value) ||
		    __builtin_add_overflow(value, *at - '0', &value))
			return NULL;
	*number = value;
	return at == text ? NULL : at;
}

bool line_number(struct line *line, const char *text, const char *what, uint64_t *number)
{
	const char *end = take_digits(text, number);

	if (end && !*end)
		return true;
	line_bad(line, "the %s '%.40s' is not a whole number from 0 to 2^64-1", what, text);
	return false;
}

bool line_time(struct line *line, const char *text, uint64_t unit_ns, uint64_t *time_ns)
{
	const char *at = take_digits(text, time_ns);
	bool overflow = at && __builtin_mul_overflow(*time_ns, unit_ns, time_ns);

	if (at && *at == '.') {
		for (at++; *at >= '0' && *at <= '9'; at++) {
			unit_ns /= 10;
			overflow |= __builtin_add_overflow(
				*time_ns, unit_ns * (uint64_t)(*at - '0'), time_ns);
		}
	}
	if (at && !*at && !overflow)
		return true;
	line_bad(line, "the time '%.40s' is %s", text,
		 overflow ? "too large" : "not a plain decimal number");
	return false;
}

bool line_direction(struct line *line, const char *text)
{
	bool write = *text == 'W' || *text == 'w';

	line->record->op = write ? TRACE_WRITE : TRACE_READ;
	if ((write || *text == 'R' || *text == 'r') &&
	    (!text[1] || !strcasecmp(text, write ? "write" : "read")))
		return true;
	line_bad(line, "the operation '%.40s' should be R, W, Read or Write", text);
	return false;
}

bool line_range(struct line *line, const char *offset, uint32_t offset_unit_bytes,
		const char *length, uint32_t length_unit_bytes)
{
	struct trace_record *record = line->record;
	uint64_t limit =
		record->op == TRACE_UNMAP ? TRACE_MAX_ADDRESS_BYTES : TRACE_MAX_REQUEST_BYTES;
	uint64_t start, count;

	if (!line_number(line, offset, "address", &start) ||
	    !line_number(line, length, "size", &count))
		return false;
	if (__builtin_mul_overflow(count, length_unit_bytes, &count) || count > limit) {
		line_bad(line, "the size %.40s is past the limit of %d MiB for one request", length,
			 TRACE_MAX_REQUEST_BYTES >> 20);
		return false;
	}
	if (__builtin_mul_overflow(start, offset_unit_bytes, &start) ||
	    start > TRACE_MAX_ADDRESS_BYTES - count) {
		line_bad(line, "the address %.40s is past the limit of 128 PiB", offset);
		return false;
	}
	record->offset_bytes = start;
	record->length_bytes = count;
	if (!count)
		record->op = TRACE_OTHER;
	return true;
}
