/* Buffered bytes that can be looked at before they are taken, and layers that unwrap them. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

enum { STREAM_BUFFER_BYTES = 256 << 10 };

struct stream {
	/* Some bytes; 0 at the end; or -1, after setting `error`. */
	ssize_t (*read)(struct stream *stream, uint8_t *to, size_t bytes);
	void (*close)(struct stream *stream); /* or NULL */
	struct stream *below;
	const char *error; /* static text; what was buffered before it is still good */
	bool ended;
	/* The unread bytes, which the caller may alter, as it may the byte after the last. */
	uint8_t *at, *end;
	uint8_t buffer[STREAM_BUFFER_BYTES + 1];
};

/* Takes the descriptor, and adds what it reads to `*read_bytes`. NULL when out of memory. */
struct stream *stream_open(int fd, uint64_t *read_bytes);
/* Closes the layers below it too. */
void stream_close(struct stream *stream);

/* Buffers `bytes`, at most STREAM_BUFFER_BYTES, unless the stream ends. Returns all it has. */
size_t stream_peek(struct stream *stream, size_t bytes);
/* Short only if the stream ends. */
size_t stream_read(struct stream *stream, void *to, size_t bytes);

/* For layers: `bytes` is the size of a structure that starts with a stream. */
void *stream_create(size_t bytes, struct stream *below,
		    ssize_t (*read)(struct stream *stream, uint8_t *to, size_t bytes));

/*
 * Each puts on `*stream` the layers that its first bytes call for: gzip, zstd and tar; or UTF-16
 * and UTF-32 to UTF-8. False when out of memory.
 */
bool stream_unpack(struct stream **stream);
bool stream_decode_text(struct stream **stream);
