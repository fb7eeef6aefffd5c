/* Where a file's bytes lie on its device, closely enough to judge a seek. */
#pragma once

#include "target/store/backing.h"

struct extents {
	struct extent_mark {
		uint64_t offset_bytes, position_bytes;
	} * marks;
	size_t count;
};

/* Blocks. False, with none, if the file system does not tell. */
bool extents_read(struct extents *extents, const struct backing *file);
/* UINT64_MAX if the file had no extent. What was a hole is taken to lie by the extent before. */
uint64_t extents_locate(const struct extents *extents, uint64_t offset_bytes);
/* Takes zeroed ones too. */
void extents_free(struct extents *extents);
/* 1 or 0; -1 if the system does not say whether the device under the file rotates. */
int extents_rotate(const struct backing *file);
