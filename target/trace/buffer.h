/* Bytes that grow, and keep their room for the next use. Zero one to start. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

struct buffer {
	uint8_t *data; /* not NULL after a successful call */
	size_t bytes, room_bytes;
};

/* Makes room for `bytes` in all, keeping what it holds. False when out of memory. */
static inline bool buffer_reserve(struct buffer *buffer, size_t bytes)
{
	size_t room_bytes = bytes + bytes / 2 + 1;
	uint8_t *data;

	if (buffer->data && bytes <= buffer->room_bytes)
		return true;
	data = realloc(buffer->data, room_bytes);
	if (!data)
		return false;
	buffer->data = data;
	buffer->room_bytes = room_bytes;
	return true;
}

static inline bool buffer_resize(struct buffer *buffer, size_t bytes)
{
	if (!buffer_reserve(buffer, bytes))
		return false;
	buffer->bytes = bytes;
	return true;
}

/* Returns the `bytes` that it added at the end, uninitialised; or NULL. */
static inline void *buffer_extend(struct buffer *buffer, size_t bytes)
{
	return buffer_resize(buffer, buffer->bytes + bytes) ? buffer->data + buffer->bytes - bytes
							    : NULL;
}

/* An item of an array, which grows by zeroed items to include it; or NULL. */
static inline void *buffer_item(struct buffer *buffer, size_t index, size_t item_bytes)
{
	size_t old_bytes = buffer->bytes, end_bytes = (index + 1) * item_bytes;

	if (end_bytes > old_bytes) {
		if (!buffer_resize(buffer, end_bytes))
			return NULL;
		memset(buffer->data + old_bytes, 0, end_bytes - old_bytes);
	}
	return buffer->data + index * item_bytes;
}

static inline void buffer_clear(struct buffer *buffer)
{
	free(buffer->data);
	*buffer = (struct buffer){ 0 };
}
