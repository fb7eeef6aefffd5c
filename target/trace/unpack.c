/* The layers of a stream: compression, archives and wide text. */
#include <errno.h>
#include <iconv.h>
#include <stdlib.h>
#include <string.h>
#include <tar.h>
#include <zlib.h>
#include <zstd.h>

#include "cache/list.h"
#include "conf/text.h"
#include "target/trace/stream.h"

#define GZIP_MAGIC "\x1f\x8b"

enum { MAX_LAYERS = 4, GZIP_WINDOW_BITS = 16 + MAX_WBITS };

struct tar_header {
	char name[100], mode[8], user[8], group[8], size[12], time[12], checksum[8], type;
	char link[100], magic[6], rest[249];
};

struct layer {
	struct stream stream;
	bool inside; /* a compressed frame, or an archive's member, has begun and not ended */
	union {
		z_stream gzip;
		ZSTD_DCtx *zstd;
		iconv_t converter;
		struct {
			uint64_t left_bytes, skip_bytes;
		} tar;
	};
};

static ssize_t fail(struct stream *stream, const char *error)
{
	stream->error = error;
	return -1;
}

static bool starts_with(struct stream *stream, const char *magic)
{
	return stream_peek(stream, strlen(magic)) >= strlen(magic) &&
	       !memcmp(stream->at, magic, strlen(magic));
}

static ssize_t read_gzip(struct stream *stream, uint8_t *to, size_t bytes)
{
	struct layer *layer = (struct layer *)stream;
	struct stream *below = stream->below;
	z_stream *gzip = &layer->gzip;

	gzip->next_out = to;
	gzip->avail_out = (uInt)bytes;
	while (gzip->next_out == to) {
		int result;

		if (!layer->inside) {
			if (!stream_peek(below, 1) || !*below->at)
				return 0;
			inflateReset(gzip);
		}
		gzip->avail_in = (uInt)stream_peek(below, 1);
		gzip->next_in = below->at;
		result = inflate(gzip, Z_NO_FLUSH);
		below->at = gzip->next_in;
		if (result == Z_BUF_ERROR)
			return fail(stream, "the gzip data is cut off");
		if (result != Z_OK && result != Z_STREAM_END)
			return fail(stream, "the gzip data is damaged");
		layer->inside = result == Z_OK;
	}
	return gzip->next_out - to;
}

static void close_gzip(struct stream *stream)
{
	inflateEnd(&((struct layer *)stream)->gzip);
}

static ssize_t read_zstd(struct stream *stream, uint8_t *to, size_t bytes)
{
	struct layer *layer = (struct layer *)stream;
	struct stream *below = stream->below;
	ZSTD_outBuffer out = { to, bytes, 0 };

	while (!out.pos) {
		ZSTD_inBuffer in = { .size = stream_peek(below, 1) };
		size_t result;

		if (!in.size && !layer->inside)
			return 0;
		in.src = below->at;
		result = ZSTD_decompressStream(layer->zstd, &out, &in);
		below->at += in.pos;
		if (ZSTD_isError(result))
			return fail(stream,
				    "the zstd data is damaged, or needs a window over 128 MiB");
		layer->inside = result != 0;
		if (!in.size && !out.pos && layer->inside)
			return fail(stream, "the zstd data is cut off");
	}
	return (ssize_t)out.pos;
}

static void close_zstd(struct stream *stream)
{
	ZSTD_freeDCtx(((struct layer *)stream)->zstd);
}

static bool is_zstd(struct stream *stream)
{
	uint32_t magic;

	if (stream_peek(stream, sizeof(magic)) < sizeof(magic))
		return false;
	memcpy(&magic, stream->at, sizeof(magic));
	return le32toh(magic) == ZSTD_MAGICNUMBER ||
	       (le32toh(magic) & ZSTD_MAGIC_SKIPPABLE_MASK) == ZSTD_MAGIC_SKIPPABLE_START;
}

static const struct tar_header *peek_tar_header(struct stream *stream)
{
	const struct tar_header *header;

	if (stream_peek(stream, sizeof(*header)) < sizeof(*header))
		return NULL;
	header = (const struct tar_header *)stream->at;
	return memcmp(header->magic, TMAGIC, strlen(TMAGIC)) ? NULL : header;
}

