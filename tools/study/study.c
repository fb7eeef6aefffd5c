/*
 * The trace's length is not known beforehand. So the timeline has a fixed number of slots, and
 * whenever they run out, neighbours are joined and each slot becomes twice as long.
 */
#include "tools/study/study.h"

#include <string.h>

#include "cache/list.h"
#include "tools/study/blocks.h"
#include "tools/study/figures.h"

enum {
	SLOTS = 128,
	PERIOD_SLOTS = SLOTS / USAGE_PERIODS,
	FIRST_SLOT_NS = 1000000000 / 512, /* doubles to whole seconds */
	SIZE_CLASSES = 20,		  /* 512 B to TRACE_MAX_REQUEST_BYTES */
	LISTED_INITIATORS = 20,
};

struct device {
	struct traffic traffic;
	uint64_t next_offset_bytes;
};

struct initiator {
	struct trace_digest key;
	char *name;
	uint64_t requests[2], bytes[2]; /* by `write` */
};

struct study {
	struct blocks blocks;
	struct buffer devices;
	struct map initiators;

	uint64_t requests[TRACE_OP_COUNT];
	uint64_t failed, unaligned, sequential, unmap_bytes;
	uint64_t sizes[SIZE_CLASSES][2];

	bool timed;	   /* else the timeline counts requests */
	uint64_t position; /* of the latest request */
	uint64_t slot_length;
	struct traffic slots[SLOTS];
};

struct study *study_create(void)
{
	struct study *study = calloc(1, sizeof(*study));

	if (study) {
		blocks_init(&study->blocks);
		study->initiators = MAP_OF(struct initiator, key);
	}
	return study;
}

void study_destroy(struct study *study)
{
	size_t cursor = 0;

	if (!study)
		return;
	for (struct initiator *initiator; (initiator = map_next(&study->initiators, &cursor));)
		free(initiator->name);
	map_clear(&study->initiators);
	buffer_clear(&study->devices);
	blocks_clear(&study->blocks);
	free(study);
}

static void traffic_add(struct traffic *total, const struct traffic *part)
{
#define ADD(name) total->name += part->name;
	TRAFFIC_COUNTERS(ADD)
	CONTENT_COUNTERS(ADD)
}

static void fold_timeline(struct study *study)
{
	for (size_t i = 1; i < SLOTS; i++) {
		traffic_add(&study->slots[i / 2], &study->slots[i]);
		study->slots[i] = (struct traffic){ 0 };
	}
	usage_fold(&study->blocks.by_address);
	usage_fold(&study->blocks.by_content);
	study->slot_length *= 2;
}

static unsigned advance(struct study *study, const struct trace_record *record)
{
	if (!study->slot_length) {
		study->timed = record->device->has_time;
		study->slot_length = study->timed ? FIRST_SLOT_NS : 1;
	} else if (!study->timed) {
		study->position++;
	}
	if (study->timed)
		study->position = MAX(study->position, record->time_ns);
	while (study->position / study->slot_length >= SLOTS)
		fold_timeline(study);
	return (unsigned)(study->position / study->slot_length);
}

static bool count_initiator(struct study *study, const struct trace_record *record, bool write)
{
	struct initiator *initiator;
	struct trace_digest key;

	if (!record->initiator || !*record->initiator)
		return true;
	key = trace_digest_of(record->initiator, strlen(record->initiator));
	initiator = map_put(&study->initiators, &key, NULL);
	if (!initiator)
		return false;
	initiator->requests[write]++;
	initiator->bytes[write] += record->length_bytes;
	initiator->name = initiator->name ?: strdup(record->initiator);
	return initiator->name;
}

static unsigned size_class(uint64_t bytes)
{
	uint64_t sectors = howmany(bytes, TRACE_SECTOR_BYTES);

	return sectors > 1 ? MIN(64U - (unsigned)__builtin_clzll(sectors - 1), SIZE_CLASSES - 1)
			   : 0;
}

