/*
 * Which sectors an overlay owns. A fine page has a bit for each sector, and a coarse page a bit for
 * each fine page that is owned whole. Only pages that say something take memory. Everything past
 * the end of the base is owned. Bits are never cleared. Offsets and lengths are whole sectors.
 */
#pragma once

#include "cache/list.h"
#include "cache/store.h"
#include "target/store/overlay_format.h"

struct overlay_page {
	uint32_t number;  /* in the file */
	uint64_t *words;  /* as stored, and aligned for direct I/O */
	struct list link; /* on `dirty`, on a list of whoever writes it, or on none */

	/* For whoever writes it. */
	struct store_request io;
	struct iovec iov;
	void *writer;
};

struct overlay_map {
	uint64_t base_bytes;
	struct overlay_layout layout;
	struct overlay_page **pages;
	struct list dirty;
};

/* Nothing is owned at first. NULL when out of memory. */
struct overlay_map *overlay_map_create(uint64_t base_bytes);
/* Takes NULL. */
void overlay_map_destroy(struct overlay_map *map);
/* Takes in a stored page; coarse ones must come first. 0 or -ENOMEM. */
int overlay_map_load(struct overlay_map *map, uint32_t number, const void *stored);

/* Whether the first sector is owned. Cuts the length to the run that is like it. */
bool overlay_map_run(const struct overlay_map *map, uint64_t offset_bytes, uint64_t *length_bytes);
/* Whether all of the range is owned, or with `owned` false, none of it. */
bool overlay_map_all(const struct overlay_map *map, uint64_t offset_bytes, uint64_t length_bytes,
		     bool owned);
/* Moves the pages that change to `dirty`, and may free others. -ENOMEM leaves a part owned. */
int overlay_map_own(struct overlay_map *map, uint64_t offset_bytes, uint64_t length_bytes);
/* How much of the base it hides. The cost grows with the base's size. */
uint64_t overlay_map_owned_bytes(const struct overlay_map *map);
