/* FIU: `ts pid process lba size R|W major minor hash`, with an MD5 for each 4096 or 512 bytes. */
#include <string.h>

#include "target/trace/dialect.h"

enum { DIGEST_DIGITS = 32, FIELDS = 9 };

/* A process name may hold spaces, so the fields after it count from the end. */
enum {
	FROM_END_HASH = 1,
	FROM_END_MINOR,
	FROM_END_MAJOR,
	FROM_END_OP,
	FROM_END_SIZE,
	FROM_END_LBA
};

static struct trace_digest md5_of_zeros(uint32_t unit_bytes)
{
	if (unit_bytes == TRACE_SECTOR_BYTES)
		return (struct trace_digest){ 0xbf619eac0cdf3f68, 0xd496ea9344137e8b };
	return (struct trace_digest){ 0x620f0b67a91f7f74, 0x151bc5be745b7110 };
}

struct trace_digest fiu_digest(struct trace_digest digest, uint32_t unit_bytes)
{
	return trace_digest_is_zero(digest) ? md5_of_zeros(unit_bytes) : digest;
}

/* No branch depends on a digit: they are random, and would defeat prediction. */
static bool parse_half(const char *text, uint64_t *half)
{
	uint64_t value = 0;
	bool good = true;

	for (int i = 0; i < DIGEST_DIGITS / 2; i++) {
		unsigned c = (uint8_t)text[i];

		good &= (c - '0' < 10) | ((c | 0x20) - 'a' < 6);
		value = value << 4 | (((c & 0xf) + 9 * (c >> 6)) & 0xf);
	}
	*half = value;
	return good;
}

static enum line_kind parse_digests(struct line *line, const char *text)
{
	struct trace_record *record = line->record;
	size_t digits = strlen(text), count = digits / DIGEST_DIGITS;
	uint64_t sectors = record->length_bytes / TRACE_SECTOR_BYTES;
	struct trace_digest zeros;

	if (digits % DIGEST_DIGITS || (count != sectors && count != (sectors + 7) / 8))
		return line_bad(
			line,
			"the hash has %zu digits, but should have 32 for each 4096 bytes of the request, or for each 512",
			digits);
	record->unit_bytes = count == sectors ? TRACE_SECTOR_BYTES : TRACE_BLOCK_BYTES;
	record->unit_count = (uint32_t)count;
	record->unit_offset_bytes = record->offset_bytes;
	record->digests = line->digests;
	zeros = md5_of_zeros(record->unit_bytes);
	for (size_t i = 0; i < count; i++, text += DIGEST_DIGITS) {
		struct trace_digest *digest = &line->digests[i];

		if (!parse_half(text, &digest->high) ||
		    !parse_half(text + DIGEST_DIGITS / 2, &digest->low))
			return line_bad(line, "the hash '%.32s' is not hexadecimal", text);
		if (trace_digest_equal(*digest, zeros))
			*digest = (struct trace_digest){ 0 };
	}
	return LINE_RECORD;
}

static enum line_kind parse_fiu(struct line *line)
{
	char **end = line->fields + line->count;
	uint64_t unused;

	if (!line_count(line, FIELDS, LINE_MAX_FIELDS - 1,
			"time pid process lba size R|W major minor hash") ||
	    !line_time(line, line->fields[0], 1, &line->record->stamp_ns) ||
	    !line_number(line, line->fields[1], "pid", &unused) ||
	    !line_direction(line, end[-FROM_END_OP]) ||
	    !line_range(line, end[-FROM_END_LBA], TRACE_SECTOR_BYTES, end[-FROM_END_SIZE],
			TRACE_SECTOR_BYTES) ||
	    !line_number(line, end[-FROM_END_MAJOR], "major number", &unused) ||
	    !line_number(line, end[-FROM_END_MINOR], "minor number", &unused))
		return LINE_BAD;
	line->device[0] = end[-FROM_END_MAJOR];
	line->device[1] = end[-FROM_END_MINOR];
	line->record->initiator = line_join(line, 2, line->count - FROM_END_LBA - 1);
	/* Two lines that ran together would otherwise pass as one with a long name. */
	if (line->count > FIELDS && strlen(line->record->initiator) > DIGEST_DIGITS)
		return line_bad(line, "has %u fields, but should have %d", line->count, FIELDS);
	return line->record->length_bytes ? parse_digests(line, end[-FROM_END_HASH]) : LINE_RECORD;
}

const struct dialect dialect_fiu = {
	.format = TRACE_FORMAT_FIU,
	.device_separator = ',',
	.columns = { "ts", "pid", "process", "lba", "size", "op", "major", "minor", "hash" },
	.parse = parse_fiu,
};
