/*
 * Merges the inputs. Each is probed for its first record. Those that start on one device form a
 * chain, of which one file is open at a time, and a heap picks the chain whose record is next.
 */
#include "target/trace/reader.h"

#include <assert.h>
#include <errno.h>
#include <sys/resource.h>

#include "cache/list.h"
#include "target/trace/inputs.h"

/* A clock that steps back by more was reset; by less, the records are just out of order. */
#define CLOCK_RESET_NS UINT64_C(1000000000)

struct chain {
	struct input *input;
	uint64_t last_ns; /* on the file's clock */
	uint64_t time_ns; /* the same moment on the trace's */
};

struct trace_reader {
	struct catalog catalog;
	struct buffer inputs;
	struct chain *heap;
	size_t chain_count;
	bool started;
	int error;
	uint64_t time_ns;
};

#define FORMAT_ROW(constant, name) [constant] = name,

const char *trace_format_name(enum trace_format format)
{
	static const char *const names[] = { "unknown", TRACE_FORMATS(FORMAT_ROW) };

	return names[format];
}

static bool precedes(const struct chain *a, const struct chain *b)
{
	assert(a->input && b->input); /* a chain that has ended leaves the heap */
	if (a->time_ns != b->time_ns)
		return a->time_ns < b->time_ns;
	return a->input->position < b->input->position;
}

static void sift_down(struct trace_reader *reader, size_t at)
{
	struct chain *heap = reader->heap;

	for (size_t child; (child = 2 * at + 1) < reader->chain_count; at = child) {
		struct chain parent = heap[at];

		if (child + 1 < reader->chain_count && precedes(&heap[child + 1], &heap[child]))
			child++;
		if (!precedes(&heap[child], &parent))
			return;
		heap[at] = heap[child];
		heap[child] = parent;
	}
}

static void advance_clock(struct chain *chain)
{
	uint64_t now_ns = chain->input->source.order_ns;

	if (now_ns > chain->last_ns &&
	    __builtin_add_overflow(chain->time_ns, now_ns - chain->last_ns, &chain->time_ns))
		chain->time_ns = UINT64_MAX;
	if (now_ns > chain->last_ns || chain->last_ns - now_ns > CLOCK_RESET_NS)
		chain->last_ns = now_ns;
}

/* Leaves the chain at the first record of its file, or of the next file that has one. */
static int open_chain(struct chain *chain)
{
	for (; chain->input; chain->input = chain->input->successor) {
		int result = chain->input->source.stream ? 1 : input_open(chain->input);

		if (result)
			return result;
		input_close(chain->input);
	}
	return 0;
}

static int advance_chain(struct chain *chain)
{
	int result = chain->input->source.next(&chain->input->source);

	if (!result) {
		input_close(chain->input);
		chain->input = chain->input->successor;
		result = open_chain(chain);
		/* Many tools start the clock again in each file. */
		if (result > 0)
			chain->last_ns = MIN(chain->last_ns, chain->input->source.order_ns);
	}
	if (result > 0)
		advance_clock(chain);
	return result;
}

/* Returns as trace_next() does. A file that can be opened again is closed until its turn. */
static int probe(struct catalog *catalog, struct input *input, bool alone)
{
	struct trace_totals before = catalog->totals;
	bool again = input->regular && !alone;
	int result;

	catalog->probing = again;
	result = input_open(input);
	catalog->probing = false;
	if (result > 0) {
		input->first_device = input->source.record.device->index;
		input->first_ns = input->source.order_ns;
	}
	if (again || result <= 0)
		input_close(input);
	if (again) {
		catalog->totals.read_bytes = before.read_bytes;
		catalog->totals.skipped_lines = before.skipped_lines;
	}
	/* It has no record, so its turn never comes: hear its warnings now. */
	if (again && !result && input->source.format) {
		result = MIN(input_open(input), 0);
		input_close(input);
	}
	return result;
}

/* Chains end up adjacent, and in order. Only dejad's clock can be trusted across files. */
static int compare_inputs(const void *left, const void *right)
{
	const struct input *a = *(struct input *const *)left, *b = *(struct input *const *)right;

	if (a->source.format != b->source.format)
		return a->source.format < b->source.format ? -1 : 1;
	if (a->first_device != b->first_device)
		return a->first_device < b->first_device ? -1 : 1;
	if (a->source.format == TRACE_FORMAT_DEJA && a->first_ns != b->first_ns)
		return a->first_ns < b->first_ns ? -1 : 1;
	return a->position < b->position ? -1 : 1;
}

