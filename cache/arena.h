/*
 * Equal frames, named by 32-bit index, in one reserved range of memory. Freed frames are reused
 * first, so resident memory never exceeds the most that was in use at once.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "cache/list.h"

struct free_frames {
	uint32_t first, last, count;
};

struct arena {
	char *base;
	unsigned shift;
	uint32_t used;
	uint32_t touched;
	uint32_t capacity;
	uint32_t ceiling;   /* frames from here on are to go back to the system */
	uint32_t resident;  /* where it exceeds `touched`, the frames between have yet to */
	size_t ahead_bytes; /* how far arena_ahead() has come */
	struct free_frames low, high, unsorted, cluster;
	struct list arrays;
	void *mapping;
	size_t mapping_bytes;
};

/* `frame_bytes` is a power of two. */
bool arena_init(struct arena *arena, uint32_t frame_bytes, uint32_t capacity);
/* Also takes a zeroed arena. */
void arena_destroy(struct arena *arena);

/* The owner keeps within the capacity, so this cannot fail. */
uint32_t arena_take(struct arena *arena);
/* The same, for metadata that lasts. */
uint32_t arena_take_page(struct arena *arena);
void arena_put(struct arena *arena, uint32_t frame);
/* The next piece of untouched memory below `limit` frames that is near to being used, or NULL. */
void *arena_ahead(struct arena *arena, uint32_t limit, size_t *bytes);

void arena_set_ceiling(struct arena *arena, uint32_t ceiling);
/* Moves a frame's bytes below the ceiling, if they are above it and there is room. */
void arena_lower(struct arena *arena, uint32_t *frame);
/* A slice of the work of giving frames back. False when it can do no more for now. */
bool arena_tidy(struct arena *arena);

static inline void *arena_frame(const struct arena *arena, uint32_t frame)
{
	return arena->base + ((size_t)frame << arena->shift);
}

static inline uint32_t arena_frame_bytes(const struct arena *arena)
{
	return UINT32_C(1) << arena->shift;
}
