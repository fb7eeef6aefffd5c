#include "tools/sim/workload.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "target/trace/reader.h"

enum {
	FLUSH_BYTES = 256 << 10,
	STEPS_AHEAD = 8,
	READ_BYTES = 1 << 20,
	NS_PER_MS = 1000000,
	/* For traces that do not say what crossed the wire. */
	PDU_HEADER_BYTES = 48,
	PDU_DATA_BYTES = 256 << 10,
};

_Static_assert(READ_BYTES > sizeof(struct step) + MAX_TOKENS * sizeof(struct trace_digest),
	       "a step must fit the buffer");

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

/* False when out of memory. */
static bool offer_to_base(struct sim_workload *workload, uint64_t block, struct trace_digest token)
{
	bool added;
	struct base_content *base = map_put(&workload->base_contents, &block, &added);

	if (base && added)
		base->token = token;
	return base;
}

/* Notes what the step shows of its blocks. A part of a block says little, unless it is written. */
static bool observe(struct sim_workload *workload, struct step *step)
{
	bool write = step->op == CACHE_WRITE, added;

	for (size_t i = 0; i < step->token_count; i++) {
		struct trace_digest token = step_tokens(step)[i];
		uint64_t address = step_address(workload, step) + i,
			 latest = token.high ^ token.low;
		struct first_content *first = map_put(&workload->first_contents, &address, &added);
		bool shows_first = first && added && (!write || step->flags & STEP_SILENT);

		if (!first ||
		    (shows_first && workload->overlays &&
		     !offer_to_base(workload, address - trace_address(step->device, 0), token)))
			return false;
		if (added)
			first->token = shows_first ? token : workload_unknown_token(address);
		else if (step->flags & STEP_PARTIAL)
			continue;
		if (write || (!added && first->latest != latest))
			step->flags |= STEP_CHANGES;
		first->latest = latest;
	}
	return true;
}

/* In batches, so that the table's memory can be fetched ahead. Drops loads that show no change. */
static bool observe_steps(struct sim_workload *workload)
{
	struct buffer *steps = &workload->steps;
	size_t kept = 0, ahead = 0, lead = 0;

	for (size_t at = 0, bytes; at < steps->bytes; at += bytes, lead--) {
		struct step *step = (struct step *)(steps->data + at);

		for (; ahead < steps->bytes && lead < STEPS_AHEAD; lead++) {
			const struct step *later = (const struct step *)(steps->data + ahead);

			map_prefetch(&workload->first_contents,
				     &(uint64_t){ step_address(workload, later) });
			ahead += step_bytes(later);
		}
		bytes = step_bytes(step);
		if (!observe(workload, step))
			return false;
		if (step->op == STEP_LOAD && !(step->flags & STEP_CHANGES))
			continue;
		if (kept != at)
			memmove(steps->data + kept, step, bytes);
		kept += bytes;
	}
	steps->bytes = kept;
	return true;
}

int workload_flush(struct sim_workload *workload)
{
	struct buffer *steps = &workload->steps;

	if (!observe_steps(workload))
		return -ENOMEM;
	if (steps->bytes &&
	    (!fwrite(steps->data, steps->bytes, 1, workload->spool) || fflush(workload->spool)))
		return -errno;
	workload->spool_bytes += steps->bytes;
	steps->bytes = 0;
	return 0;
}

int workload_walk(const struct sim_workload *workload, steps_taker *take, void *context,
		  _Atomic uint64_t *done_bytes)
{
	char *buffer = malloc(READ_BYTES);
	ssize_t bytes = buffer ? 0 : -ENOMEM;

	for (uint64_t at = 0; bytes >= 0 && at < workload->spool_bytes; at += (uint64_t)bytes) {
		bytes = pread(fileno(workload->spool), buffer, READ_BYTES, (off_t)at);
		bytes = bytes < 0 ? -errno : take(context, buffer, buffer + bytes) ?: -EIO;
		*done_bytes += (uint64_t)MAX(bytes, 0);
	}
	free(buffer);
	return (int)MIN(bytes, 0);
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

static bool was_silent(const struct trace_record *record)
{
	for (uint32_t i = 0; record->outcomes && i < record->unit_count; i++)
		if (record->outcomes[i] != TRACE_SILENT)
			return false;
	return record->outcomes;
}

/* The step has room for its tokens. */
static int fill_tokens(struct sim_workload *workload, const struct trace_record *record,
		       struct step *step)
{
	struct trace_digest *tokens = (struct trace_digest *)(step + 1);
	uint32_t block_bytes = workload->block_bytes;
	uint64_t block = step->offset_bytes >> __builtin_ctz(block_bytes);
	int error = 0;

	for (size_t i = 0; i < step->token_count && !error; i++, block++) {
		ptrdiff_t at_bytes = (ptrdiff_t)(block * block_bytes - record->offset_bytes);

		if (trace_block_digest(record, block_bytes, block, &tokens[i]) != TRACE_COVER_WHOLE)
			step->flags |= record->op == TRACE_WRITE ? 0 : STEP_PARTIAL;
		else if (record->data)
			error = block_file_put(&workload->blocks, tokens[i],
					       record->data + at_bytes, block_bytes);
	}
	if (step->token_count && was_silent(record))
		step->flags |= STEP_SILENT;
	return error;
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

static int add_step(struct sim_workload *workload, const struct trace_record *record,
		    const struct step *model)
{
	struct step *step = buffer_extend(&workload->steps, step_bytes(model));
	int error;

	if (!step)
		return -ENOMEM;
	*step = *model;
	if (!record->device->sector_bytes)
		model_wire(step);
	error = fill_tokens(workload, record, step);
	return error || workload->steps.bytes < FLUSH_BYTES ? error : workload_flush(workload);
}

/* The cache takes whole sectors, and a limited amount of data at a time. */
static int add_range(struct sim_workload *workload, const struct trace_record *record,
		     struct workload_device *device, struct step *step)
{
	uint64_t at = record->offset_bytes & -(uint64_t)TRACE_SECTOR_BYTES;
	uint64_t end = trace_end_block(record, TRACE_SECTOR_BYTES) * TRACE_SECTOR_BYTES;
	bool moves_data = record->op != TRACE_UNMAP && record->op != TRACE_PREFETCH;
	int shift = __builtin_ctz(workload->block_bytes), error = 0;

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
		if (record->digests && moves_data)
			step->token_count = (uint16_t)(((at + step->length_bytes - 1) >> shift) -
						       (at >> shift) + 1);
		error = add_step(workload, record, step);
		step->elapsed_ms = 0;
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
		[TRACE_PREFETCH] = CACHE_PREFETCH, [TRACE_LOAD] = STEP_LOAD,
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
	return add_step(workload, record, &step);
}