/* Formats count time from different origins, so each starts at its own earliest chain. */
static int build_chains(struct trace_reader *reader, struct input **inputs, size_t count)
{
	uint64_t origin_ns[TRACE_FORMAT_COUNT];
	size_t chains = 0;

	qsort(inputs, count, sizeof(void *), compare_inputs);
	for (size_t i = 0; i < count; i++) {
		struct input *input = inputs[i];
		enum trace_format format = input->source.format;
		bool same_format = i && inputs[i - 1]->source.format == format;

		if (same_format && inputs[i - 1]->first_device == input->first_device) {
			inputs[i - 1]->successor = input;
			continue;
		}
		origin_ns[format] =
			MIN(same_format ? origin_ns[format] : UINT64_MAX, input->first_ns);
		reader->heap[chains++].input = input;
	}
	for (size_t i = 0; i < chains; i++) {
		struct chain chain = reader->heap[i];
		int result;

		chain.last_ns = origin_ns[chain.input->source.format];
		result = open_chain(&chain);
		if (result < 0)
			return result;
		if (result) {
			advance_clock(&chain);
			reader->heap[reader->chain_count++] = chain;
		}
	}
	for (size_t i = reader->chain_count; i--;)
		sift_down(reader, i);
	return 0;
}

static void allow_open_files(size_t count)
{
	struct rlimit limit;

	if (!getrlimit(RLIMIT_NOFILE, &limit) && limit.rlim_cur / 4 < count) {
		limit.rlim_cur = limit.rlim_max;
		setrlimit(RLIMIT_NOFILE, &limit);
	}
}

static int start(struct trace_reader *reader, const char *first_path)
{
	struct source whole = { .catalog = &reader->catalog, .path = first_path };
	struct trace_totals *totals = &reader->catalog.totals;
	struct input **inputs = (struct input **)reader->inputs.data;
	size_t count = reader->inputs.bytes / sizeof(void *), kept = 0;
	bool sized = true;

	reader->heap = calloc(count + 1, sizeof(*reader->heap));
	if (!reader->heap)
		return source_no_memory(&whole);
	allow_open_files(count);
	for (size_t i = 0; i < count; i++) {
		struct input *input = inputs[i];
		int result = probe(&reader->catalog, input, count == 1);

		if (result < 0)
			return result;
		if (!input->source.format)
			continue;
		totals->files++;
		totals->formats |= 1U << input->source.format;
		totals->input_bytes += input->size_bytes;
		sized &= input->regular;
		if (result) {
			inputs[i] = inputs[kept];
			inputs[kept++] = input;
		}
	}
	if (!sized)
		totals->input_bytes = 0;
	if (!totals->files)
		return source_report(&whole, -ENOENT, 0, "holds no trace");
	return build_chains(reader, inputs, kept);
}

struct trace_reader *trace_open(char *const *paths, size_t count,
				const struct trace_options *options)
{
	struct trace_reader *reader = calloc(1, sizeof(*reader));

	if (!reader) {
		source_no_memory(&(struct source){
			.catalog = &(struct catalog){ .options = *options }, .path = paths[0] });
		return NULL;
	}
	reader->catalog.options = *options;
	if (!inputs_find(&reader->catalog, paths, count, &reader->inputs) &&
	    !start(reader, paths[0]))
		return reader;
	trace_close(reader);
	return NULL;
}

void trace_close(struct trace_reader *reader)
{
	if (!reader)
		return;
	inputs_free(&reader->inputs);
	catalog_clear(&reader->catalog);
	free(reader->heap);
	free(reader);
}

int trace_next(struct trace_reader *reader, const struct trace_record **record)
{
	struct trace_totals *totals = &reader->catalog.totals;
	struct chain *chain = reader->heap;
	struct source *source;
	uint64_t wait_ns;

	if (reader->started && reader->chain_count && !reader->error) {
		int result = advance_chain(chain);

		reader->error = MIN(result, 0);
		if (result <= 0)
			*chain = reader->heap[--reader->chain_count];
		sift_down(reader, 0);
	}
	if (reader->error || !reader->chain_count)
		return reader->error;
	reader->started = true;
	source = &chain->input->source;
	wait_ns = MIN(source->order_ns - source->record.stamp_ns, chain->time_ns);
	reader->time_ns = MAX(reader->time_ns, chain->time_ns - wait_ns);
	source->record.time_ns = reader->time_ns;
	totals->records++;
	totals->lost_records += source->record.lost_records;
	*record = &source->record;
	return 1;
}

const struct trace_totals *trace_totals(const struct trace_reader *reader)
{
	return &reader->catalog.totals;
}

const struct trace_device *trace_device(const struct trace_reader *reader, uint32_t index)
{
	return reader->catalog.devices[index];
}
