/* Follows a few runs of sequential requests in a volume. Zero it to begin. */
#pragma once

#include <stdint.h>

enum { STREAMS = 4 };

struct stream {
	uint64_t first, end; /* blocks */
	uint64_t ahead_end;
	uint64_t last_use;
};

struct streams {
	struct stream streams[STREAMS];
	uint64_t uses;
};

/* The run that the request continues, or else begins. */
static inline struct stream *streams_follow(struct streams *set, uint64_t first, uint64_t end)
{
	struct stream *stalest = set->streams;

	set->uses++;
	for (struct stream *stream = set->streams; stream < set->streams + STREAMS; stream++) {
		/* Unaligned requests share a block with the one before. */
		if (stream->last_use && (first == stream->end || first + 1 == stream->end)) {
			stream->end = end;
			stream->last_use = set->uses;
			return stream;
		}
		if (stream->last_use < stalest->last_use)
			stalest = stream;
	}
	*stalest = (struct stream){ .first = first, .end = end, .last_use = set->uses };
	return stalest;
}
