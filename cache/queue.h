/* A first-in, first-out queue of block numbers, in arena frames. Zero it to begin. */
#pragma once

#include "cache/arena.h"

struct queue {
	uint64_t pushed, popped; /* ever, so that they can mark a place in the queue */
	uint32_t head_frame, head_slot;
	uint32_t tail_frame, tail_slot;
};

void queue_push(struct queue *queue, struct arena *arena, uint64_t value);
/* The queue must not be empty. */
uint64_t queue_pop(struct queue *queue, struct arena *arena);
void queue_clear(struct queue *queue, struct arena *arena);

static inline uint64_t queue_length(const struct queue *queue)
{
	return queue->pushed - queue->popped;
}
