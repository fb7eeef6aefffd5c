/* Inside the reader: one open file of some format, and what all the files share. */
#pragma once

#include "target/trace/map.h"
#include "target/trace/reader.h"
#include "target/trace/stream.h"

enum { SOURCE_PROBE_BYTES = 192 << 10 };

struct catalog {
	struct trace_options options;
	struct trace_totals totals;
	bool probing; /* this file will be read again, and can warn then */
	struct trace_device **devices;
	struct map devices_by_name;
};

struct source {
	struct catalog *catalog;
	const char *path;
	const char *name; /* for a format that names no device */
	bool in_folder;	  /* it was found, not named, so it may be no trace */
	struct stream *stream;
	enum trace_format format;

	/* Set by the format when it is opened. `next` returns as trace_next() does. */
	int (*next)(struct source *source);
	void (*close)(void *state);
	void *state;

	struct trace_record record;
	uint64_t order_ns; /* when the record took effect, on the file's clock */
};

/*
 * Each looks at the stream, if the format is yet to be detected, and takes the source over.
 * -ENOEXEC if it is of another format, which is not reported.
 */
int decoder_open(struct source *source);
int lines_open(struct source *source);
int words_open(struct source *source);
/* Whether the stream looks like binary keys, and so is not wide text. */
bool words_detect(struct stream *stream);

/* Finds or adds it. NULL on failure, which was reported. */
struct trace_device *source_device(struct source *source, const char *name);
void catalog_clear(struct catalog *catalog);

/* Reports "PATH:LINE: MESSAGE", with no line if that is 0. `error` is 0 for a warning. */
int source_report(const struct source *source, int error, uint64_t line, const char *format, ...)
	__attribute__((format(printf, 4, 5)));
int source_no_memory(const struct source *source);
/* The result of `next` once the stream has ended: 0, or its error. */
int source_end(const struct source *source, uint64_t line);
