/* Big-endian fields. Wire structures declare them as byte arrays, so none needs packing. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define field_get(field) field_load(field, sizeof(field))
#define field_set(field, value) field_store(field, sizeof(field), value)

static inline uint64_t field_load(const uint8_t *field, size_t size_bytes)
{
	uint64_t value = 0;

	for (size_t i = 0; i < size_bytes; i++)
		value = value << 8 | field[i];
	return value;
}

static inline void field_store(uint8_t *field, size_t size_bytes, uint64_t value)
{
	for (size_t i = size_bytes; i > 0; i--, value >>= 8)
		field[i - 1] = (uint8_t)value;
}
