/* Text traces: lines, headers, and telling the dialects apart. */
#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "cache/list.h"
#include "conf/text.h"
#include "target/trace/dialect.h"
#include "target/trace/source.h"

/* Keys from here on, such as hashes, are too large for addresses and get numbers instead. */
#define FIRST_LARGE_KEY (TRACE_MAX_ADDRESS_BYTES / TRACE_BLOCK_BYTES / 2)

enum { DETECT_LINES = 200, SHOWN_BAD_LINES = 5, LARGE_KEY_STRIDE = 1024 };

static const struct dialect *const dialects[] = {
	&dialect_fiu,	   &dialect_msr,     &dialect_cloudphysics,
	&dialect_blkparse, &dialect_sectors, &dialect_keys,
};

/* What the lines so far have said of the columns. */
struct layout {
	const struct dialect *dialect;
	bool begun;	      /* a header or a record was seen */
	unsigned named_count; /* fields in a header that named every column, or 0 */
	unsigned field_of_column[DIALECT_MAX_COLUMNS];
	struct trace_digest header; /* of one with other names: joined files repeat it */
};

struct large_key {
	uint64_t key, block;
};

struct lines {
	struct layout layout;
	char newline;
	uint64_t number;
	bool in_long_line;
	bool holding;
	struct trace_record held; /* follows the flush that it asked for */
	struct trace_device *device;
	struct blkparse_filter filter;
	struct map large_keys;
	struct line line;
};

static unsigned column_count(const struct dialect *dialect)
{
	unsigned count = 0;

	while (dialect->columns[count])
		count++;
	return count;
}

/* `Disk Number` and `disk_number` both name "disknumber". */
static bool names_column(const char *field, const char *column)
{
	for (; *field; field++)
		if (isalnum((uint8_t)*field) && tolower((uint8_t)*field) != *column++)
			return false;
	return !*column;
}

static bool take_named_header(struct layout *layout, const struct line *line)
{
	unsigned fields[DIALECT_MAX_COLUMNS] = { 0 }, columns = column_count(layout->dialect);

	for (unsigned column = 0; column < columns; column++) {
		while (fields[column] < line->count &&
		       !names_column(line->fields[fields[column]],
				     layout->dialect->columns[column]))
			fields[column]++;
		if (fields[column] == line->count)
			return false;
	}
	if (columns && layout->dialect->delimited) {
		memcpy(layout->field_of_column, fields, sizeof(fields));
		layout->named_count = line->count;
	}
	return columns;
}

/* A first line of as many words as there are columns is a header too, in the usual order. */
static bool take_other_header(struct layout *layout, const struct line *line)
{
	struct trace_digest header = trace_digest_of(line->fields[0], strlen(line->fields[0]));

	if (line->count != column_count(layout->dialect))
		return false;
	for (unsigned i = 0; i < line->count; i++)
		if (!isalpha((uint8_t)*line->fields[i]))
			return false;
	if (!layout->begun)
		layout->header = header;
	return trace_digest_equal(header, layout->header);
}

static bool arrange_columns(const struct layout *layout, struct line *line)
{
	unsigned columns = column_count(layout->dialect);
	char *fields[DIALECT_MAX_COLUMNS];

	if (line->count > layout->named_count)
		return false;
	for (unsigned column = 0; column < columns; column++) {
		if (layout->field_of_column[column] >= line->count)
			return false;
		fields[column] = line->fields[layout->field_of_column[column]];
	}
	memcpy(line->fields, fields, columns * sizeof(*fields));
	line->count = columns;
	return true;
}

/* NULs pad files that were cut from archives, Ctrl-Z ends DOS files, and joined files keep marks.
 */
static char *trim_line(char *text, char *end)
{
	while (end > text && (!end[-1] || end[-1] == '\x1a' || end[-1] == '\r'))
		end--;
	*end = '\0';
	if (strlen(text) != (size_t)(end - text))
		return NULL;
	return end > text && ((*text | end[-1]) & 0x80) ? text_trim(text) : text;
}

/* A spreadsheet starts its errors with # too, as in #DIV/0! and #N/A. */
static bool is_comment(const char *first)
{
	if (*first != '#')
		return !strncmp(first, "sep=", strlen("sep="));
	return strchr(first, ' ') || (!strpbrk(first, "!?") && strcmp(first, "#N/A") != 0);
}

static enum line_kind read_line(struct layout *layout, struct line *line, char *text, char *end)
{
	static const struct trace_record empty = { .initiator = "" };
	enum line_kind kind;

