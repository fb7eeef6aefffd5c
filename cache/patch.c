#include "cache/patch.h"

#include <string.h>

enum { HEADER_BYTES = 3, MAX_RUN_BYTES = 255 };

static size_t next_difference(const uint8_t *a, const uint8_t *b, size_t at, size_t end)
{
	while (at + 32 <= end && !memcmp(a + at, b + at, 32))
		at += 32;
	while (at + 8 <= end && !memcmp(a + at, b + at, 8))
		at += 8;
	while (at < end && a[at] == b[at])
		at++;
	return at;
}

/* A gap no longer than a header is cheaper to copy than to skip. */
static size_t run_length(const uint8_t *a, const uint8_t *b, size_t most)
{
	size_t length = 1;

	for (size_t i = 1; i < most && i - length <= HEADER_BYTES; i++)
		if (a[i] != b[i])
			length = i + 1;
	return length;
}

size_t patch_make(uint8_t *patch, size_t most_bytes, const void *from, const void *to,
		  size_t block_bytes)
{
	const uint8_t *a = from, *b = to;
	size_t used = 0;

	for (size_t at = 0; (at = next_difference(a, b, at, block_bytes)) < block_bytes;) {
		size_t left = block_bytes - at;
		size_t length =
			run_length(a + at, b + at, left < MAX_RUN_BYTES ? left : MAX_RUN_BYTES);

		if (used + HEADER_BYTES + length >= most_bytes)
			return 0;
		patch[used++] = (uint8_t)length;
		patch[used++] = (uint8_t)at;
		patch[used++] = (uint8_t)(at >> 8);
		memcpy(patch + used, b + at, length);
		used += length;
		at += length;
	}
	if (used >= most_bytes)
		return 0;
	patch[used] = 0;
	return used + 1;
}

void patch_apply(void *block, const uint8_t *patch)
{
	for (; patch[0]; patch += HEADER_BYTES + patch[0])
		memcpy((uint8_t *)block + (patch[1] | patch[2] << 8), patch + HEADER_BYTES,
		       patch[0]);
}
