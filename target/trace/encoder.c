#include "target/trace/encoder.h"

#include <endian.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

enum { ZSTD_LEVEL = 1 };

struct name {
	struct trace_digest digest;
	uint64_t index;
};

static uint8_t *put_varint(uint8_t *at, uint64_t number)
{
	for (; number >= 0x80; number >>= 7)
		*at++ = (uint8_t)(number | 0x80);
	*at++ = (uint8_t)number;
	return at;
}

static bool append(struct buffer *buffer, const void *data, size_t bytes)
{
	void *to = buffer_extend(buffer, bytes);

	if (to && bytes)
		memcpy(to, data, bytes);
	return to;
}

/* Finds the name's index in this chunk. True if it is new, and must be spelled out. */
static bool index_name(struct draft *draft, const char *text)
{
	struct trace_digest digest;
	struct name *name;
	bool added = false;

	if (text == draft->last_name)
		return false;
	if (!draft->names.key_bytes)
		draft->names = MAP_OF(struct name, digest);
	digest = trace_digest_of(text, strlen(text));
	name = map_put(&draft->names, &digest, &added);
	if (added)
		name->index = draft->names.count - 1;
	draft->failed |= !name;
	draft->last_name = text;
	draft->last_name_index = name ? name->index : 0;
	return added;
}

static uint8_t *put_fields(uint8_t *at, struct draft *draft, const struct entry *entry)
{
	bool ranged = entry->op != TRACE_LOST && entry->length_bytes;
	uint64_t sector = entry->offset_bytes / TRACE_SECTOR_BYTES;
	uint64_t sectors = entry->length_bytes / TRACE_SECTOR_BYTES;
	uint64_t step = sector - draft->next_sector;
	const uint64_t fields[FIELD_COUNT] = {
		[FIELD_OP] = entry->op,
		[FIELD_FLAGS] = entry->flags,
		[FIELD_OPCODE] = entry->opcode,
		[FIELD_STATUS] = entry->status,
		[FIELD_INITIATOR] = draft->last_name_index,
		[FIELD_LENGTH] = ranged ? sectors : entry->length_bytes,
		[FIELD_UNITS] = entry->unit_count,
		[FIELD_HEADER_BYTES] = entry->header_bytes,
		[FIELD_WIRE_BYTES] = entry->wire_bytes,
		[FIELD_PCI_BYTES] = entry->pci_bytes,
		[FIELD_FINISH] = entry->finish_ns - draft->finish_ns,
		[FIELD_LATENCY] = entry->latency_ns,
		[FIELD_OFFSET] = ranged ? step << 1 ^ -(step >> 63) : 0,
	};

	draft->finish_ns = entry->finish_ns;
	if (ranged)
		draft->next_sector = sector + sectors;
	for (size_t i = 0; i < FIELD_COUNT; i++)
		at = put_varint(at, fields[i]);
	return at;
}

static bool add_unit(struct draft *draft, const struct trace_lun *lun, const struct unit *unit,
		     struct map *kept)
{
	struct trace_digest stored = { htole64(unit->digest.high), htole64(unit->digest.low) };
	bool added = false;

	if (lun->keeps_data && !trace_digest_is_zero(unit->digest) &&
	    !map_put(kept, &unit->digest, &added))
		return false;
	return append(&draft->digests, &stored, sizeof(stored)) &&
	       (!added || append(&draft->blocks, unit + 1, lun->block_bytes));
}

void draft_add(struct draft *draft, const struct trace_lun *lun, const struct entry *entry,
	       struct map *kept)
{
	size_t most_bytes =
		FIELD_COUNT * FORMAT_VARINT_BYTES + TRACE_MAX_NAME_BYTES + 1 + entry->unit_count;
	const char *units = (const char *)(entry + 1);
	bool new_name = index_name(draft, entry->initiator);
	uint8_t *at;

	if (entry->op == TRACE_LOST)
		draft->marked_lost += entry->length_bytes;
	else
		draft->records++;
	if (!buffer_reserve(&draft->rows, draft->rows.bytes + most_bytes)) {
		draft->failed = true;
		return;
	}
	at = put_fields(draft->rows.data + draft->rows.bytes, draft, entry);
	if (new_name)
		at = mempcpy(at, entry->initiator, strlen(entry->initiator) + 1);
	for (uint32_t i = 0; i < entry->unit_count; i++) {
		const struct unit *unit = (const struct unit *)(units + i * unit_stride_bytes(lun));

		*at++ = (uint8_t)unit->outcome;
		draft->failed |= !add_unit(draft, lun, unit, kept);
	}
	draft->rows.bytes = (size_t)(at - draft->rows.data);
}

