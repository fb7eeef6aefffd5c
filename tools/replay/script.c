#include "tools/replay/script.h"

#include <endian.h>
#include <errno.h>

#include "cache/list.h"
#include "target/trace/reader.h"
#include "tools/bench/access.h"

struct seen_unit {
	uint64_t key;
};

static int put(struct script *script, struct script_step *step, const void *payload)
{
	struct script_needs *needs = buffer_item(&script->needs, step->device, sizeof(*needs));

	if (!needs)
		return -ENOMEM;
	needs->changes += step->op == TRACE_WRITE || step->op == TRACE_UNMAP;
	needs->end_bytes = MAX(needs->end_bytes, step->offset_bytes + step->length_bytes);
	if (step->op != TRACE_UNMAP)
		needs->longest_bytes = MAX(needs->longest_bytes, step->length_bytes);
	if (step->kind == CONTENT_DATA)
		needs->exact_bits |= step->offset_bytes | step->length_bytes;
	step->serial = ++script->steps;
	script->file = script->file ?: trace_temporary_file();
	if (!script->file || !fwrite(step, sizeof(*step), 1, script->file) ||
	    (payload && !fwrite(payload, step->payload_bytes, 1, script->file)))
		return -errno;
	return 0;
}

/* A write of any range within the record's units. */
static int put_write(struct script *script, const struct trace_record *record,
		     struct script_step *step)
{
	uint64_t first, end;

	if (record->data) {
		step->kind = CONTENT_DATA;
		step->payload_bytes = (uint32_t)step->length_bytes;
		return put(script, step,
			   record->data + (ptrdiff_t)(step->offset_bytes - record->offset_bytes));
	}
	if (!record->unit_count)
		return put(script, step, NULL);
	first = (step->offset_bytes - record->unit_offset_bytes) / record->unit_bytes;
	end = howmany(step->offset_bytes + step->length_bytes - record->unit_offset_bytes,
		      record->unit_bytes);
	step->kind = CONTENT_DIGESTS;
	step->unit_bytes = record->unit_bytes;
	step->unit_offset_bytes = record->unit_offset_bytes + first * record->unit_bytes;
	step->payload_bytes = (uint32_t)((end - first) * sizeof(*record->digests));
	return put(script, step, record->digests + first);
}

int script_add(struct script *script, const struct trace_record *record)
{
	bool ranged = record->op != TRACE_FLUSH;
	struct script_step step = {
		.time_ns = record->time_ns,
		.offset_bytes = ranged ? record->offset_bytes : 0,
		.length_bytes = ranged ? record->length_bytes : 0,
		.device = record->device->index,
		.op = (uint8_t)record->op,
		.flags = record->flags & TRACE_FUA,
	};

	if (record->flags & (TRACE_FAILED | TRACE_INTERNAL) || record->op > TRACE_UNMAP)
		return 0;
	return record->op == TRACE_WRITE ? put_write(script, record, &step)
					 : put(script, &step, NULL);
}

static int put_prior(struct script *script, const struct trace_record *record, uint32_t first,
		     uint32_t end)
{
	uint64_t from = record->unit_offset_bytes + (uint64_t)first * record->unit_bytes;
	uint64_t to = MIN(record->unit_offset_bytes + (uint64_t)end * record->unit_bytes,
			  record->device->size_bytes ?: UINT64_MAX);
	struct script_step step = { .offset_bytes = from,
				    .length_bytes = to - from,
				    .device = record->device->index,
				    .op = TRACE_WRITE };

	return from < to ? put_write(script, record, &step) : 0;
}

/* A first write that was silent or partial also tells of what the disk held. */
static bool shows_prior(const struct trace_record *record, uint32_t unit)
{
	uint64_t from = record->unit_offset_bytes + (uint64_t)unit * record->unit_bytes;

	return record->op != TRACE_WRITE || from < record->offset_bytes ||
	       from + record->unit_bytes > record->offset_bytes + record->length_bytes ||
	       (record->outcomes && record->outcomes[unit] == TRACE_SILENT);
}

int script_add_prior(struct script *script, const struct trace_record *record)
{
	uint32_t first = 0;
	int error = 0;

	if (!script->seen.entry_bytes)
		script->seen = MAP_OF(struct seen_unit, key);
	for (uint32_t unit = 0; unit < record->unit_count && !error; unit++) {
		uint64_t from = record->unit_offset_bytes + (uint64_t)unit * record->unit_bytes;
		uint64_t key = trace_address(record->device->index, from / TRACE_SECTOR_BYTES);
		bool added;

		if (!map_put(&script->seen, &key, &added))
			return -ENOMEM;
		if (!added || !shows_prior(record, unit)) {
			error = put_prior(script, record, first, unit);
			first = unit + 1;
		}
	}
	return error ?: put_prior(script, record, first, record->unit_count);
}

int script_rewind(struct script *script)
{
	map_clear(&script->seen);
	return script->file && fseek(script->file, 0, SEEK_SET) ? -errno : 0;
}

int script_next(struct script *script, struct script_step *step, struct buffer *payload)
{
	if (!fread(step, sizeof(*step), 1, script->file))
		return -EIO;
	if (!buffer_resize(payload, step->payload_bytes))
		return -ENOMEM;
	return fread(payload->data, 1, payload->bytes, script->file) == payload->bytes ? 0 : -EIO;
}

struct script_needs script_needs(const struct script *script, uint32_t device)
{
	const struct script_needs *needs = (const struct script_needs *)script->needs.data;

	return device < script->needs.bytes / sizeof(*needs) ? needs[device]
							     : (struct script_needs){ 0 };
}

void script_clear(struct script *script)
{
	if (script->file)
		fclose(script->file);
	buffer_clear(&script->needs);
	map_clear(&script->seen);
}

/* Equal digests give equal sectors, and others give unrelated ones. Zeros stay zeros. */
static void make_sector(struct trace_digest digest, uint64_t position, uint8_t *to)
{
	uint64_t high = digest.high ^ scatter(position), low = digest.low;

	if (trace_digest_is_zero(digest)) {
		memset(to, 0, TRACE_SECTOR_BYTES);
		return;
	}
	low = scatter(low ^ scatter(high));
	for (size_t at = 0; at < TRACE_SECTOR_BYTES; at += sizeof(uint64_t)) {
		uint64_t word = htole64(random_next(&low) ^ high);

		memcpy(to + at, &word, sizeof(word));
	}
}

void script_content(const struct script_step *step, const void *payload, uint64_t offset_bytes,
		    uint8_t *to, size_t bytes)
{
	const struct trace_digest *digests = payload;
	uint64_t known_bytes = step->payload_bytes / sizeof(*digests) * step->unit_bytes;

	if (step->kind == CONTENT_DATA) {
		memcpy(to, (const uint8_t *)payload + (offset_bytes - step->offset_bytes), bytes);
		return;
	}
	for (size_t done = 0; done < bytes; done += TRACE_SECTOR_BYTES) {
		uint64_t at = offset_bytes + done - step->unit_offset_bytes;

		if (at < known_bytes)
			make_sector(digests[at / step->unit_bytes], at % step->unit_bytes,
				    to + done);
		else
			make_sector((struct trace_digest){ step->serial, offset_bytes + done }, 0,
				    to + done);
	}
}
