/* The syntax is that of Perl's Config::General. No message here may show a value. */
#include "conf/tgt/lines.h"

#include <glob.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "conf/keys.h"
#include "conf/text.h"

#define BLANKS " \t"

struct reader {
	struct conf *conf;
	struct conf_list *lines;
	bool offline;
	struct conf_place place;
	const struct tgt_line *target, *store; /* the blocks that are open */
	unsigned files, depth;
	size_t read_bytes;
};

static bool read_file(struct reader *reader, const char *path, char *text);

static bool refuse(struct reader *reader, const char *problem)
{
	return conf_error(reader->conf, reader->place, "%s", problem);
}

static char *unquoted(char *text)
{
	size_t length = strlen(text = text_trim(text));

	if (length < 2 || *text != '"' || text[length - 1] != '"')
		return text;
	text[length - 1] = '\0';
	return text + 1;
}

/* Ends `line` after its first word, and returns the rest. */
static char *cut_value(char *line)
{
	char *end = line + strcspn(line, BLANKS "="), *value = end + strspn(end, BLANKS);

	value += *value == '=';
	*end = '\0';
	return unquoted(value);
}

static bool is_store(const char *word)
{
	return !strcmp(word, "backing-store") || !strcmp(word, "direct-store");
}

static struct tgt_line *add_line(struct reader *reader, const char *key, const char *value)
{
	struct conf *conf = reader->conf;
	struct tgt_line *line = conf_allocate(conf, sizeof(*line));

	*line = (struct tgt_line){
		.place = reader->place,
		.target = reader->target ? reader->target->target : "",
		.kind = reader->store ? reader->store->kind : "",
		.store = reader->store ? reader->store->store : "",
		.key = conf_printf(conf, "%s", key),
		.value = conf_printf(conf, "%s", value),
		.order = reader->lines->count,
	};
	if (reader->target && !reader->store && is_store(key)) {
		line->kind = line->key;
		line->store = line->value;
	}
	conf_append(conf, reader->lines, line);
	return line;
}

static bool include(struct reader *reader, const char *name)
{
	struct conf *conf = reader->conf;
	const char *pattern = conf_resolve_path(conf, reader->place, name);
	struct stat status;
	bool good = true;
	glob_t found;

	if (reader->offline)
		return true;
	if (reader->depth == TGT_MAX_INCLUDE_DEPTH)
		return conf_error(conf, reader->place, "includes nest deeper than the limit of %d",
				  TGT_MAX_INCLUDE_DEPTH);
	if (!stat(pattern, &status) && S_ISDIR(status.st_mode))
		pattern = conf_printf(conf, "%s/*", pattern);
	if (!strpbrk(pattern, "*?["))
		return read_file(reader, pattern, NULL);
	if (glob(pattern, GLOB_MARK, NULL, &found))
		return true;
	for (char **path = found.gl_pathv; good && *path; path++)
		if ((*path)[strlen(*path) - 1] != '/')
			good = read_file(reader, conf_printf(conf, "%s", *path), NULL);
	globfree(&found);
	return good;
}

static bool close_block(struct reader *reader)
{
	if (!reader->target)
		return refuse(reader, "this closes a block, but none is open");
	*(reader->store ? &reader->store : &reader->target) = NULL;
	return true;
}

static bool open_block(struct reader *reader, char *kind)
{
	const char *name = cut_value(kind);
	struct tgt_line *line;

	if (!*name || reader->store || !(reader->target ? is_store(kind) : !strcmp(kind, "target")))
		return refuse(
			reader,
			"expected <target IQN>, or within one <backing-store PATH> or <direct-store PATH>; is an earlier block still open?");
	line = add_line(reader, reader->target ? kind : "", name);
	line->opens_block = true;
	if (reader->target) {
		reader->store = line;
	} else {
		line->target = line->value;
		reader->target = line;
	}
	return true;
}

