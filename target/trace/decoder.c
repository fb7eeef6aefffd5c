/* Reads dejad's own files. Nothing in one is trusted: a checksum is no proof of sense. */
#include <endian.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <zstd.h>

#include "cache/list.h"
#include "conf/value.h"
#include "target/trace/blocks.h"
#include "target/trace/buffer.h"
#include "target/trace/format.h"
#include "target/trace/source.h"

/* Results of the steps below, beside 0 for the end of the file and negative errnos. */
enum { GOOD = 1, CUT_OFF, DAMAGED };

struct decoder {
	struct trace_device *device;
	uint32_t block_bytes;
	bool has_data;
	struct buffer stored, plain, digests, data;

	/* The unread part of a chunk of records. */
	const uint8_t *at, *end, *digest_at;
	uint64_t field_count, finish_ns, next_sector;
	unsigned name_count;
	const char *names[FORMAT_MAX_NAMES];

	struct block_file blocks;
};

static bool take_varint(struct decoder *decoder, uint64_t *number)
{
	*number = 0;
	for (unsigned shift = 0; shift < 64 && decoder->at < decoder->end; shift += 7) {
		uint8_t byte = *decoder->at++;

		*number |= (uint64_t)(byte & 0x7f) << shift;
		if (!(byte & 0x80))
			return true;
	}
	return false;
}

static const char *take_text(struct decoder *decoder)
{
	const char *text = (const char *)decoder->at;
	const uint8_t *end = memchr(text, '\0', (size_t)(decoder->end - decoder->at));

	if (!end || end - decoder->at > TRACE_MAX_NAME_BYTES)
		return NULL;
	decoder->at = end + 1;
	return text;
}

static bool peek_chunk(struct stream *stream, struct format_chunk *chunk)
{
	if (stream_peek(stream, sizeof(*chunk)) < sizeof(*chunk))
		return false;
	memcpy(chunk, stream->at, sizeof(*chunk));
	return !memcmp(chunk->marker, FORMAT_MARKER, sizeof(chunk->marker)) &&
	       le32toh(chunk->header_crc) ==
		       format_crc(chunk, offsetof(struct format_chunk, header_crc));
}

static bool at_magic(struct stream *stream)
{
	return stream_peek(stream, strlen(FORMAT_MAGIC)) >= strlen(FORMAT_MAGIC) &&
	       !memcmp(stream->at, FORMAT_MAGIC, strlen(FORMAT_MAGIC));
}

static int take_header(struct source *source)
{
	struct format_header header;

	if (stream_read(source->stream, &header, sizeof(header)) < sizeof(header))
		return CUT_OFF;
	if (le32toh(header.version) != FORMAT_VERSION)
		return source_report(source, -EINVAL, 0,
				     "has trace format version %u, but this deja reads version %d",
				     le32toh(header.version), FORMAT_VERSION);
	return GOOD;
}

static int take_chunk(struct source *source, struct decoder *decoder, uint32_t *kind)
{
	struct stream *stream = source->stream;
	size_t stored_bytes, plain_bytes;
	struct format_chunk chunk;

	if (!peek_chunk(stream, &chunk))
		return stream_peek(stream, sizeof(chunk)) < sizeof(chunk) ? CUT_OFF : DAMAGED;
	stream->at += sizeof(chunk);
	*kind = le32toh(chunk.kind);
	stored_bytes = le32toh(chunk.stored_bytes);
	plain_bytes = le32toh(chunk.plain_bytes);
	if (MAX(stored_bytes, plain_bytes) > FORMAT_MAX_CHUNK_BYTES)
		return source_report(source, -EINVAL, 0, "has a chunk past the limit of %d MiB",
				     FORMAT_MAX_CHUNK_BYTES >> 20);
	if (!buffer_resize(&decoder->stored, stored_bytes) ||
	    !buffer_resize(&decoder->plain, plain_bytes))
		return source_no_memory(source);
	if (stream_read(stream, decoder->stored.data, stored_bytes) < stored_bytes)
		return CUT_OFF;
	if (format_crc(decoder->stored.data, stored_bytes) != le32toh(chunk.stored_crc) ||
	    ZSTD_decompress(decoder->plain.data, plain_bytes, decoder->stored.data, stored_bytes) !=
		    plain_bytes)
		return DAMAGED;
	decoder->at = decoder->plain.data;
	decoder->end = decoder->at + plain_bytes;
	return GOOD;
}

