/*
 * The separator is the one under which a row names the columns, or holds a name and a MAC. Rows
 * above a header are its title. Whatever else is not understood is refused, never skipped.
 */
#include "tools/lab/csv.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "cache/list.h"
#include "conf/machine.h"

#define SEPARATORS ",;\t|"

enum column { NAME, MAC, IMAGE, KEEP, ADDRESS, COLUMNS };
enum { ABSENT = -1, HEADING_BYTES = 32 };

/* Headings, as their letters and digits in lower case, between blanks. */
static const char *const headings[COLUMNS] = {
	[NAME] =
		" name hostname host machine machinename computer computername pc pcname device devicename workstation ",
	[MAC] = " mac macaddress macaddr macadresse adressemac hwaddr hardwareaddress physicaladdress ethernet ethernetaddress ",
	[IMAGE] = " image ",
	[KEEP] = " keep keepwrites keepchanges keepdata persistent ",
	[ADDRESS] = " address ip ipaddress ipaddr ipadresse adresseip ipv4 ipv4address ",
};

struct reader {
	const char *at;
	char separator;
	unsigned line, next_line;
	char *room; /* for one row's cells */
	const char *cells[CSV_MAX_COLUMNS];
	int count, filled; /* cells, and those that are not empty */
	int columns[COLUMNS];
	bool headed;
	struct csv_fault *fault;
};

__attribute__((format(printf, 2, 3))) static bool refuse(struct reader *reader, const char *format,
							 ...)
{
	va_list arguments;

	reader->fault->line = reader->line;
	va_start(arguments, format);
	vsnprintf(reader->fault->cause, sizeof(reader->fault->cause), format, arguments);
	va_end(arguments);
	return false;
}

static bool read_quoted(struct reader *reader, char **out)
{
	for (reader->at++; *reader->at; reader->at++) {
		if (*reader->at == '"' && *++reader->at != '"')
			return true;
		reader->next_line += *reader->at == '\n';
		*(*out)++ = *reader->at;
	}
	return refuse(reader, "a quote is opened and never closed");
}

/* ="..." and a leading apostrophe are how spreadsheets are told to leave digits alone. */
static bool read_cell(struct reader *reader, char **out)
{
	char *cell = *out;

	reader->at += strspn(reader->at, " ");
	reader->at += !strncmp(reader->at, "=\"", 2);
	if (*reader->at == '"' && !read_quoted(reader, out))
		return false;
	while (*reader->at && *reader->at != '\n' && *reader->at != reader->separator)
		*(*out)++ = *reader->at++;
	*(*out)++ = '\0';
	cell = text_trim(cell);
	cell += *cell == '\'';
	if (!*cell && reader->count == CSV_MAX_COLUMNS)
		return true;
	if (reader->count == CSV_MAX_COLUMNS)
		return refuse(reader, "more than the limit of %d columns", CSV_MAX_COLUMNS);
	reader->cells[reader->count++] = cell;
	reader->filled += *cell != '\0';
	return true;
}

/* The next row that is neither empty nor a comment. False at the end, or with a fault. */
static bool read_row(struct reader *reader)
{
	while (*reader->at) {
		char *out = reader->room;

		reader->line = reader->next_line++;
		reader->count = reader->filled = 0;
		do
			if (!read_cell(reader, &out))
				return false;
		while (*reader->at && *reader->at++ == reader->separator);
		if (reader->filled > 1 || (reader->filled && *reader->cells[0] != '#'))
			return true;
	}
	return false;
}

static enum column column_of(const char *cell)
{
	char word[HEADING_BYTES] = " ";
	size_t length = 1;
	enum column column = 0;

	for (; *cell && *cell != '(' && length < sizeof(word) - 2; cell++)
		if (isalnum((uint8_t)*cell))
			word[length++] = (char)tolower((uint8_t)*cell);
	word[length] = ' ';
	while (column < COLUMNS && !strstr(headings[column], word))
		column++;
	return column;
}

static bool is_mac(const char *cell)
{
	return !mac_parse(cell, (char[MAC_TEXT_BYTES]){ 0 });
}