static bool add_transfer(struct study *study, const struct trace_record *record)
{
	struct device *device =
		buffer_item(&study->devices, record->device->index, sizeof(*device));
	bool write = record->op == TRACE_WRITE;
	unsigned slot = advance(study, record);
	struct traffic traffic = {
		.read_requests = !write,
		.write_requests = write,
		.read_bytes = write ? 0 : record->length_bytes,
		.write_bytes = write ? record->length_bytes : 0,
	};

	if (!device || !blocks_use(&study->blocks, record, slot / PERIOD_SLOTS, &traffic))
		return false;
	traffic_add(&device->traffic, &traffic);
	traffic_add(&study->slots[slot], &traffic);
	study->sizes[size_class(record->length_bytes)][write]++;
	study->unaligned += (record->offset_bytes | record->length_bytes) % TRACE_BLOCK_BYTES != 0;
	study->sequential +=
		record->offset_bytes && record->offset_bytes == device->next_offset_bytes;
	device->next_offset_bytes = record->offset_bytes + record->length_bytes;
	return count_initiator(study, record, write);
}

bool study_add(struct study *study, const struct trace_record *record)
{
	enum trace_op op = record->flags & TRACE_INTERNAL ? TRACE_OTHER : record->op;

	if (record->flags & TRACE_FAILED) {
		study->failed++;
		return true;
	}
	study->requests[op]++;
	if (op == TRACE_UNMAP) {
		study->unmap_bytes += MIN(record->length_bytes, UINT64_MAX - study->unmap_bytes);
		return !record->device->has_content || blocks_unmap(&study->blocks, record);
	}
	return (op != TRACE_READ && op != TRACE_WRITE) || add_transfer(study, record);
}