size_t draft_bytes(const struct draft *draft)
{
	return draft->rows.bytes + draft->digests.bytes + draft->blocks.bytes;
}

void draft_clear(struct draft *draft)
{
	buffer_clear(&draft->rows);
	buffer_clear(&draft->digests);
	buffer_clear(&draft->blocks);
	map_clear(&draft->names);
	*draft = (struct draft){ 0 };
}

static bool encode_chunk(struct encoder *encoder, enum format_kind kind, const void *plain,
			 size_t plain_bytes)
{
	struct buffer *out = &encoder->out;
	size_t room_bytes = ZSTD_compressBound(plain_bytes), stored_bytes;
	struct format_chunk chunk = { .marker = FORMAT_MARKER };
	uint8_t *stored;

	if (!encoder->zstd)
		encoder->zstd = ZSTD_createCCtx();
	if (!encoder->zstd || !buffer_reserve(out, out->bytes + sizeof(chunk) + room_bytes))
		return false;
	stored = out->data + out->bytes + sizeof(chunk);
	stored_bytes = ZSTD_compressCCtx(encoder->zstd, stored, room_bytes, plain, plain_bytes,
					 ZSTD_LEVEL);
	if (ZSTD_isError(stored_bytes))
		return false;
	chunk.kind = htole32(kind);
	chunk.stored_bytes = htole32((uint32_t)stored_bytes);
	chunk.plain_bytes = htole32((uint32_t)plain_bytes);
	chunk.stored_crc = htole32(format_crc(stored, stored_bytes));
	chunk.header_crc = htole32(format_crc(&chunk, offsetof(struct format_chunk, header_crc)));
	memcpy(stored - sizeof(chunk), &chunk, sizeof(chunk));
	out->bytes += sizeof(chunk) + stored_bytes;
	return true;
}

bool encode_start(struct encoder *encoder, const struct trace_lun *lun)
{
	struct format_header header = { FORMAT_MAGIC, htole32(FORMAT_VERSION) };
	char text[2 * TRACE_MAX_NAME_BYTES];
	/* No name holds a newline. */
	int bytes =
		snprintf(text, sizeof(text),
			 "name\n%.*s\nsize\n%" PRIu64 "\nsector\n%" PRIu32 "\nblock\n%" PRIu32
			 "\nshare\n%u\nwrite\n%s\ntrace\n%s\n",
			 TRACE_MAX_NAME_BYTES, lun->name, lun->size_bytes, lun->sector_bytes,
			 lun->block_bytes, lun->share_group, lun->write_back ? "back" : "through",
			 lun->keeps_data ? "data" : "hashes");

	for (char *at = text; (at = strchr(at, '\n'));)
		*at++ = '\0';
	return append(&encoder->out, &header, sizeof(header)) &&
	       encode_chunk(encoder, FORMAT_LUN, text, (size_t)bytes);
}

bool encode_draft(struct encoder *encoder, const struct draft *draft)
{
	struct buffer *plain = &encoder->plain;
	uint8_t counts[2 * FORMAT_VARINT_BYTES];
	uint8_t *end = put_varint(put_varint(counts, FIELD_COUNT),
				  draft->digests.bytes / sizeof(struct trace_digest));

	plain->bytes = 0;
	return !draft->failed && append(plain, counts, (size_t)(end - counts)) &&
	       append(plain, draft->rows.data, draft->rows.bytes) &&
	       append(plain, draft->digests.data, draft->digests.bytes) &&
	       (!draft->blocks.bytes ||
		encode_chunk(encoder, FORMAT_BLOCKS, draft->blocks.data, draft->blocks.bytes)) &&
	       encode_chunk(encoder, FORMAT_RECORDS, plain->data, plain->bytes);
}

bool encode_end(struct encoder *encoder)
{
	return encode_chunk(encoder, FORMAT_END, "", 0);
}

void encoder_clear(struct encoder *encoder)
{
	ZSTD_freeCCtx(encoder->zstd);
	buffer_clear(&encoder->plain);
	buffer_clear(&encoder->out);
}