/* Octal; or, for 8 GiB and more, binary after a marker bit. */
static uint64_t member_bytes(const struct tar_header *header)
{
	char octal[sizeof(header->size) + 1] = "";
	uint64_t bytes = 0;

	if (!(header->size[0] & 0x80))
		return strtoull(memcpy(octal, header->size, sizeof(header->size)), NULL, 8);
	for (size_t i = 1; i < sizeof(header->size); i++)
		bytes = bytes << 8 | (uint8_t)header->size[i];
	return bytes;
}

static bool next_member(struct layer *layer)
{
	struct stream *below = layer->stream.below;
	const struct tar_header *header;
	uint64_t bytes;

	while (layer->tar.skip_bytes && (bytes = stream_peek(below, 1))) {
		bytes = MIN(bytes, layer->tar.skip_bytes);
		below->at += bytes;
		layer->tar.skip_bytes -= bytes;
	}
	header = peek_tar_header(below);
	if (!header)
		return false;
	bytes = member_bytes(header);
	layer->tar.skip_bytes = -bytes % sizeof(*header);
	if (header->type == REGTYPE || header->type == AREGTYPE)
		layer->tar.left_bytes = bytes;
	else
		layer->tar.skip_bytes += bytes;
	below->at += sizeof(*header);
	return true;
}

/* The members in turn, with a newline between them. Samples are often cut off, so that is fine. */
static ssize_t read_tar(struct stream *stream, uint8_t *to, size_t bytes)
{
	struct layer *layer = (struct layer *)stream;

	while (!layer->tar.left_bytes)
		if (!next_member(layer))
			return 0;
		else if (layer->inside) {
			layer->inside = false;
			*to = '\n';
			return 1;
		}
	bytes = stream_read(stream->below, to, MIN(bytes, layer->tar.left_bytes));
	layer->tar.left_bytes -= bytes;
	layer->inside = bytes && !layer->tar.left_bytes && to[bytes - 1] != '\n';
	return (ssize_t)bytes;
}

static struct layer *push(struct stream **stream,
			  ssize_t (*read)(struct stream *stream, uint8_t *to, size_t bytes),
			  void (*close)(struct stream *stream))
{
	struct layer *layer = stream_create(sizeof(*layer), *stream, read);

	if (layer) {
		layer->stream.close = close;
		*stream = &layer->stream;
	}
	return layer;
}

bool stream_unpack(struct stream **stream)
{
	for (unsigned depth = 0; depth < MAX_LAYERS; depth++) {
		struct layer *layer;

		if (starts_with(*stream, GZIP_MAGIC)) {
			layer = push(stream, read_gzip, close_gzip);
			if (!layer || inflateInit2(&layer->gzip, GZIP_WINDOW_BITS) != Z_OK)
				return false;
		} else if (is_zstd(*stream)) {
			layer = push(stream, read_zstd, close_zstd);
			if (!layer)
				return false;
			layer->zstd = ZSTD_createDCtx();
			if (!layer->zstd)
				return false;
		} else if (!peek_tar_header(*stream)) {
			break;
		} else if (!push(stream, read_tar, NULL)) {
			return false;
		}
	}
	return true;
}

static ssize_t read_wide(struct stream *stream, uint8_t *to, size_t bytes)
{
	struct stream *below = stream->below;
	size_t held = stream_peek(below, sizeof(uint32_t));
	char *from = (char *)below->at, *out = (char *)to;

	if (!held)
		return 0;
	iconv(((struct layer *)stream)->converter, &from, &held, &out, &bytes);
	below->at = (uint8_t *)from;
	if (out == (char *)to)
		return fail(stream, "the text is neither UTF-8 nor valid UTF-16; save it as UTF-8");
	return out - (char *)to;
}

static void close_wide(struct stream *stream)
{
	iconv_close(((struct layer *)stream)->converter);
}

bool stream_decode_text(struct stream **stream)
{
	size_t held = stream_peek(*stream, sizeof(uint32_t));
	const char *encoding = text_wide_encoding((*stream)->at, held);
	struct layer *layer;
	iconv_t converter;

	if (!encoding)
		return true;
	converter = iconv_open("UTF-8", encoding);
	if (converter == (iconv_t)-1)
		return false;
	layer = push(stream, read_wide, close_wide);
	if (!layer) {
		iconv_close(converter);
		return false;
	}
	layer->converter = converter;
	return true;
}