static bool take_line(struct reader *reader, char *line)
{
	size_t length = strlen(line);
	const char *value;

	if (length > CONF_MAX_LINE_BYTES)
		return conf_error(reader->conf, reader->place,
				  "the line is longer than the limit of %d bytes",
				  CONF_MAX_LINE_BYTES);
	if (!strncasecmp(line, "<<include ", 10) && !strcmp(line + length - 2, ">>")) {
		line[length - 2] = '\0';
		line += 2;
	} else if (*line == '<') {
		if (line[length - 1] != '>')
			return refuse(reader, "a block's heading ends with '>', on the same line");
		line[length - 1] = '\0';
		return line[1] == '/' ? close_block(reader) : open_block(reader, line + 1);
	}
	value = cut_value(line);
	if (!*value || !*line)
		return refuse(reader, "expected KEY VALUE; a comment starts with #");
	if (!strncmp(value, "<<", 2))
		return refuse(reader, "a here-document cannot be imported; put it on one line");
	if (!strcasecmp(line, "include"))
		return include(reader, value);
	add_line(reader, line, value);
	return true;
}

/* A slash and a star within a word are a glob, and start no comment. */
static void drop_comments(char *line, bool *in_comment)
{
	char *out = line;

	for (const char *at = line; *at && (*in_comment || *at != '#'); at++) {
		if (*in_comment) {
			*in_comment = strncmp(at, "*/", 2) != 0;
			at += !*in_comment;
		} else if (!strncmp(at, "/*", 2) && (out == line || strchr(BLANKS, out[-1]))) {
			*in_comment = true;
			at++;
		} else {
			at += !strncmp(at, "\\#", 2);
			*out++ = *at;
		}
	}
	*out = '\0';
}

/* Joins continued lines, in place. */
static char *next_line(struct reader *reader, char **text, bool *in_comment)
{
	char *start = *text, *end = start;

	while (*text) {
		char *piece = strsep(text, "\n");
		size_t length;

		reader->place.line++;
		drop_comments(piece, in_comment);
		piece = text_trim(piece);
		length = strlen(piece);
		memmove(end, piece, length + 1);
		if (!length || end[length - 1] != '\\')
			break;
		end += length - 1;
		*end = '\0';
	}
	return text_trim(start);
}

static bool read_text(struct reader *reader, const char *path, char *text)
{
	struct conf_place outer = reader->place;
	bool good = true, in_comment = false;

	reader->place = (struct conf_place){ path, 0 };
	reader->depth++;
	while (text && good) {
		char *line = next_line(reader, &text, &in_comment);

		good = !*line || take_line(reader, line);
	}
	if (good && in_comment)
		good = refuse(reader, "the file ends inside a /* comment");
	reader->depth--;
	reader->place = outer;
	return good;
}

static bool read_file(struct reader *reader, const char *path, char *text)
{
	struct text_error error;
	struct stat status;
	bool good;

	if (text)
		return read_text(reader, path, text);
	if (++reader->files > TGT_MAX_FILES)
		return conf_error(reader->conf, reader->place, "more than the limit of %d files",
				  TGT_MAX_FILES);
	/* Each file counts once, however often it is included. */
	if (!stat(path, &status) && conf_claim(reader->conf, path, "file %ju %ju",
					       (uintmax_t)status.st_dev, (uintmax_t)status.st_ino))
		return true;
	text = text_load(path, CONF_MAX_FILE_BYTES, &error);
	if (!text)
		return conf_error(reader->conf, (struct conf_place){ path, error.line }, "%s",
				  error.cause);
	reader->read_bytes += strlen(text);
	good = reader->read_bytes <= CONF_MAX_FILE_BYTES
		       ? read_text(reader, path, text)
		       : refuse(reader, "together the files exceed the limit of 4 MiB");
	free(text);
	return good;
}

static int compare_lines(const void *one, const void *other)
{
	const struct tgt_line *a = *(void *const *)one, *b = *(void *const *)other;
	int by_name = strcmp(a->target, b->target) ?: strcmp(a->kind, b->kind);

	return by_name ?: strcmp(a->store, b->store) ?: (a->order > b->order) - (a->order < b->order);
}

bool tgt_read_lines(struct conf *conf, const struct tgt_source *source, struct conf_list *lines)
{
	struct reader reader = { .conf = conf, .lines = lines, .offline = source->offline };

	if (!read_file(&reader, source->path, source->text))
		return false;
	if (reader.target)
		return conf_error(conf, reader.target->place, "this block has no </target>");
	if (!lines->count)
		return conf_error(conf, (struct conf_place){ source->path, 0 },
				  "there is no <target> block to import");
	qsort(lines->items, lines->count, sizeof(*lines->items), compare_lines);
	return true;
}
