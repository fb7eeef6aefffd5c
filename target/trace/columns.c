/* The text formats that are plain columns with no content. */
#include <stdlib.h>
#include <string.h>

#include "target/trace/dialect.h"

#define NS_PER_SECOND UINT64_C(1000000000)
#define FILETIME_OF_1970 UINT64_C(116444736000000000)

enum { FILETIME_TICK_NS = 100, NS_PER_US = 1000 };

enum { MSR_TIME, MSR_HOST, MSR_DISK, MSR_TYPE, MSR_OFFSET, MSR_SIZE, MSR_RESPONSE, MSR_FIELDS };

static enum line_kind parse_msr(struct line *line)
{
	struct trace_record *record = line->record;
	char **field = line->fields;
	uint64_t ticks, unused;

	if (!line_count(line, MSR_FIELDS, MSR_FIELDS,
			"Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime") ||
	    !line_number(line, field[MSR_TIME], "timestamp", &ticks) ||
	    !line_number(line, field[MSR_DISK], "disk number", &unused) ||
	    !line_direction(line, field[MSR_TYPE]) ||
	    !line_range(line, field[MSR_OFFSET], 1, field[MSR_SIZE], 1) ||
	    !line_time(line, field[MSR_RESPONSE], FILETIME_TICK_NS, &record->latency_ns))
		return LINE_BAD;
	if (ticks >= FILETIME_OF_1970)
		ticks -= FILETIME_OF_1970;
	if (__builtin_mul_overflow(ticks, FILETIME_TICK_NS, &record->stamp_ns))
		return line_bad(line, "the timestamp '%s' is too large", field[MSR_TIME]);
	line->device[0] = field[MSR_HOST];
	line->device[1] = field[MSR_DISK];
	return LINE_RECORD;
}

const struct dialect dialect_msr = {
	.format = TRACE_FORMAT_MSR,
	.delimited = true,
	.device_separator = '_',
	.columns = { "timestamp", "hostname", "disknumber", "type", "offset", "size",
		     "responsetime" },
	.parse = parse_msr,
};

static enum trace_op op_of_opcode(uint8_t opcode)
{
	static const uint8_t reads[] = { 0x08, 0x28, 0x88, 0xa8 }, flushes[] = { 0x35, 0x91 };
	static const uint8_t writes[] = { 0x0a, 0x2a, 0x8a, 0xaa, 0x2e, 0x8e, 0xae };

	if (memchr(reads, opcode, sizeof(reads)))
		return TRACE_READ;
	if (memchr(writes, opcode, sizeof(writes)))
		return TRACE_WRITE;
	return memchr(flushes, opcode, sizeof(flushes)) ? TRACE_FLUSH : TRACE_OTHER;
}

static bool parse_opcode(struct line *line, const char *text)
{
	char *end;
	unsigned long opcode = strtoul(text, &end, 16);

	if (end != text && !*end && opcode <= UINT8_MAX) {
		line->record->opcode = (uint8_t)opcode;
		line->record->op = op_of_opcode((uint8_t)opcode);
		return true;
	}
	if (line_direction(line, text))
		return true;
	line_bad(line, "the operation '%.40s' should be a SCSI opcode in hex, such as 28 or 2a",
		 text);
	return false;
}

enum { CLOUD_VERSION, CLOUD_TIME, CLOUD_OP, CLOUD_SIZE, CLOUD_LBN, CLOUD_FIELDS };

static enum line_kind parse_cloudphysics(struct line *line)
{
	struct trace_record *record = line->record;
	char **field = line->fields;
	uint64_t unused;

	/* The time is in seconds; a number too large for that is of microseconds. */
	if (!line_count(line, CLOUD_FIELDS, CLOUD_FIELDS, "version,time,op,size,lbn") ||
	    !line_number(line, field[CLOUD_VERSION], "version", &unused) ||
	    !(line_time(line, field[CLOUD_TIME], NS_PER_SECOND, &record->stamp_ns) ||
	      line_time(line, field[CLOUD_TIME], NS_PER_US, &record->stamp_ns)) ||
	    !parse_opcode(line, field[CLOUD_OP]) ||
	    !line_range(line, field[CLOUD_LBN], TRACE_SECTOR_BYTES, field[CLOUD_SIZE], 1))
		return LINE_BAD;
	if (op_of_opcode(record->opcode) == TRACE_FLUSH)
		record->op = TRACE_FLUSH;
	if (record->op != TRACE_READ && record->op != TRACE_WRITE)
		record->offset_bytes = record->length_bytes = 0;
	return LINE_RECORD;
}

const struct dialect dialect_cloudphysics = {
	.format = TRACE_FORMAT_CLOUDPHYSICS,
	.delimited = true,
	.columns = { "version", "time", "op", "size", "lbn" },
	.parse = parse_cloudphysics,
};

enum { SECTORS_TIME, SECTORS_OP, SECTORS_START, SECTORS_COUNT, SECTORS_FIELDS };

static enum line_kind parse_sectors(struct line *line)
{
	char **field = line->fields;

	if (!line_count(line, SECTORS_FIELDS, SECTORS_FIELDS, "microseconds R|W sector count") ||
	    !line_time(line, field[SECTORS_TIME], NS_PER_US, &line->record->stamp_ns) ||
	    !line_direction(line, field[SECTORS_OP]) ||
	    !line_range(line, field[SECTORS_START], TRACE_SECTOR_BYTES, field[SECTORS_COUNT],
			TRACE_SECTOR_BYTES))
		return LINE_BAD;
	return LINE_RECORD;
}

const struct dialect dialect_sectors = {
	.format = TRACE_FORMAT_SECTORS,
	.columns = { "microseconds", "op", "sector", "count" },
	.parse = parse_sectors,
};

static enum line_kind parse_key(struct line *line)
{
	if (!line_count(line, 1, 1, "one decimal key") ||
	    !line_number(line, line->fields[0], "key", &line->key))
		return LINE_BAD;
	line->record->op = TRACE_READ;
	line->record->length_bytes = TRACE_BLOCK_BYTES;
	return LINE_RECORD;
}

const struct dialect dialect_keys = {
	.format = TRACE_FORMAT_KEYS,
	.delimited = true,
	.columns = { "key" },
	.parse = parse_key,
};
