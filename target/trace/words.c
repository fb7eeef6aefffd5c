/* Binary key lists: big-endian 32-bit numbers, and nothing else. */
#include <endian.h>
#include <errno.h>
#include <string.h>

#include "cache/list.h"
#include "target/trace/source.h"

enum { DETECT_WORDS = 1024 };

static uint32_t word_at(const uint8_t *at)
{
	uint32_t word;

	memcpy(&word, at, sizeof(word));
	return be32toh(word);
}

static bool is_text(uint32_t code)
{
	return code == '\t' || code == '\n' || code == '\r' || (code >= ' ' && code < 0x7f);
}

/* There is no magic. Keys are mostly small and not 0, and do not spell wide text. */
bool words_detect(struct stream *stream)
{
	size_t held = stream_peek(stream, DETECT_WORDS * sizeof(uint32_t) + 1);
	size_t count = MIN(held / sizeof(uint32_t), DETECT_WORDS), small = 0, text = 0;

	if (stream->ended && held % sizeof(uint32_t))
		return false;
	for (size_t i = 0; i < count; i++) {
		uint32_t word = word_at(stream->at + i * sizeof(word));

		small += word && word >> 24 < '\t';
		text += is_text(word & 0xffff) && is_text(word >> 16);
	}
	return count && 10 * small >= 9 * count && 2 * text < count &&
	       word_at(stream->at) != 0xfeff;
}

static int next_word(struct source *source)
{
	struct stream *stream = source->stream;
	size_t held = stream_peek(stream, sizeof(uint32_t));

	if (held >= sizeof(uint32_t)) {
		source->record.offset_bytes = (uint64_t)word_at(stream->at) * TRACE_BLOCK_BYTES;
		stream->at += sizeof(uint32_t);
		return 1;
	}
	if (!held || stream->error)
		return source_end(source, 0);
	source->catalog->totals.skipped_lines++;
	return source_report(source, source->catalog->options.skip_bad ? 0 : -EINVAL, 0,
			     "ends in the middle of a 4-byte key");
}

int words_open(struct source *source)
{
	struct trace_device *device = source_device(source, source->name);

	if (!device)
		return -EINVAL;
	device->keyed = true;
	device->has_time = false;
	source->format = TRACE_FORMAT_KEYS_BE32;
	source->next = next_word;
	source->record = (struct trace_record){ .op = TRACE_READ,
						.device = device,
						.initiator = "",
						.length_bytes = TRACE_BLOCK_BYTES };
	return 0;
}
