/*
 * The reader of dejad's own traces. Checksums would stop nearly every mutation, so an input that
 * lacks the magic is a list of chunks to frame properly: a kind, a 16-bit length, the bytes.
 */
#include <assert.h>
#include <endian.h>
#include <string.h>
#include <zstd.h>

#include "cache/list.h"
#include "target/trace/buffer.h"
#include "target/trace/format.h"
#include "tests/fuzz/trace_rig.h"

static void append(struct buffer *file, const void *data, size_t size)
{
	void *to = buffer_extend(file, size);

	assert(to);
	memcpy(to, data, size);
}

static void add_chunk(struct buffer *file, uint32_t kind, const uint8_t *plain, size_t size)
{
	static uint8_t stored[ZSTD_COMPRESSBOUND(UINT16_MAX)];
	size_t stored_bytes = ZSTD_compress(stored, sizeof(stored), plain, size, 1);
	struct format_chunk chunk = {
		.marker = FORMAT_MARKER,
		.kind = htole32(kind),
		.stored_bytes = htole32(stored_bytes),
		.plain_bytes = htole32(size),
		.stored_crc = htole32(format_crc(stored, stored_bytes)),
	};

	chunk.header_crc = htole32(format_crc(&chunk, offsetof(struct format_chunk, header_crc)));
	append(file, &chunk, sizeof(chunk));
	append(file, stored, stored_bytes);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct trace_options options = { .skip_bad = size % 2, .want_data = size % 5 };
	struct format_header header = { FORMAT_MAGIC, htole32(FORMAT_VERSION) };
	struct buffer file = { 0 };

	if (size && *data == (uint8_t)*FORMAT_MAGIC) {
		trace_rig_read(data, size, options);
		return 0;
	}
	append(&file, &header, sizeof(header));
	for (size_t at = 0, bytes; size - at >= 3; at += 3 + bytes) {
		bytes = MIN((size_t)(data[at + 1] | data[at + 2] << 8), size - at - 3);
		add_chunk(&file, data[at] % 8, data + at + 3, bytes);
	}
	trace_rig_read(file.data, file.bytes, options);
	buffer_clear(&file);
	return 0;
}
