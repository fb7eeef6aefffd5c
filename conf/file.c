/*
 * The config file. inih gets one line at a time, so that every faulty line is reported and not
 * just the first. Headings are read here, since inih cuts long ones and hides empty sections.
 */
#include <ctype.h>
#include <ini.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "conf/keys.h"
#include "conf/text.h"

#define BLANKS " \t"
#define COMMENT_MARKS "#;"

struct reader {
	struct conf *conf;
	struct conf_place place;
	struct conf_section *section; /* NULL while the rest of a section is skipped */
	bool past_heading;
};

/* Word processors turn straight quotes into curly ones. */
static const struct quotes {
	const char *open, *close;
} quote_pairs[] = { { "\"", "\"" }, { "'", "'" }, { "\u201c", "\u201d" }, { "\u2018", "\u2019" } };

static bool only_comment(const char *text)
{
	text += strspn(text, BLANKS);
	return !*text || strchr(COMMENT_MARKS, *text);
}

static const struct quotes *opening_quote(const char *text)
{
	for (size_t i = 0; i < ARRAY_SIZE(quote_pairs); i++)
		if (!strncmp(text, quote_pairs[i].open, strlen(quote_pairs[i].open)))
			return &quote_pairs[i];
	return NULL;
}

/* Ends `text` at the first `close` that only a comment follows. */
static bool cut_at_close(char *text, const char *close)
{
	for (char *end = text; (end = strstr(end, close)); end++) {
		if (only_comment(end + strlen(close))) {
			*end = '\0';
			return true;
		}
	}
	return false;
}

static char *unquote(struct reader *reader, char *text, const struct quotes *quotes)
{
	text += strlen(quotes->open);
	if (cut_at_close(text, quotes->close))
		return text;
	conf_error(reader->conf, reader->place,
		   "the opening %s needs a closing %s, with at most a comment after it",
		   quotes->open, quotes->close);
	return NULL;
}

/* The next comment mark that follows a blank, or the end. */
static char *spaced_mark(char *text)
{
	for (; *text; text++)
		if (isblank((uint8_t)text[0]) && text[1] && strchr(COMMENT_MARKS, text[1]))
			return text + 1;
	return text;
}

static bool stands_alone(const char *mark)
{
	mark += strspn(mark, COMMENT_MARKS);
	return !*mark || isblank((uint8_t)*mark);
}

static bool exists(struct reader *reader, const char *path)
{
	return !access(conf_resolve_path(reader->conf, reader->place, path), F_OK);
}

/* `a.img # old` and `disk #2.img` both occur. Where it could be either, ask; never guess a disk. */
static char *path_without_comment(struct reader *reader, char *text)
{
	char *mark = spaced_mark(text), *start;

	if (!*mark || exists(reader, text))
		return text;
	start = text_trim(conf_printf(reader->conf, "%.*s", (int)(mark - text), text));
	if (stands_alone(mark))
		return start;
	if (!exists(reader, start) && !*spaced_mark(mark))
		return text;
	conf_error(reader->conf, reader->place,
		   "it is unclear whether '%.64s' is a comment; put the path in quotes", mark);
	return NULL;
}

static char *plain_value(struct reader *reader, const struct conf_key *key, char *text)
{
	switch (key->type->syntax) {
	case CONF_SYNTAX_PATH:
		if (*text && strchr(COMMENT_MARKS, *text) && stands_alone(text))
			*text = '\0';
		return path_without_comment(reader, text);
	case CONF_SYNTAX_SECRET:
		if (*spaced_mark(text))
			conf_warn(
				reader->conf, reader->place,
				"what looks like a comment is part of %s; put the secret in quotes",
				key->name);
		return text;
	case CONF_SYNTAX_TEXT:
		*(only_comment(text) ? text : spaced_mark(text)) = '\0';
		break;
	case CONF_SYNTAX_WORD:
		text[strcspn(text, COMMENT_MARKS)] = '\0';
		break;
	}
	return text_trim(text);
}

static int take_setting(void *context, const char *heading, const char *name, const char *value)
{
	struct reader *reader = context;
	struct conf *conf = reader->conf;
	char *text = text_trim(conf_printf(conf, "%s", value));
	const struct quotes *quotes = opening_quote(text);
	const struct conf_key *key = conf_find_key(conf, reader->place, reader->section->kind,
						   text_trim(conf_printf(conf, "%s", name)));

	(void)heading;
	if (!key)
		return true;
	text = quotes ? unquote(reader, text, quotes) : plain_value(reader, key, text);
	if (text)
		conf_assign(conf, reader->place, reader->section, key, text);
	/* The secret may stand on the next line, where a message would quote it as a key. */
	if (key->type->syntax == CONF_SYNTAX_SECRET && (!text || !*text))
		reader->section = NULL;
	return true;
}

static struct conf_section *take_heading(struct reader *reader, char *text)
{
	const struct conf_kind *kind;
	const struct quotes *quotes;
	char *name;

	if (!cut_at_close(text, "]")) {
		conf_error(reader->conf, reader->place,
			   "a heading ends with ']', and has a line of its own");
		return NULL;
	}
	text = text_trim(text);
	name = text + strcspn(text, BLANKS);
	if (*name)
		*name++ = '\0';
	kind = conf_find_kind(reader->conf, reader->place, text);
	name = text_trim(name);
	quotes = opening_quote(name);
	if (quotes)
		name = unquote(reader, name, quotes);
	return kind && name ? conf_open_section(reader->conf, reader->place, kind, name) : NULL;
}

static void take_line(struct reader *reader, char *line)
{
	if (only_comment(line))
		return;
	if (strlen(line) > CONF_MAX_LINE_BYTES) {
		conf_error(reader->conf, reader->place,
			   "the line is longer than the limit of %d bytes", CONF_MAX_LINE_BYTES);
	} else if (*line == '[') {
		reader->section = take_heading(reader, line + 1);
		reader->past_heading = true;
	} else if (!reader->past_heading && !strncasecmp(line, "<target ", strlen("<target "))) {
		conf_error(reader->conf, reader->place,
			   "this is tgt's syntax; convert the file with `deja import-tgt`");
		reader->past_heading = true;
	} else if (!reader->past_heading) {
		conf_error(
			reader->conf, reader->place,
			"expected a heading such as [lun NAME] before any setting; a comment starts with #");
	} else if (reader->section && ini_parse_string(line, take_setting, reader)) {
		conf_error(reader->conf, reader->place,
			   "expected KEY = VALUE; a comment starts with #");
	}
}

bool conf_read_text(struct conf *conf, const char *path, char *text)
{
	struct reader reader = { .conf = conf, .place.source = conf_printf(conf, "%s", path) };
	unsigned earlier_errors = conf->error_count;

	/* Debian's inih takes its options in these. By default it cuts lines at 200 bytes. */
	ini_allow_inline_comments = false;
	ini_use_stack = false;
	ini_initial_alloc = ini_max_line = CONF_MAX_LINE_BYTES + sizeof("\r\n");

	conf->path = reader.place.source;
	while (text && conf->error_count < CONF_MAX_ERRORS) {
		reader.place.line++;
		take_line(&reader, text_trim(strsep(&text, "\n")));
	}
	return !text && conf->error_count == earlier_errors;
}

bool conf_read_file(struct conf *conf, const char *path)
{
	struct text_error error;
	char *text = text_load(path, CONF_MAX_FILE_BYTES, &error);
	bool good;

	if (!text)
		return conf_error(conf, (struct conf_place){ path, error.line }, "%s", error.cause);
	good = conf_read_text(conf, path, text);
	free(text);
	return good;
}
