/* The input is a limit, then edits to a block. A patch must undo them exactly, within the limit. */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "cache/patch.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	if (size < 2)
		return 0;

	size_t block_bytes = data[0] & 1 ? 512 : 4096;
	size_t most_bytes = (size_t)data[0] / 2 * 64 + data[1];
	uint8_t *from = calloc(block_bytes, 1), *to = calloc(block_bytes, 1);
	uint8_t *patch = malloc(most_bytes + !most_bytes);

	for (const uint8_t *edit = data + 2; edit + 4 <= data + size; edit += 4) {
		size_t at = (edit[0] | (size_t)edit[1] << 8) % block_bytes;
		size_t length = edit[2] < block_bytes - at ? edit[2] : block_bytes - at;

		memset((edit[1] & 0x80 ? from : to) + at, edit[3], length);
	}

	size_t bytes = patch_make(patch, most_bytes, from, to, block_bytes);

	assert(bytes <= most_bytes);
	assert(bytes == patch_make(patch, most_bytes, to, from, block_bytes));
	assert(bytes || most_bytes < 2 * block_bytes);
	if (bytes) {
		patch_apply(to, patch);
		assert(!memcmp(from, to, block_bytes));
	}
	free(from);
	free(to);
	free(patch);
	return 0;
}