/* Whether this row fixes the columns. A header's fault is noted, and still does. */
static bool take_columns(struct reader *reader)
{
	int *columns = reader->columns, other = ABSENT, twice = ABSENT;

	for (int column = 0; column < COLUMNS; column++)
		columns[column] = ABSENT;
	reader->headed = true;
	for (int i = 0; i < reader->count; i++)
		reader->headed &= !is_mac(reader->cells[i]);
	for (int i = 0; i < reader->count; i++) {
		const char *cell = reader->cells[i];
		enum column column = reader->headed ? column_of(cell)
				     : is_mac(cell) ? MAC
						    : COLUMNS;

		if (column == COLUMNS)
			other = *cell ? i : other;
		else if (columns[column] != ABSENT)
			twice = i;
		else
			columns[column] = i;
	}
	if (columns[MAC] == ABSENT || reader->filled < 2)
		return false;
	if (columns[NAME] == ABSENT && reader->filled == 2)
		columns[NAME] = other;
	if (twice != ABSENT && reader->headed)
		refuse(reader, "the column %.64s says what an earlier one does; rename one",
		       reader->cells[twice]);
	else if (columns[NAME] == ABSENT)
		refuse(reader,
		       "it is not clear which column has the names; start with a header such as name,mac,keep");
	return true;
}

static bool find_columns(struct reader *reader, const char *text, char separator)
{
	unsigned skipped_line = 0;

	reader->at = text;
	reader->separator = separator;
	reader->next_line = 1;
	*reader->fault->cause = '\0';
	while (read_row(reader)) {
		if (take_columns(reader)) {
			if (reader->headed || !skipped_line)
				return true;
			reader->line = skipped_line;
			refuse(reader,
			       "this is neither a name with a MAC, nor a header such as name,mac");
			return true;
		}
		if (!skipped_line && strncasecmp(reader->cells[0], "sep=", strlen("sep=")) != 0)
			skipped_line = reader->line;
	}
	return false;
}

static const char *cell_of(const struct reader *reader, enum column column)
{
	int index = reader->columns[column];

	return index == ABSENT || index >= reader->count ? "" : reader->cells[index];
}

static bool read_keep(struct reader *reader, json_t *entry)
{
	static const char *const words[] = { "no",   "yes", "n",  "y", "false",
					     "true", "off", "on", "0", "1" };
	const char *cell = cell_of(reader, KEEP);

	for (size_t i = 0; i < ARRAY_SIZE(words); i++)
		if (!strcasecmp(cell, words[i]))
			return !json_object_set_new(entry, "keep", json_boolean(i % 2));
	return !*cell || refuse(reader, "keep %.64s: it must be yes or no", cell);
}

static bool read_entry(struct reader *reader, json_t *entries)
{
	const char *name = cell_of(reader, NAME), *given = cell_of(reader, MAC), *problem;
	char mac[MAC_TEXT_BYTES];
	json_t *entry;

	if ((problem = lab_name_problem(name)))
		return refuse(reader, "name '%.64s': %s", name, problem);
	if ((problem = mac_parse(given, mac)))
		return refuse(
			reader, "mac '%.64s': %s%s", given, problem,
			*given && !given[strspn(given, "0123456789.,E+")]
				? "; if a spreadsheet took it for a number, format the column as text"
				: "");
	if (!reader->headed && reader->filled > 2)
		return refuse(reader,
			      "more than a name and a MAC need a header, such as name,mac,keep");
	entry = json_pack("{ss ss ss ss si}", "name", name, "mac", mac, "image",
			  cell_of(reader, IMAGE), "address", cell_of(reader, ADDRESS), "line",
			  reader->line);
	if (json_array_append_new(entries, entry))
		return refuse(reader, "it is not UTF-8; save the file as UTF-8 text");
	return read_keep(reader, entry);
}

static void read_entries(struct reader *reader, const char *text, json_t *entries)
{
	const char *separator = SEPARATORS;

	while (*separator && !find_columns(reader, text, *separator))
		separator++;
	if (!*separator) {
		reader->line = 0;
		refuse(reader,
		       "no row has a name and a MAC such as 52:54:00:12:34:56, with a comma, a semicolon or a tab between them");
	}
	if (*reader->fault->cause || (!reader->headed && !read_entry(reader, entries)))
		return;
	while (read_row(reader) && read_entry(reader, entries))
		continue;
}

json_t *csv_read_machines(const char *text, struct csv_fault *fault)
{
	struct reader reader = { .room = malloc(strlen(text) + 1), .fault = fault };
	json_t *entries = json_array();

	if (reader.room && entries)
		read_entries(&reader, text, entries);
	else
		refuse(&reader, "out of memory");
	free(reader.room);
	if (!*fault->cause)
		return entries;
	json_decref(entries);
	return NULL;
}
