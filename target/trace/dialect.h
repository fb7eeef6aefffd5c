/* Inside the reader: the text formats. Each turns the fields of one line into a record. */
#pragma once

#include "target/trace/map.h"
#include "target/trace/reader.h"

enum {
	LINE_MAX_BYTES = 128 << 10,
	LINE_MAX_FIELDS = 32,
	LINE_MAX_DIGESTS = LINE_MAX_BYTES / 32,
	DIALECT_MAX_COLUMNS = 9,
};

enum line_kind { LINE_BAD, LINE_BLANK, LINE_HEADER, LINE_NOTE, LINE_RECORD };

struct line {
	char *fields[LINE_MAX_FIELDS];
	unsigned count;

	/* Set by the dialect, in a record that starts out empty. */
	struct trace_record *record;
	const char *device[2]; /* the parts of its name; none if the format names no device */
	bool flush_first;
	uint64_t key;	   /* of a key list; in blkparse, the device's number */
	char action;	   /* blkparse */
	uint64_t remapped; /* blkparse: the sector that a remap came from */
	char cause[200];   /* with LINE_BAD */
	struct trace_digest digests[LINE_MAX_DIGESTS];
};

struct dialect {
	enum trace_format format;
	bool delimited;	       /* by commas, semicolons or tabs; otherwise by white space */
	char device_separator; /* between the parts of a device's name */
	const char *columns[DIALECT_MAX_COLUMNS + 1]; /* as a header would name them */
	enum line_kind (*parse)(struct line *line);
};

extern const struct dialect dialect_fiu, dialect_msr, dialect_cloudphysics, dialect_blkparse,
	dialect_sectors, dialect_keys;

/* Cuts the text into `fields`, in place. */
void line_split(struct line *line, char *text, bool delimited);
/* Makes one text again of fields that white space had parted. */
char *line_join(struct line *line, unsigned first, unsigned last);

/* These set `cause` when they fail. `what` names the field for the user. */
enum line_kind line_bad(struct line *line, const char *format, ...)
	__attribute__((format(printf, 2, 3)));
bool line_count(struct line *line, unsigned least, unsigned most, const char *layout);
bool line_number(struct line *line, const char *text, const char *what, uint64_t *number);
/* A decimal, maybe with a fraction, of units that are `unit_ns` long: a power of ten. */
bool line_time(struct line *line, const char *text, uint64_t unit_ns, uint64_t *time_ns);
/* R, W, Read or Write, in any case. */
bool line_direction(struct line *line, const char *text);
/* Sets the range of the record, whose operation is set, from counts of the given units. */
bool line_range(struct line *line, const char *offset, uint32_t offset_unit_bytes,
		const char *length, uint32_t length_unit_bytes);

/* blkparse shows a request under many actions. This picks one for each device. */
struct blkparse_filter {
	struct map devices;
};

/* 1 if the line's record counts, 0 if not, or -ENOMEM. `ahead`: it will be shown again. */
int blkparse_counts(struct blkparse_filter *filter, const struct line *line, bool ahead);

/* FIU's digest for a unit of 512 or 4096 bytes, which for zeros is not the zero digest. */
struct trace_digest fiu_digest(struct trace_digest digest, uint32_t unit_bytes);
