/*
 * The difference between two blocks, as runs of bytes to copy over the first. Each run has a length
 * byte and a two-byte offset before it, and a zero byte ends the patch. It is never stored on disk.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Returns the patch's length, or 0 if that would exceed `most_bytes`. A block is a multiple of 8.
 */
size_t patch_make(uint8_t *patch, size_t most_bytes, const void *from, const void *to,
		  size_t block_bytes);
void patch_apply(void *block, const uint8_t *patch);
