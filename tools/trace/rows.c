#include "tools/trace/rows.h"

#include <endian.h>
#include <inttypes.h>
#include <jansson.h>
#include <openssl/evp.h>
#include <string.h>

#include "cache/list.h"
#include "conf/text.h"
#include "target/trace/dialect.h"

#define DIGEST_FORMAT "%016" PRIx64 "%016" PRIx64

enum {
	NAME_TEXT_BYTES = TEXT_ESCAPED_BYTES(TRACE_MAX_NAME_BYTES) + 4,
	NS_PER_SECOND = 1000000000,
	FIU_MAX_LINE_SECTORS = 2048,
	FIU_MAJOR = 240, /* Linux keeps it for local use */
};

static const char *const flag_names[] = { "fua", "failed", "internal", "continued" };

bool row_is_usual(const struct trace_record *record)
{
	return record->op != TRACE_LOAD && record->op != TRACE_OTHER;
}

static char *escaped(char text[NAME_TEXT_BYTES], const char *name)
{
	text_escape(text, NAME_TEXT_BYTES, name);
	return text;
}

static void print_flags(FILE *out, unsigned flags, const char *before_first)
{
	for (size_t i = 0; i < ARRAY_SIZE(flag_names); i++) {
		if (flags & 1U << i) {
			fprintf(out, "%s%s", before_first, flag_names[i]);
			before_first = " ";
		}
	}
}

static void print_digest(FILE *out, struct trace_digest digest)
{
	fprintf(out, DIGEST_FORMAT, digest.high, digest.low);
}

void row_print_plain_header(FILE *out)
{
	fprintf(out, "%16s %-12s %-8s %14s %8s  %s\n", "seconds", "device", "op", "offset", "bytes",
		"details");
}

static void print_outcome_counts(FILE *out, const struct trace_record *record)
{
	unsigned counts[TRACE_OUTCOME_COUNT] = { 0 };

	for (uint32_t i = 0; record->outcomes && i < record->unit_count; i++)
		counts[record->outcomes[i]]++;
	for (enum trace_outcome outcome = 0; outcome < TRACE_OUTCOME_COUNT; outcome++)
		if (counts[outcome])
			fprintf(out, " %s=%u", trace_outcome_name(outcome), counts[outcome]);
}

void row_print_plain(FILE *out, const struct trace_record *record, bool blocks)
{
	char name[NAME_TEXT_BYTES];

	fprintf(out, "%6" PRIu64 ".%09" PRIu64 " %-12s %-8s %14" PRIu64 " %8" PRIu64 " ",
		record->time_ns / NS_PER_SECOND, record->time_ns % NS_PER_SECOND,
		escaped(name, record->device->name), trace_op_name(record->op),
		record->offset_bytes, record->length_bytes);
	if (record->op == TRACE_LOST)
		fprintf(out, " records=%" PRIu64, record->lost_records);
	print_flags(out, record->flags, " ");
	if (record->op == TRACE_OTHER || record->status)
		fprintf(out, " opcode=0x%02x status=0x%02x", record->opcode, record->status);
	print_outcome_counts(out, record);
	if (record->latency_ns)
		fprintf(out, " latency=%.1fus", (double)record->latency_ns / 1e3);
	if (record->pci_bytes)
		fprintf(out, " pci=%" PRIu32, record->pci_bytes);
	if (record->unit_count == 1 && !blocks)
		fprintf(out, " digest=" DIGEST_FORMAT, record->digests->high, record->digests->low);
	if (*record->initiator)
		fprintf(out, " by=%s", escaped(name, record->initiator));
	fputc('\n', out);
	for (uint32_t i = 0; blocks && i < record->unit_count; i++)
		fprintf(out, "%53" PRIu64 " %8" PRIu32 "  " DIGEST_FORMAT " %s\n",
			record->unit_offset_bytes + (uint64_t)i * record->unit_bytes,
			record->unit_bytes, record->digests[i].high, record->digests[i].low,
			record->outcomes ? trace_outcome_name(record->outcomes[i]) : "");
}

void row_print_csv_header(FILE *out)
{
	fputs("time_ns,stamp_ns,device,initiator,op,offset_bytes,length_bytes,flags,opcode,status,"
	      "latency_ns,pci_bytes,lost_records,digest_bytes,outcomes,digests\n",
	      out);
}

/* A spreadsheet runs a cell that starts like a formula, quoted or not, unless ' comes first. */
static void print_csv_text(FILE *out, const char *name)
{
	char text[NAME_TEXT_BYTES];
	const char *first = escaped(text, name) + strspn(name, " ");
	bool formula = *first && strchr("=+-@", *first);
	bool quoted = formula || strpbrk(text, ",;\" ");

	fputs(formula ? "\"'" : quoted ? "\"" : "", out);
	for (const char *at = text; *at; at++) {
		if (*at == '"')
			fputc('"', out);
		fputc(*at, out);
	}
	fputs(quoted ? "\"," : ",", out);
}

