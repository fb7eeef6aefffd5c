#include "cache/queue.h"

struct page {
	uint32_t next_frame;
	uint64_t values[];
};

static uint32_t page_slots(const struct arena *arena)
{
	return (uint32_t)((arena_frame_bytes(arena) - sizeof(struct page)) / sizeof(uint64_t));
}

void queue_push(struct queue *queue, struct arena *arena, uint64_t value)
{
	if (!queue_length(queue)) {
		queue->head_frame = queue->tail_frame = arena_take(arena);
		queue->head_slot = queue->tail_slot = 0;
	}

	struct page *page = arena_frame(arena, queue->tail_frame);

	if (queue->tail_slot == page_slots(arena)) {
		queue->tail_frame = page->next_frame = arena_take(arena);
		queue->tail_slot = 0;
		page = arena_frame(arena, queue->tail_frame);
	}
	page->values[queue->tail_slot++] = value;
	queue->pushed++;
}

uint64_t queue_pop(struct queue *queue, struct arena *arena)
{
	uint32_t frame = queue->head_frame;
	const struct page *page = arena_frame(arena, frame);
	uint64_t value = page->values[queue->head_slot++];

	queue->popped++;
	if (!queue_length(queue) || queue->head_slot == page_slots(arena)) {
		queue->head_frame = page->next_frame;
		queue->head_slot = 0;
		arena_put(arena, frame);
	}
	return value;
}

void queue_clear(struct queue *queue, struct arena *arena)
{
	for (bool more = queue_length(queue); more;) {
		uint32_t frame = queue->head_frame;

		more = frame != queue->tail_frame;
		queue->head_frame = ((const struct page *)arena_frame(arena, frame))->next_frame;
		arena_put(arena, frame);
	}
	queue->popped = queue->pushed;
}