	text = trim_line(text, end);
	if (!text)
		return line_bad(line, "holds a NUL byte, so it is not text");
	line_split(line, text, layout->dialect->delimited);
	if (!line->count)
		return LINE_BLANK;
	if (!isdigit((uint8_t)*line->fields[0])) {
		kind = take_named_header(layout, line) ? LINE_HEADER : LINE_BLANK;
		if (is_comment(line->fields[0]))
			return kind;
		if (kind == LINE_HEADER || take_other_header(layout, line)) {
			layout->begun = true;
			return kind;
		}
	}
	layout->begun = true;
	if (layout->named_count && !arrange_columns(layout, line))
		return line_bad(line, "has %u fields, but the header has %u", line->count,
				layout->named_count);
	*line->record = empty;
	line->device[0] = line->device[1] = NULL;
	line->flush_first = false;
	return layout->dialect->parse(line);
}

/* How well the dialect fits the first lines, which stay unread: 0 if it does not. */
static int look_ahead(struct source *source, struct lines *lines, const struct dialect *dialect,
		      char *copy, unsigned most_lines)
{
	const struct stream *stream = source->stream;
	char *end = mempcpy(copy, stream->at, (size_t)(stream->end - stream->at));
	struct layout layout = { .dialect = dialect };
	unsigned columns = column_count(dialect);
	int good = 0, bad = 0, alike = 0;

	for (char *at = copy, *stop; at < end && most_lines--; at = stop + 1) {
		enum line_kind kind;

		stop = memchr(at, lines->newline, (size_t)(end - at));
		if (!stop && !stream->ended)
			break;
		stop = stop ? stop : end;
		kind = stop - at > LINE_MAX_BYTES ? LINE_BAD
						  : read_line(&layout, &lines->line, at, stop);
		good += kind >= LINE_HEADER;
		bad += kind == LINE_BAD;
		alike += kind == LINE_BAD && lines->line.count == columns && isdigit((uint8_t)*at);
		if (kind == LINE_RECORD && lines->layout.dialect == &dialect_blkparse)
			blkparse_counts(&lines->filter, &lines->line, true);
	}
	if (good && 3 * good >= bad)
		return 1 + good;
	/* No line is good, but the shape is right: its fault will say more than "unknown format".
	 */
	return !source->in_folder && columns > 1 && bad && alike == bad;
}

static int choose_dialect(struct source *source, struct lines *lines)
{
	char *copy = malloc(STREAM_BUFFER_BYTES + 1);
	const struct dialect *best = NULL;
	int best_fit = 0;

	if (!copy)
		return source_no_memory(source);
	for (size_t i = 0; i < ARRAY_SIZE(dialects); i++) {
		int fit = source->format
				  ? source->format == dialects[i]->format
				  : look_ahead(source, lines, dialects[i], copy, DETECT_LINES);

		if (fit > best_fit) {
			best = dialects[i];
			best_fit = fit;
		}
	}
	lines->layout.dialect = best;
	/* A capture can start with the completions of requests that it never saw queued. */
	if (best == &dialect_blkparse)
		look_ahead(source, lines, best, copy, UINT32_MAX);
	free(copy);
	return best ? 0 : -ENOEXEC;
}

/* Takes the next line. False at the end. `*end` is NULL if the line is too long. */
static bool take_line(struct stream *stream, struct lines *lines, char **text, char **end)
{
	for (size_t held = (size_t)(stream->end - stream->at);;
	     held = stream_peek(stream, held + 1)) {
		uint8_t *stop = memchr(stream->at, lines->newline, MIN(held, LINE_MAX_BYTES + 1));
		bool rest = lines->in_long_line;

		if (!stop && held <= LINE_MAX_BYTES && !stream->ended)
			continue;
		if (!stop && held <= LINE_MAX_BYTES && (!held || stream->error))
			return false;
		lines->in_long_line = !stop && held > LINE_MAX_BYTES;
		*text = (char *)stream->at;
		*end = lines->in_long_line ? NULL : (char *)(stop ? stop : stream->end);
		stream->at = stop ? stop + 1 : stream->at + MIN(held, LINE_MAX_BYTES);
		if (!rest)
			return true;
		held = 0;
	}
}

static bool is_device(const char *name, const struct line *line, char separator)
{
	const char *first = line->device[0];

	while (*first && *first == *name) {
		first++;
		name++;
	}
	return !*first && *name == separator && !strcmp(name + 1, line->device[1]);
}

