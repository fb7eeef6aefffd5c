#include "target/trace/stream.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cache/list.h"

struct file_stream {
	struct stream stream;
	int fd;
	uint64_t *read_bytes;
};

void *stream_create(size_t bytes, struct stream *below,
		    ssize_t (*read)(struct stream *stream, uint8_t *to, size_t bytes))
{
	struct stream *stream = calloc(1, bytes);

	if (!stream)
		return NULL;
	stream->read = read;
	stream->below = below;
	stream->at = stream->end = stream->buffer;
	return stream;
}

static ssize_t read_file(struct stream *stream, uint8_t *to, size_t bytes)
{
	struct file_stream *file = (struct file_stream *)stream;
	ssize_t got = TEMP_FAILURE_RETRY(read(file->fd, to, bytes));

	if (got < 0)
		stream->error = strerrordesc_np(errno);
	else
		*file->read_bytes += (uint64_t)got;
	return got;
}

static void close_file(struct stream *stream)
{
	close(((struct file_stream *)stream)->fd);
}

struct stream *stream_open(int fd, uint64_t *read_bytes)
{
	struct file_stream *file = stream_create(sizeof(*file), NULL, read_file);

	if (!file) {
		close(fd);
		return NULL;
	}
	file->stream.close = close_file;
	file->fd = fd;
	file->read_bytes = read_bytes;
	return &file->stream;
}

void stream_close(struct stream *stream)
{
	while (stream) {
		struct stream *below = stream->below;

		if (stream->close)
			stream->close(stream);
		free(stream);
		stream = below;
	}
}

size_t stream_peek(struct stream *stream, size_t bytes)
{
	size_t held = (size_t)(stream->end - stream->at);

	if (held >= bytes || stream->ended)
		return held;
	if (stream->at != stream->buffer)
		stream->at = memmove(stream->buffer, stream->at, held);
	while (held < bytes && !stream->ended) {
		ssize_t got = stream->read(stream, stream->at + held, STREAM_BUFFER_BYTES - held);

		stream->ended = got <= 0;
		held += (size_t)MAX(got, 0);
	}
	stream->end = stream->at + held;
	if (stream->ended && stream->below && stream->below->error)
		stream->error = stream->below->error;
	return held;
}

size_t stream_read(struct stream *stream, void *to, size_t bytes)
{
	size_t done = 0, held;

	while (done < bytes && (held = stream_peek(stream, 1))) {
		held = MIN(held, bytes - done);
		memcpy((uint8_t *)to + done, stream->at, held);
		stream->at += held;
		done += held;
	}
	return done;
}