static void take_setting(struct decoder *decoder, struct trace_device *lun, const char *key,
			 const char *value)
{
	uint64_t number = 0;

	conf_parse_number(value, &number);
	if (!strcmp(key, "name"))
		lun->name = value;
	else if (!strcmp(key, "size"))
		lun->size_bytes = MIN(number, TRACE_MAX_ADDRESS_BYTES);
	else if (!strcmp(key, "sector"))
		lun->sector_bytes = (uint32_t)number;
	else if (!strcmp(key, "block"))
		decoder->block_bytes = (uint32_t)number;
	else if (!strcmp(key, "share"))
		lun->share_group = (uint16_t)number;
	else if (!strcmp(key, "write"))
		lun->write_back = !strcmp(value, "back");
	else if (!strcmp(key, "trace"))
		decoder->has_data = !strcmp(value, "data");
}

static int describe_lun(struct source *source, struct decoder *decoder)
{
	struct trace_device lun = { .has_content = true, .has_time = true };

	decoder->device = NULL;
	while (decoder->at < decoder->end) {
		const char *key = take_text(decoder), *value = key ? take_text(decoder) : NULL;

		if (!value)
			return DAMAGED;
		take_setting(decoder, &lun, key, value);
	}
	if (!lun.name || (decoder->block_bytes != TRACE_SECTOR_BYTES &&
			  decoder->block_bytes != TRACE_BLOCK_BYTES))
		return DAMAGED;
	decoder->device = source_device(source, lun.name);
	if (!decoder->device)
		return -EINVAL;
	lun.name = decoder->device->name;
	lun.index = decoder->device->index;
	lun.size_bytes = MAX(lun.size_bytes, decoder->device->size_bytes);
	*decoder->device = lun;
	return GOOD;
}

static int block_file_failed(const struct source *source, int error)
{
	return source_report(source, error, 0,
			     "cannot keep its data in a temporary file (set TMPDIR to move it): %s",
			     strerror(-error));
}

static int keep_blocks(struct source *source, struct decoder *decoder)
{
	size_t bytes = decoder->block_bytes;
	int error = 0;

	if (decoder->plain.bytes % bytes)
		return DAMAGED;
	for (const uint8_t *at = decoder->at; at < decoder->end && !error; at += bytes)
		error = block_file_put(&decoder->blocks, trace_digest_of(at, bytes), at, bytes);
	return error ? block_file_failed(source, error) : GOOD;
}

static int begin_records(struct decoder *decoder)
{
	uint64_t digest_count;

	if (!take_varint(decoder, &decoder->field_count) || decoder->field_count < FIELD_COUNT ||
	    !take_varint(decoder, &digest_count) ||
	    digest_count > (size_t)(decoder->end - decoder->at) / sizeof(struct trace_digest))
		return DAMAGED;
	decoder->end -= digest_count * sizeof(struct trace_digest);
	decoder->digest_at = decoder->end;
	decoder->finish_ns = decoder->next_sector = decoder->name_count = 0;
	return GOOD;
}

static int next_chunk(struct source *source, struct decoder *decoder)
{
	uint32_t kind = 0;
	int result;

	if (!stream_peek(source->stream, 1))
		return source_end(source, 0);
	/* Files may have been joined with cat, or with tar, which adds a newline here. */
	if (*source->stream->at == '\n') {
		source->stream->at++;
		return GOOD;
	}
	if (at_magic(source->stream))
		return take_header(source);
	result = take_chunk(source, decoder, &kind);
	if (result != GOOD)
		return result;
	if (kind == FORMAT_LUN)
		return describe_lun(source, decoder);
	if (!decoder->device)
		return DAMAGED;
	if (kind == FORMAT_RECORDS)
		return begin_records(decoder);
	if (kind == FORMAT_BLOCKS && source->catalog->options.want_data &&
	    !source->catalog->probing)
		result = keep_blocks(source, decoder);
	decoder->at = decoder->end;
	return result;
}

