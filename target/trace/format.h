/* The layout of dejad's trace files, as docs/trace-format.md describes it. Little-endian. */
#pragma once

#include <isa-l/crc.h>
#include <stddef.h>
#include <stdint.h>

#define FORMAT_MAGIC \
	"\x89"       \
	"DEJATR\n"
#define FORMAT_MARKER "CHNK"

enum {
	FORMAT_VERSION = 1,
	FORMAT_MAX_CHUNK_BYTES = 32 << 20, /* before and after compression */
	FORMAT_MAX_REQUEST_BYTES = 16 << 20,
	FORMAT_MAX_NAMES = 4096, /* in one chunk */
	FORMAT_VARINT_BYTES = 10,
};

enum format_kind { FORMAT_LUN = 1, FORMAT_RECORDS, FORMAT_BLOCKS, FORMAT_END };

struct format_header {
	char magic[8];
	uint32_t version;
};

/* One zstd frame of `stored_bytes` follows. */
struct format_chunk {
	char marker[4];
	uint32_t kind;
	uint32_t stored_bytes;
	uint32_t plain_bytes;
	uint32_t stored_crc;
	uint32_t header_crc; /* of the fields above */
};

/* The numbers that start a record, in order. Later versions may append some. */
enum format_field {
	FIELD_OP,
	FIELD_FLAGS,
	FIELD_OPCODE,
	FIELD_STATUS,
	FIELD_INITIATOR,
	FIELD_LENGTH,
	FIELD_UNITS,
	FIELD_HEADER_BYTES,
	FIELD_WIRE_BYTES,
	FIELD_PCI_BYTES,
	FIELD_FINISH,
	FIELD_LATENCY,
	FIELD_OFFSET,
	FIELD_COUNT,
};

static inline uint32_t format_crc(const void *data, size_t bytes)
{
	return crc32_gzip_refl(0, data, bytes);
}
