/* blkparse's default output: `major,minor cpu seq seconds pid action RWBS sector + count [name]`.
 */
#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "cache/list.h"
#include "target/trace/dialect.h"

enum { DEVICE, CPU, SEQUENCE, SECONDS, PID, ACTION, RWBS, SECTOR, PLUS, COUNT, REST };
enum { NS_PER_SECOND = 1000000000, MAX_REQUEUED = 64 };

struct device {
	uint64_t number;
	unsigned best_rank;
	unsigned requeued_count;
	uint64_t last_remap; /* 1 + the sector that the last remap led to */
	uint64_t requeued[MAX_REQUEUED];
};

/* Of the summaries that blkparse prints after the events. */
static bool is_summary(const struct line *line)
{
	static const char *const starts[] = { "CPU",	    "Total",  "Read",	    "Write",
					      "IO",	    "PC",     "Skips:",	    "Input",
					      "Throughput", "Events", "Allocation", "Dispatch",
					      "Completion" };
	const char *last = line->fields[line->count - 1];

	for (size_t i = 0; i < ARRAY_SIZE(starts); i++)
		if (!strncasecmp(line->fields[0], starts[i], strlen(starts[i])))
			return true;
	/* With -s, each process has a heading: `name (pid)` or `name (pid, ...)`. */
	return !isdigit((uint8_t)*line->fields[0]) && last[strlen(last) - 1] == ')';
}

static bool parse_device(struct line *line)
{
	char *comma = strchr(line->fields[DEVICE], ',');
	uint64_t major, minor;
	bool good;

	if (!comma) {
		line_bad(line, "the device '%.40s' should be major,minor", line->fields[DEVICE]);
		return false;
	}
	*comma = '\0';
	line->device[0] = line->fields[DEVICE];
	line->device[1] = comma + 1;
	good = line_number(line, line->device[0], "major number", &major) &&
	       line_number(line, line->device[1], "minor number", &minor);
	line->key = good ? major << 32 | minor : 0;
	return good;
}

/* An F before the operation asks for a flush first; an F after it is FUA. */
static bool parse_rwbs(struct line *line, char *text)
{
	struct trace_record *record = line->record;

	for (char *at = text; *at; at++)
		*at = (char)toupper((uint8_t)*at);
	if (text[strspn(text, "RWDNFBSAMEPU")]) {
		line_bad(line, "'%.40s' is not an RWBS field", text);
		return false;
	}
	line->flush_first = *text == 'F';
	text += line->flush_first;
	record->op = strchr(text, 'D')	 ? TRACE_UNMAP
		     : strchr(text, 'W') ? TRACE_WRITE
		     : strchr(text, 'R') ? TRACE_READ
					 : TRACE_OTHER;
	if (record->op == TRACE_WRITE && strchr(text, 'F'))
		record->flags = TRACE_FUA;
	return true;
}

/* The brackets at the end hold the process; or, of a completion, the error. */
static void parse_brackets(struct line *line)
{
	for (unsigned i = SECTOR; i < line->count; i++) {
		char *text, *end;

		if (*line->fields[i] != '[')
			continue;
		text = line_join(line, i, line->count - 1) + 1;
		end = strrchr(text, ']');
		if (end)
			*end = '\0';
		if (line->action != 'C' && line->action != 'R')
			line->record->initiator = text;
		else if (strcmp(text, "0") != 0)
			line->record->flags |= TRACE_FAILED;
		return;
	}
}

/* How well an action shows each request once; 0 if it does not. */
static unsigned rank_of(char action)
{
	/* A request that was not merged (M, F) gets a descriptor of its own (G). */
	static const char *const ranks[] = { "A", "GMF", "I", "C", "D", "Q" };

	for (unsigned i = 0; i < ARRAY_SIZE(ranks); i++)
		if (strchr(ranks[i], action))
			return i + 1;
	return 0;
}

