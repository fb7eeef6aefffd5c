/* The CRC32C of header and data digests (RFC 7143, section 13.1). */
#pragma once

#include <endian.h>
#include <isa-l/crc.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define DIGEST_START UINT32_C(0xffffffff)

static inline uint32_t digest_add(uint32_t digest, const void *data, size_t bytes)
{
	return bytes ? crc32_iscsi((unsigned char *)data, (int)bytes, digest) : digest;
}

/* Writes the four bytes that go on the wire. */
static inline void digest_store(uint32_t digest, void *wire)
{
	uint32_t value = htole32(~digest);

	memcpy(wire, &value, sizeof(value));
}

static inline bool digest_matches(uint32_t digest, const void *wire)
{
	uint32_t value = htole32(~digest);

	return !memcmp(wire, &value, sizeof(value));
}
