#include "tools/sim/workload.h"

#include <errno.h>
#include <string.h>

#include "target/trace/reader.h"

enum {
	FLUSH_BYTES = 256 << 10,
	NS_PER_MS = 1000000,
	/* For traces that do not say what crossed the wire. */
	PDU_HEADER_BYTES = 48,
	PDU_DATA_BYTES = 256 << 10,
};

struct sim_workload *sim_workload_create(uint32_t block_bytes)
{
	struct sim_workload *workload = calloc(1, sizeof(*workload));

	if (!workload)
		return NULL;
	workload->block_bytes = block_bytes;
	workload->first_contents = MAP_OF(struct first_content, address);
	workload->base_contents = MAP_OF(struct base_content, block);
	workload->spool = trace_temporary_file();
	if (workload->spool)
		return workload;
	free(workload);
	return NULL;
}

void sim_workload_destroy(struct sim_workload *workload)
{
	if (!workload)
		return;
	fclose(workload->spool);
	buffer_clear(&workload->steps);
	buffer_clear(&workload->tokens);
	buffer_clear(&workload->devices);
	map_clear(&workload->first_contents);
	map_clear(&workload->base_contents);
	block_file_clear(&workload->blocks);
	free(workload);
}

void sim_workload_use_overlays(struct sim_workload *workload)
{
	workload->overlays = true;
}

int workload_flush(struct sim_workload *workload)
{
	struct buffer *steps = &workload->steps;

	if (steps->bytes &&
	    (!fwrite(steps->data, steps->bytes, 1, workload->spool) || fflush(workload->spool)))
		return -errno;
	workload->spool_bytes += steps->bytes;
	steps->bytes = 0;
	return 0;
}

static int add_step(struct sim_workload *workload, const struct step *step,
		    const struct trace_digest *tokens)
{
	size_t token_bytes = step->token_count * sizeof(*tokens);
	struct step *added = buffer_extend(&workload->steps, sizeof(*step) + token_bytes);

	if (!added)
		return -ENOMEM;
	*added = *step;
	if (token_bytes)
		memcpy(added + 1, tokens, token_bytes);
	return workload->steps.bytes < FLUSH_BYTES ? 0 : workload_flush(workload);
}

static struct workload_device *note_device(struct sim_workload *workload,
					   const struct trace_device *facts)
{
	struct workload_device *device;

	while (workload_device_count(workload) <= facts->index) {
		device = buffer_extend(&workload->devices, sizeof(*device));
		if (!device)
			return NULL;
		*device = (struct workload_device){ 0 };
	}
	device = workload_device(workload, facts->index);
	device->facts = *facts;
	device->facts.name = NULL;
	return device;
}

static bool was_silent(const struct trace_record *record, uint64_t offset_bytes)
{
	return record->outcomes && offset_bytes >= record->unit_offset_bytes &&
	       record->outcomes[(offset_bytes - record->unit_offset_bytes) / record->unit_bytes] ==
		       TRACE_SILENT;
}

/* False when out of memory. */
static bool offer_to_base(struct sim_workload *workload, uint64_t block, struct trace_digest token)
{
	bool added;
	struct base_content *base = map_put(&workload->base_contents, &block, &added);

	if (base && added)
		base->token = token;
	return base;
}

/* Notes what the record shows of a block. A part of a block says little, unless it is written. */
static int observe(struct sim_workload *workload, const struct trace_record *record, uint64_t block,
		   struct trace_digest token, enum trace_cover cover)
{
	uint64_t address = trace_address(record->device->index, block);
	uint64_t offset_bytes = block * workload->block_bytes, latest = token.high ^ token.low;
	bool write = record->op == TRACE_WRITE, added, changed;
	struct first_content *first = map_put(&workload->first_contents, &address, &added);
	bool shows_first = first && added && (!write || was_silent(record, offset_bytes));

	if (!first || (shows_first && workload->overlays && !offer_to_base(workload, block, token)))
		return -ENOMEM;
	if (added)
		first->token = shows_first ? token : workload_unknown_token(address);
	else if (!write && cover != TRACE_COVER_WHOLE)
		return 0;
	changed = !added && !write && first->latest != latest;
	first->latest = latest;
	if (!changed)
		return 0;
	return add_step(workload,
			&(struct step){ .op = STEP_CHANGE,
					.device = (uint16_t)record->device->index,
					.offset_bytes = offset_bytes,
					.token_count = 1 },
			&token);
}

/* Fills `tokens` for the step's blocks, and sets their count if they are worth keeping. */
static int find_tokens(struct sim_workload *workload, const struct trace_record *record,
		       struct step *step)
{
	uint32_t block_bytes = workload->block_bytes;
	uint64_t first = step->offset_bytes / block_bytes;
	size_t count = howmany(step->offset_bytes + step->length_bytes, block_bytes) - first;
	struct trace_digest *tokens;
	bool whole = true;