static int fetch_data(struct source *source, struct decoder *decoder)
{
	struct trace_record *record = &source->record;
	size_t unit_bytes = record->unit_bytes;

	if (!buffer_resize(&decoder->data, record->unit_count * unit_bytes))
		return source_no_memory(source);
	for (uint32_t i = 0; i < record->unit_count; i++) {
		int error = block_file_get(&decoder->blocks, record->digests[i],
					   decoder->data.data + i * unit_bytes, unit_bytes);

		/* It may have been in a chunk that was skipped as damaged. */
		if (error == -ENOENT)
			return source->catalog->options.skip_bad ? GOOD : DAMAGED;
		if (error)
			return block_file_failed(source, error);
	}
	record->data = decoder->data.data + (record->offset_bytes - record->unit_offset_bytes);
	return GOOD;
}

static int take_units(struct source *source, struct decoder *decoder, uint64_t count)
{
	struct trace_record *record = &source->record;
	uint64_t first = trace_first_block(record, decoder->block_bytes);
	const uint8_t *digests_end = decoder->plain.data + decoder->plain.bytes;
	size_t bytes = count * sizeof(struct trace_digest);
	struct trace_digest *digests;

	if (!record->length_bytes || record->length_bytes > FORMAT_MAX_REQUEST_BYTES ||
	    count != trace_end_block(record, decoder->block_bytes) - first ||
	    count > (size_t)(decoder->end - decoder->at) ||
	    bytes > (size_t)(digests_end - decoder->digest_at))
		return DAMAGED;
	if (!buffer_resize(&decoder->digests, bytes))
		return source_no_memory(source);
	digests = memcpy(decoder->digests.data, decoder->digest_at, bytes);
	for (uint64_t i = 0; i < count; i++) {
		digests[i] =
			(struct trace_digest){ le64toh(digests[i].high), le64toh(digests[i].low) };
		if (decoder->at[i] >= TRACE_OUTCOME_COUNT)
			return DAMAGED;
	}
	record->unit_bytes = decoder->block_bytes;
	record->unit_count = (uint32_t)count;
	record->unit_offset_bytes = first * decoder->block_bytes;
	record->digests = digests;
	record->outcomes = record->op == TRACE_LOAD ? NULL : decoder->at;
	decoder->at += count;
	decoder->digest_at += bytes;
	if (decoder->has_data && source->catalog->options.want_data && !source->catalog->probing)
		return fetch_data(source, decoder);
	return GOOD;
}

static const char *take_initiator(struct decoder *decoder, uint64_t index)
{
	if (index == decoder->name_count && index < FORMAT_MAX_NAMES)
		decoder->names[decoder->name_count++] = take_text(decoder);
	return index < decoder->name_count ? decoder->names[index] : NULL;
}

static bool place_record(struct decoder *decoder, struct trace_record *record,
			 const uint64_t *field)
{
	const uint64_t limit = TRACE_MAX_ADDRESS_BYTES / TRACE_SECTOR_BYTES;
	uint64_t step = field[FIELD_OFFSET], sectors = field[FIELD_LENGTH];
	uint64_t sector = decoder->next_sector + (step >> 1 ^ -(step & 1));

	if (record->op == TRACE_LOST)
		record->lost_records = sectors;
	if (record->op == TRACE_LOST || record->op == TRACE_FLUSH || record->op == TRACE_OTHER)
		return true;
	decoder->next_sector = sector + sectors;
	record->offset_bytes = sector * TRACE_SECTOR_BYTES;
	record->length_bytes = sectors * TRACE_SECTOR_BYTES;
	return sectors && sectors <= limit && sector <= limit - sectors &&
	       (record->length_bytes <= FORMAT_MAX_REQUEST_BYTES || record->op == TRACE_UNMAP ||
		record->op == TRACE_PREFETCH);
}

