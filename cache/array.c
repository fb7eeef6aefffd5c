#include "cache/array.h"

#include <stdlib.h>
#include <string.h>

bool array_init(struct array *array, struct arena *arena, uint32_t item_bytes)
{
	uint32_t page_items = arena_frame_bytes(arena) / item_bytes;
	size_t most_pages = MIN(arena->capacity, UINT32_MAX / page_items + 1);

	*array = (struct array){
		.arena = arena,
		.frames = malloc(most_pages * sizeof(*array->frames)),
		.reciprocal = UINT64_MAX / page_items + 1,
		.item_bytes = item_bytes,
		.page_items = page_items,
	};
	list_append(&arena->arrays, &array->link);
	return array->frames;
}

void array_destroy(struct array *array)
{
	if (array->arena)
		list_remove(&array->link);
	free(array->frames);
}

uint32_t array_push(struct array *array)
{
	if (array->count == array->pages * array->page_items)
		array->frames[array->pages++] = arena_take_page(array->arena);
	return array->count++;
}

void array_pop(struct array *array)
{
	if (--array->count == (array->pages - 1) * array->page_items)
		arena_put(array->arena, array->frames[--array->pages]);
}

void array_fit(struct array *array, uint32_t count)
{
	uint64_t pages = howmany((uint64_t)count, array->page_items);

	while (array->pages > pages)
		arena_put(array->arena, array->frames[--array->pages]);
	for (; array->pages < pages; array->pages++) {
		array->frames[array->pages] = arena_take_page(array->arena);
		memset(arena_frame(array->arena, array->frames[array->pages]), 0,
		       arena_frame_bytes(array->arena));
	}
	array->count = count;
}