	if (!buffer_resize(&workload->tokens, count * sizeof(*tokens)))
		return -ENOMEM;
	tokens = (struct trace_digest *)workload->tokens.data;
	for (size_t i = 0; i < count; i++) {
		enum trace_cover cover =
			trace_block_digest(record, block_bytes, first + i, &tokens[i]);
		int error = cover ? observe(workload, record, first + i, tokens[i], cover) : 0;

		if (!error && record->data && cover == TRACE_COVER_WHOLE)
			error = block_file_put(&workload->blocks, tokens[i],
					       record->data +
						       (ptrdiff_t)((first + i) * block_bytes -
								   record->offset_bytes),
					       block_bytes);
		if (error || !cover)
			return error;
		whole &= cover == TRACE_COVER_WHOLE;
	}
	if (whole || record->op == TRACE_WRITE)
		step->token_count = (uint16_t)count;
	return 0;
}

/* A command PDU and a status; the status of a read rides on its last data. */
static void model_wire(struct step *step)
{
	bool moves_data = step->op == CACHE_READ || step->op == CACHE_WRITE;
	uint32_t further_pdus;

	step->wire_bytes = moves_data ? (uint32_t)step->length_bytes : 0;
	further_pdus = moves_data ? (step->wire_bytes - 1) / PDU_DATA_BYTES : 0;
	/* Each further burst of a write is asked for with an R2T. */
	step->header_bytes =
		(2 + further_pdus * (step->op == CACHE_WRITE ? 2 : 1)) * PDU_HEADER_BYTES;
}

static int add_piece(struct sim_workload *workload, const struct trace_record *record,
		     struct step *step)
{
	int error = record->digests ? find_tokens(workload, record, step) : 0;

	if (error || record->op == TRACE_LOAD)
		return error;
	if (!record->device->sector_bytes)
		model_wire(step);
	return add_step(workload, step, (const struct trace_digest *)workload->tokens.data);
}

/* The cache takes whole sectors, and a limited amount of data at a time. */
static int add_range(struct sim_workload *workload, const struct trace_record *record,
		     struct workload_device *device, struct step *step)
{
	uint64_t at = record->offset_bytes & -(uint64_t)TRACE_SECTOR_BYTES;
	uint64_t end = trace_end_block(record, TRACE_SECTOR_BYTES) * TRACE_SECTOR_BYTES;
	bool moves_data = record->op != TRACE_UNMAP && record->op != TRACE_PREFETCH;
	int error = 0;

	if (device->facts.keyed) {
		at = at / TRACE_BLOCK_BYTES * workload->block_bytes;
		end = at + workload->block_bytes;
	}
	device->end_bytes = MAX(device->end_bytes, end);
	for (; at < end && !error; at += step->length_bytes) {
		step->offset_bytes = at;
		step->length_bytes = end - at;
		if (moves_data && step->length_bytes > CACHE_MAX_REQUEST_BYTES)
			step->length_bytes = CACHE_MAX_REQUEST_BYTES - at % workload->block_bytes;
		error = add_piece(workload, record, step);
		step->token_count = step->elapsed_ms = 0;
	}
	return error;
}

static uint16_t advance_clock(struct sim_workload *workload, uint64_t time_ns)
{
	uint64_t elapsed_ms = time_ns / NS_PER_MS - workload->time_ms;

	workload->time_ms += elapsed_ms;
	return (uint16_t)MIN(elapsed_ms, UINT16_MAX);
}

int sim_workload_add(struct sim_workload *workload, const struct trace_record *record)
{
	static const uint8_t ops[TRACE_OP_COUNT] = {
		[TRACE_READ] = CACHE_READ,	   [TRACE_WRITE] = CACHE_WRITE,
		[TRACE_FLUSH] = CACHE_FLUSH,	   [TRACE_UNMAP] = CACHE_DISCARD,
		[TRACE_PREFETCH] = CACHE_PREFETCH,
	};
	struct workload_device *device = note_device(workload, record->device);
	struct step step = {
		.device = (uint16_t)record->device->index,
		.op = ops[record->op],
		.flags = (record->flags & TRACE_FUA ? CACHE_FUA : 0) |
			 (record->flags & TRACE_INTERNAL ? CACHE_INTERNAL : 0),
		.header_bytes = record->header_bytes,
		.wire_bytes = record->wire_bytes,
	};

	if (!device)
		return -ENOMEM;
	if (record->op == TRACE_LOST)
		return 0;
	if (record->op != TRACE_LOAD)
		step.elapsed_ms = advance_clock(workload, record->time_ns);
	if (record->op == TRACE_OTHER || record->flags & TRACE_FAILED)
		step.op = STEP_COMMAND;
	else if (record->op != TRACE_FLUSH)
		return add_range(workload, record, device, &step);
	if (!device->facts.sector_bytes)
		step.header_bytes = 2 * PDU_HEADER_BYTES;
	return add_step(workload, &step, NULL);
}