static int take_record(struct source *source, struct decoder *decoder)
{
	uint64_t field[FIELD_COUNT + 1] = { 0 };
	struct trace_record *record = &source->record;

	for (uint64_t i = 0; i < decoder->field_count; i++)
		if (!take_varint(decoder, &field[MIN(i, FIELD_COUNT)]))
			return DAMAGED;
	if (field[FIELD_OP] >= TRACE_OP_COUNT)
		return DAMAGED;
	decoder->finish_ns += field[FIELD_FINISH];
	source->order_ns = decoder->finish_ns;
	*record = (struct trace_record){
		.op = (enum trace_op)field[FIELD_OP],
		.flags = (unsigned)field[FIELD_FLAGS],
		.device = decoder->device,
		.initiator = take_initiator(decoder, field[FIELD_INITIATOR]),
		.stamp_ns = decoder->finish_ns - field[FIELD_LATENCY],
		.latency_ns = field[FIELD_LATENCY],
		.opcode = (uint8_t)field[FIELD_OPCODE],
		.status = (uint8_t)field[FIELD_STATUS],
		.header_bytes = (uint32_t)field[FIELD_HEADER_BYTES],
		.wire_bytes = (uint32_t)field[FIELD_WIRE_BYTES],
		.pci_bytes = (uint32_t)field[FIELD_PCI_BYTES],
	};
	if (!record->initiator || record->latency_ns > decoder->finish_ns ||
	    !place_record(decoder, record, field))
		return DAMAGED;
	return field[FIELD_UNITS] ? take_units(source, decoder, field[FIELD_UNITS]) : GOOD;
}

/* Damage with no whole chunk after it is what a power cut leaves, and is no error. */
static int pass_damage(struct source *source)
{
	struct stream *stream = source->stream;
	struct format_chunk chunk;

	while (stream_peek(stream, sizeof(chunk)) >= sizeof(chunk) && !peek_chunk(stream, &chunk))
		stream->at++;
	if (!peek_chunk(stream, &chunk))
		return CUT_OFF;
	if (!source->catalog->options.skip_bad)
		return source_report(source, -EINVAL, 0,
				     "has a damaged chunk (--skip-bad reads on after it)");
	source->catalog->totals.skipped_lines++;
	source_report(source, 0, 0, "has a damaged chunk; skipped");
	return GOOD;
}

static int next_record(struct source *source)
{
	struct decoder *decoder = source->state;
	int result;

	do {
		bool in_chunk = decoder->at != decoder->end;

		result = in_chunk ? take_record(source, decoder) : next_chunk(source, decoder);
		if (in_chunk && result == GOOD)
			return 1;
		if (result == DAMAGED) {
			decoder->at = decoder->end;
			result = pass_damage(source);
		}
	} while (result == GOOD);
	if (result != CUT_OFF)
		return result;
	if (!source->stream->error)
		source_report(source, 0, 0,
			      "its last chunk is unfinished or damaged; read up to the one before");
	return source_end(source, 0);
}

static void close_decoder(void *state)
{
	struct decoder *decoder = state;

	buffer_clear(&decoder->stored);
	buffer_clear(&decoder->plain);
	buffer_clear(&decoder->digests);
	buffer_clear(&decoder->data);
	block_file_clear(&decoder->blocks);
	free(decoder);
}

int decoder_open(struct source *source)
{
	struct decoder *decoder;

	if (!at_magic(source->stream))
		return -ENOEXEC;
	decoder = calloc(1, sizeof(*decoder));
	if (!decoder)
		return source_no_memory(source);
	source->format = TRACE_FORMAT_DEJA;
	source->state = decoder;
	source->next = next_record;
	source->close = close_decoder;
	return 0;
}
