/*
 * A store for scratch copies: a few files with no name, on a disk's own file system. They vanish
 * when they are closed, so nothing of them is ever stored for another run, or parsed.
 */
#pragma once

#include "target/store/extents.h"
#include "target/store/file.h"
#include "target/store/spread.h"

enum { SCRATCH_AREAS = SPREAD_FILES };

struct scratch {
	struct store store;
	uint64_t area_bytes;
	char *label; /* for the log */
	struct file_store areas[SCRATCH_AREAS];
	struct extents extents[SCRATCH_AREAS];
};

/* Blocks. Takes the space, beside `disk_path`. 0, or a negative errno and nothing to destroy. */
int scratch_create(struct scratch **created, const char *disk_path, uint64_t size_bytes,
		   uint32_t block_bytes);
/* For the loop: before the first request, and after the last. */
void scratch_start(struct scratch *scratch, struct loop *loop);
void scratch_stop(struct scratch *scratch);
/* Blocks. Takes NULL. */
void scratch_destroy(struct scratch *scratch);

uint64_t scratch_locate(const struct scratch *scratch, uint64_t offset_bytes);