void row_print_csv(FILE *out, const struct trace_record *record)
{
	fprintf(out, "%" PRIu64 ",%" PRIu64 ",", record->time_ns, record->stamp_ns);
	print_csv_text(out, record->device->name);
	print_csv_text(out, record->initiator);
	fprintf(out, "%s,%" PRIu64 ",%" PRIu64 ",", trace_op_name(record->op), record->offset_bytes,
		record->length_bytes);
	print_flags(out, record->flags, "");
	fprintf(out, ",%u,%u,%" PRIu64 ",%" PRIu32 ",%" PRIu64 ",%" PRIu32 ",", record->opcode,
		record->status, record->latency_ns, record->pci_bytes, record->lost_records,
		record->unit_bytes);
	for (uint32_t i = 0; record->outcomes && i < record->unit_count; i++)
		fprintf(out, "%s%s", i ? " " : "", trace_outcome_name(record->outcomes[i]));
	fputc(',', out);
	for (uint32_t i = 0; i < record->unit_count; i++) {
		fputs(i ? " " : "", out);
		print_digest(out, record->digests[i]);
	}
	fputc('\n', out);
}

static json_int_t integer(uint64_t number)
{
	return (json_int_t)MIN(number, INT64_MAX);
}

bool row_print_json(FILE *out, const struct trace_record *record)
{
	json_t *flags = json_array(), *digests = json_array(), *outcomes = json_array(), *row;
	char device[NAME_TEXT_BYTES], initiator[NAME_TEXT_BYTES];
	int failed = 0;

	for (size_t i = 0; i < ARRAY_SIZE(flag_names); i++)
		if (record->flags & 1U << i)
			failed |= json_array_append_new(flags, json_string(flag_names[i]));
	for (uint32_t i = 0; i < record->unit_count; i++) {
		struct trace_digest digest = record->digests[i];

		failed |= json_array_append_new(
			digests, json_sprintf(DIGEST_FORMAT, digest.high, digest.low));
		if (record->outcomes)
			failed |= json_array_append_new(
				outcomes, json_string(trace_outcome_name(record->outcomes[i])));
	}
	row = json_pack("{sI sI ss ss ss sI sI so si si sI sI sI sI so so}", "time_ns",
			integer(record->time_ns), "stamp_ns", integer(record->stamp_ns), "device",
			escaped(device, record->device->name), "initiator",
			escaped(initiator, record->initiator), "op", trace_op_name(record->op),
			"offset_bytes", integer(record->offset_bytes), "length_bytes",
			integer(record->length_bytes), "flags", flags, "opcode", record->opcode,
			"status", record->status, "latency_ns", integer(record->latency_ns),
			"pci_bytes", integer(record->pci_bytes), "lost_records",
			integer(record->lost_records), "digest_bytes", integer(record->unit_bytes),
			"outcomes", outcomes, "digests", digests);
	if (row) {
		json_dumpf(row, out, JSON_COMPACT);
		fputc('\n', out);
	}
	json_decref(row);
	return row && !failed;
}

/* A true MD5 where the data is at hand. Any other digest shows the same duplicates. */
static struct trace_digest fiu_hash(const struct trace_record *record, uint32_t unit)
{
	size_t lead_bytes = record->offset_bytes - record->unit_offset_bytes;
	uint64_t md5[EVP_MAX_MD_SIZE / sizeof(uint64_t)];

	if (!record->data ||
	    !EVP_Digest(record->data - lead_bytes + (size_t)unit * record->unit_bytes,
			record->unit_bytes, (uint8_t *)md5, NULL, EVP_md5(), NULL))
		return fiu_digest(record->digests[unit], record->unit_bytes);
	return (struct trace_digest){ be64toh(md5[0]), be64toh(md5[1]) };
}

static void print_fiu_device(FILE *out, const struct trace_device *device)
{
	char major[11], minor[11];
	int end = 0;

	if (sscanf(device->name, "%10[0-9],%10[0-9]%n", major, minor, &end) == 2 &&
	    !device->name[end])
		fprintf(out, "%s %s ", major, minor);
	else
		fprintf(out, "%d %" PRIu32 " ", FIU_MAJOR, device->index);
}

void row_print_fiu(FILE *out, const struct trace_record *record)
{
	uint32_t unit_sectors = record->unit_bytes / TRACE_SECTOR_BYTES;
	uint32_t line_units = unit_sectors == 1 ? FIU_MAX_LINE_SECTORS : 1;
	char name[NAME_TEXT_BYTES];

	escaped(name, *record->initiator ? record->initiator : "-");
	for (char *space = name; (space = strchr(space, ' '));)
		*space = '_';
	for (uint32_t first = 0; first < record->unit_count; first += line_units) {
		uint32_t count = MIN(line_units, record->unit_count - first);

		fprintf(out, "%" PRIu64 " 0 %s %" PRIu64 " %" PRIu32 " %c ", record->time_ns, name,
			record->unit_offset_bytes / TRACE_SECTOR_BYTES + first * unit_sectors,
			count * unit_sectors, record->op == TRACE_READ ? 'R' : 'W');
		print_fiu_device(out, record->device);
		for (uint32_t i = first; i < first + count; i++)
			print_digest(out, fiu_hash(record, i));
		fputc('\n', out);
	}
}