static enum line_kind parse_request(struct line *line)
{
	struct trace_record *record = line->record;
	char **field = line->fields;
	bool ranged = line->count > PLUS && !strcmp(field[PLUS], "+");

	if (!parse_rwbs(line, field[RWBS]))
		return LINE_BAD;
	if (line->count == SECTOR || (ranged && line->count == COUNT) ||
	    (line->count == PLUS && isdigit((uint8_t)*field[SECTOR])))
		return line_bad(line, "ends early: `sector + count [process]` should follow RWBS");
	if (ranged && record->op != TRACE_OTHER &&
	    !line_range(line, field[SECTOR], TRACE_SECTOR_BYTES, field[COUNT], TRACE_SECTOR_BYTES))
		return LINE_BAD;
	line->remapped = strtoull(field[line->count - 1], NULL, 10);
	parse_brackets(line);
	if (record->length_bytes)
		return LINE_RECORD;
	if (!line->flush_first)
		return LINE_NOTE;
	line->flush_first = false;
	record->op = TRACE_FLUSH;
	record->offset_bytes = 0;
	record->flags &= TRACE_FAILED;
	return LINE_RECORD;
}

static enum line_kind parse_blkparse(struct line *line)
{
	char **field = line->fields;
	uint64_t unused;

	if (is_summary(line))
		return LINE_BLANK;
	if (!line_count(line, RWBS + 1, LINE_MAX_FIELDS,
			"major,minor cpu sequence seconds pid action RWBS ...") ||
	    !parse_device(line) || !line_number(line, field[CPU], "CPU", &unused) ||
	    !line_number(line, field[SEQUENCE], "sequence number", &unused) ||
	    !line_time(line, field[SECONDS], NS_PER_SECOND, &line->record->stamp_ns))
		return LINE_BAD;
	if (!isalpha((uint8_t)*field[ACTION]) || strlen(field[ACTION]) > 2)
		return line_bad(line, "'%.40s' is not an action", field[ACTION]);
	line->action = (char)toupper((uint8_t)*field[ACTION]);
	/* A scheduler's message is `m N text`, which a merge never is. */
	if (field[ACTION][1] || (line->action == 'M' && !strcasecmp(field[RWBS], "N")) ||
	    (!rank_of(line->action) && line->action != 'R'))
		return LINE_NOTE;
	return parse_request(line);
}

const struct dialect dialect_blkparse = {
	.format = TRACE_FORMAT_BLKPARSE,
	.device_separator = ',',
	.parse = parse_blkparse,
};

/* A request that the driver handed back is inserted and dispatched again. */
static bool take_requeued(struct device *device, uint64_t sector)
{
	for (unsigned i = 0; i < device->requeued_count; i++) {
		if (device->requeued[i] == sector) {
			device->requeued[i] = device->requeued[--device->requeued_count];
			return true;
		}
	}
	return false;
}

int blkparse_counts(struct blkparse_filter *filter, const struct line *line, bool ahead)
{
	uint64_t sector = line->record->offset_bytes / TRACE_SECTOR_BYTES, last_remap;
	unsigned rank = rank_of(line->action);
	struct device *device;

	if (!filter->devices.key_bytes)
		filter->devices = MAP_OF(struct device, number);
	device = map_put(&filter->devices, &line->key, NULL);
	if (!device)
		return -ENOMEM;
	device->best_rank = MAX(device->best_rank, rank);
	if (ahead)
		return 0;
	if (line->action == 'R' && device->requeued_count < MAX_REQUEUED)
		device->requeued[device->requeued_count++] = sector;
	if (!rank || rank < device->best_rank)
		return 0;
	if (line->action != 'A')
		return !strchr("DI", line->action) || !take_requeued(device, sector);
	/* Stacked devices remap one request several times, each from where the last led. */
	last_remap = device->last_remap;
	device->last_remap = sector + 1;
	return line->remapped + 1 != last_remap;
}
