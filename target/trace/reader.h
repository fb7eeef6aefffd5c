/*
 * Reads traces of every known format as one stream of records: files, folders at any depth, or
 * "-" for standard input; plain, gzip, zstd or tar. Memory does not grow with their length.
 *
 * Files that start on the same device follow each other. The rest are merged by time, which
 * for dejad's own files is exactly the daemon's order. A pipe can be read only once, so a
 * caller should make one pass.
 */
#pragma once

#include <stdio.h>

#include "target/trace/record.h"

/* X(constant, name) */
#define TRACE_FORMATS(X)                             \
	X(TRACE_FORMAT_DEJA, "deja")                 \
	X(TRACE_FORMAT_FIU, "fiu")                   \
	X(TRACE_FORMAT_MSR, "msr")                   \
	X(TRACE_FORMAT_CLOUDPHYSICS, "cloudphysics") \
	X(TRACE_FORMAT_BLKPARSE, "blkparse")         \
	X(TRACE_FORMAT_SECTORS, "sectors")           \
	X(TRACE_FORMAT_KEYS, "keys")                 \
	X(TRACE_FORMAT_KEYS_BE32, "keys-be32")

enum trace_format { TRACE_FORMAT_DETECT, TRACE_FORMATS(TRACE_CONSTANT) TRACE_FORMAT_COUNT };

struct trace_options {
	enum trace_format format;
	bool skip_bad;	/* count bad lines and damaged chunks, and go on */
	bool want_data; /* fill in `data`, at the cost of a temporary file */
	/* Gets each warning, and the error that ends reading: one line, safe to print. Or NULL. */
	void (*report)(void *context, const char *message);
	void *context;
};

struct trace_totals {
	uint64_t records;
	uint64_t skipped_lines;
	uint64_t lost_records; /* that dejad could not write */
	uint64_t read_bytes;   /* of the files as stored, for showing progress */
	uint64_t input_bytes;  /* 0 if there is a pipe among them */
	uint32_t files;
	uint32_t devices;
	unsigned formats; /* 1 << format, for each one met */
};

struct trace_reader;

/* NULL on failure, which was reported. */
struct trace_reader *trace_open(char *const *paths, size_t count,
				const struct trace_options *options);
void trace_close(struct trace_reader *reader);

/* 1 and a record, valid until the next call; 0 at the end; or a negative errno, reported. */
int trace_next(struct trace_reader *reader, const struct trace_record **record);

const struct trace_totals *trace_totals(const struct trace_reader *reader);
const struct trace_device *trace_device(const struct trace_reader *reader, uint32_t index);

const char *trace_format_name(enum trace_format format);
/* An unnamed file in $TMPDIR or /var/tmp, for what is too long for memory. Sets errno. */
FILE *trace_temporary_file(void);