static int find_device(struct source *source, struct lines *lines)
{
	const struct dialect *dialect = lines->layout.dialect;
	const struct line *line = &lines->line;
	char name[TRACE_MAX_NAME_BYTES + 1];

	if (lines->device &&
	    (!line->device[0] || is_device(lines->device->name, line, dialect->device_separator)))
		return 0;
	if (line->device[0])
		snprintf(name, sizeof(name), "%.200s%c%.40s", line->device[0],
			 dialect->device_separator, line->device[1]);
	lines->device = source_device(source, line->device[0] ? name : source->name);
	if (!lines->device)
		return -EINVAL;
	lines->device->keyed = dialect == &dialect_keys;
	lines->device->has_time = !lines->device->keyed;
	return 0;
}

static int place_key(struct source *source, struct lines *lines)
{
	uint64_t block = lines->line.key;

	if (block >= FIRST_LARGE_KEY) {
		struct large_key *entry = map_put(&lines->large_keys, &block, NULL);

		if (!entry)
			return source_no_memory(source);
		/* Far apart, so that they do not look like a sequential run. */
		if (!entry->block)
			entry->block = FIRST_LARGE_KEY + lines->large_keys.count * LARGE_KEY_STRIDE;
		block = entry->block;
	}
	source->record.offset_bytes = block * TRACE_BLOCK_BYTES;
	return 0;
}

/* Completes the record of a good line. 0 if it does not count. */
static int finish_record(struct source *source, struct lines *lines)
{
	struct trace_record *record = &source->record;
	int error;

	if (source->format == TRACE_FORMAT_BLKPARSE) {
		error = blkparse_counts(&lines->filter, &lines->line, false);
		if (error <= 0)
			return error ? source_no_memory(source) : 0;
	}
	error = find_device(source, lines);
	if (!error && source->format == TRACE_FORMAT_KEYS)
		error = place_key(source, lines);
	if (error)
		return error;
	record->device = lines->device;
	lines->device->has_content |= record->unit_count > 0;
	source->order_ns = record->stamp_ns;
	if (lines->line.flush_first) {
		lines->held = *record;
		lines->holding = true;
		record->op = TRACE_FLUSH;
		record->flags &= TRACE_FAILED;
		record->offset_bytes = record->length_bytes = 0;
	}
	return 1;
}

static int refuse_line(struct source *source, struct lines *lines)
{
	struct catalog *catalog = source->catalog;

	if (!catalog->options.skip_bad)
		return source_report(source, -EINVAL, lines->number,
				     "%s (read as %s; --skip-bad skips such lines)",
				     lines->line.cause, trace_format_name(source->format));
	if (catalog->totals.skipped_lines++ < SHOWN_BAD_LINES)
		source_report(source, 0, lines->number, "%s; skipped", lines->line.cause);
	return 0;
}

static int next_record(struct source *source)
{
	struct lines *lines = source->state;
	char *text, *end;
	int result = 0;

	if (lines->holding) {
		lines->holding = false;
		source->record = lines->held;
		return 1;
	}
	while (!result) {
		enum line_kind kind;

		lines->number++;
		if (!take_line(source->stream, lines, &text, &end))
			return source_end(source, lines->number);
		kind = end ? read_line(&lines->layout, &lines->line, text, end)
			   : line_bad(&lines->line, "is longer than the limit of %d KiB",
				      LINE_MAX_BYTES >> 10);
		if (kind == LINE_RECORD)
			result = finish_record(source, lines);
		else if (kind == LINE_BAD)
			result = refuse_line(source, lines);
	}
	return result;
}

static void close_lines(void *state)
{
	struct lines *lines = state;

	map_clear(&lines->filter.devices);
	map_clear(&lines->large_keys);
	free(lines);
}

int lines_open(struct source *source)
{
	struct lines *lines;
	size_t held;
	int error;

	if (!stream_decode_text(&source->stream))
		return source_no_memory(source);
	lines = calloc(1, sizeof(*lines));
	if (!lines)
		return source_no_memory(source);
	source->state = lines;
	source->close = close_lines;
	source->next = next_record;
	lines->line.record = &source->record;
	lines->large_keys = MAP_OF(struct large_key, key);
	held = stream_peek(source->stream, SOURCE_PROBE_BYTES);
	lines->newline =
		!memchr(source->stream->at, '\n', held) && memchr(source->stream->at, '\r', held)
			? '\r'
			: '\n';
	error = choose_dialect(source, lines);
	if (!error)
		source->format = lines->layout.dialect->format;
	return error;
}