/* `addresses` names the count of blocks that nothing before had touched. */
static json_t *traffic_json(const struct traffic *traffic, bool has_content, const char *addresses)
{
#define PAIR_FORMAT(name) "so"
#define COUNT_PAIR(name) \
	, strcmp(#name, "new_addresses") ? #name : addresses, figure_count(traffic->name)
#define CONTENT_PAIR(name) , #name, has_content ? figure_count(traffic->name) : json_null()
	return json_pack("{" TRAFFIC_COUNTERS(PAIR_FORMAT) CONTENT_COUNTERS(
		PAIR_FORMAT) "}" TRAFFIC_COUNTERS(COUNT_PAIR) CONTENT_COUNTERS(CONTENT_PAIR));
}

static json_t *devices_json(const struct study *study, const struct trace_reader *reader)
{
	const struct device *devices = (const struct device *)study->devices.data;
	json_t *list = json_array();

	for (uint32_t i = 0; i < trace_totals(reader)->devices; i++) {
		struct traffic traffic = { 0 };
		json_t *device =
			json_pack("{so}", "name", figure_name(trace_device(reader, i)->name));

		if (i < study->devices.bytes / sizeof(*devices))
			traffic = devices[i].traffic;
		device = figure_merge(device, traffic_json(&traffic, traffic.content_blocks,
							   "distinct_addresses"));
		list = figure_append(list, device);
	}
	return list;
}

static int busiest_first(const void *left, const void *right)
{
	const struct initiator *a = left, *b = right;
	uint64_t a_bytes = a->bytes[0] + a->bytes[1], b_bytes = b->bytes[0] + b->bytes[1];

	return (a_bytes < b_bytes) - (a_bytes > b_bytes) ?: strcmp(a->name, b->name);
}

static json_t *initiators_json(const struct study *study)
{
	struct initiator *all = calloc(study->initiators.count + 1, sizeof(*all));
	size_t count = 0, cursor = 0;
	json_t *list;

	if (!all)
		return NULL;
	for (const struct initiator *next; (next = map_next(&study->initiators, &cursor));)
		all[count++] = *next;
	qsort(all, count, sizeof(*all), busiest_first);
	list = json_array();
	for (const struct initiator *at = all; at < all + MIN(count, LISTED_INITIATORS); at++)
		list = figure_append(list,
				     json_pack("{so so so so so}", "name", figure_name(at->name),
					       "read_requests", figure_count(at->requests[false]),
					       "write_requests", figure_count(at->requests[true]),
					       "read_bytes", figure_count(at->bytes[false]),
					       "write_bytes", figure_count(at->bytes[true])));
	free(all);
	return list;
}

static json_t *sizes_json(const struct study *study)
{
	json_t *list = json_array();

	for (unsigned i = 0; i < SIZE_CLASSES; i++)
		if (study->sizes[i][false] || study->sizes[i][true])
			list = figure_append(list, json_pack("{si so so}", "up_to_bytes",
							     TRACE_SECTOR_BYTES << i, "reads",
							     figure_count(study->sizes[i][false]),
							     "writes",
							     figure_count(study->sizes[i][true])));
	return list;
}

static unsigned used_slots(const struct study *study)
{
	return study->slot_length ? (unsigned)(study->position / study->slot_length) + 1 : 0;
}

static json_t *timeline_json(const struct study *study, bool has_content)
{
	double length = (double)study->slot_length / (study->timed ? 1e9 : 1);
	json_t *slots = json_array();

	for (unsigned i = 0; i < used_slots(study); i++)
		slots = figure_append(slots,
				      traffic_json(&study->slots[i], has_content, "new_addresses"));
	return json_pack("{ss sf sf so}", "unit", study->timed ? "seconds" : "requests",
			 "slot_length", length, "period_length", length * PERIOD_SLOTS, "slots",
			 slots);
}

static json_t *source_json(const struct study *study, const struct trace_totals *totals)
{
	json_t *formats = json_array();

	for (enum trace_format format = 0; format < TRACE_FORMAT_COUNT; format++)
		if (totals->formats & 1U << format)
			formats = figure_append(formats, json_string(trace_format_name(format)));
	return json_pack("{si so so so so so so si}", "version", 1, "formats", formats, "files",
			 figure_count(totals->files), "records", figure_count(totals->records),
			 "skipped_lines", figure_count(totals->skipped_lines), "lost_records",
			 figure_count(totals->lost_records), "seconds",
			 figure_ratio(study->position, study->timed ? 1000000000 : 0),
			 "block_bytes", TRACE_BLOCK_BYTES);
}

static json_t *mix_json(const struct study *study)
{
	const uint64_t *requests = study->requests;

	return json_pack(
		"{so so so so so so so}", "flush_requests", figure_count(requests[TRACE_FLUSH]),
		"unmap_requests", figure_count(requests[TRACE_UNMAP]), "unmap_bytes",
		figure_count(study->unmap_bytes), "other_requests",
		figure_count(requests[TRACE_OTHER] + requests[TRACE_PREFETCH]), "failed_requests",
		figure_count(study->failed), "unaligned_requests", figure_count(study->unaligned),
		"sequential_requests", figure_count(study->sequential));
}

json_t *study_json(const struct study *study, const struct trace_reader *reader)
{
	const struct trace_totals *totals = trace_totals(reader);
	unsigned periods = howmany(used_slots(study), PERIOD_SLOTS);
	bool has_content = study->blocks.contents.count;
	json_t *result = source_json(study, totals);
	struct traffic total = { 0 };

	for (size_t i = 0; i < SLOTS; i++)
		traffic_add(&total, &study->slots[i]);
	result = figure_merge(result, json_pack("{sb}", "content_available", has_content));
	result = figure_merge(result, mix_json(study));
	result = figure_merge(result, traffic_json(&total, has_content, "distinct_addresses"));
	result = figure_merge(result, blocks_json(&study->blocks, periods, totals->devices));
	return figure_merge(result,
			    json_pack("{so so so so so}", "sizes", sizes_json(study), "devices",
				      devices_json(study, reader), "distinct_initiators",
				      figure_count(study->initiators.count), "initiators",
				      initiators_json(study), "timeline",
				      timeline_json(study, has_content)));
}
