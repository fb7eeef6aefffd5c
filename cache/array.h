/*
 * An array whose pages are arena frames. It grows and shrinks a page at a time and never moves,
 * which is how memory passes between data and metadata without a pause.
 */
#pragma once

#include "cache/arena.h"

struct array {
	struct arena *arena;
	uint32_t *frames;
	uint64_t reciprocal; /* of page_items: a division would cost more than the lookup */
	uint32_t item_bytes;
	uint32_t page_items;
	uint32_t count;
	uint32_t pages;
	struct list link; /* in the arena's list, through which pages can be moved */
};

bool array_init(struct array *array, struct arena *arena, uint32_t item_bytes);
/* Leaves the frames to the arena's own end. Also takes a zeroed array. */
void array_destroy(struct array *array);

/* Appends an uninitialised item, and returns its index. */
uint32_t array_push(struct array *array);
void array_pop(struct array *array);
/* Sets the count. Items on new pages are zero; others that it adds are as they were left. */
void array_fit(struct array *array, uint32_t count);

static inline void *array_at(const struct array *array, uint32_t index)
{
	uint32_t page = (uint32_t)((unsigned __int128)array->reciprocal * index >> 64);
	uint32_t slot = index - page * array->page_items;

	return (char *)arena_frame(array->arena, array->frames[page]) + slot * array->item_bytes;
}

/* As a table that forgets: the one item where a hash belongs. */
static inline void *array_slot(const struct array *array, uint32_t hash)
{
	return array_at(array, (uint32_t)((uint64_t)hash * array->count >> 32));
}
