/* How many contents each two disks have in common, for traces and for images alike. */
#pragma once

#include <jansson.h>

#include "target/trace/map.h"

/* Later disks count in every total, but are left out of the matrix. */
enum { SHARING_MAX_DISKS = 64 };

/* The contents that exactly these disks hold. Clones have few such sets, whatever their size. */
struct sharing_set {
	uint64_t disks;
	uint64_t contents;
};

#define SHARING_EMPTY MAP_OF(struct sharing_set, disks)

static inline uint64_t sharing_bit(size_t disk)
{
	return disk < SHARING_MAX_DISKS ? UINT64_C(1) << disk : 0;
}

/* Counts one content, held by the disks whose bits are set. False when out of memory. */
bool sharing_add(struct map *sets, uint64_t disks);
/* Rows of counts; the diagonal has each disk's own. NULL when out of memory. */
json_t *sharing_json(const struct map *sets, size_t disk_count);
/* Prints the matrix as shares, beside the "name" of each of `disks`. */
void sharing_print(const json_t *matrix, const json_t *disks);
