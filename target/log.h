/*
 * The log: one plain line to stderr for each call. Control characters and bytes that are not
 * UTF-8 come out as \xNN, so text from an initiator can forge no line and drive no terminal.
 */
#pragma once

#include <stdint.h>

enum {
	LOG_LINE_BYTES = 2048, /* longer messages are cut */
	LOG_BURST_LINES = 10,
	LOG_WINDOW_MS = 10000,
};

/* Lets LOG_BURST_LINES through in each LOG_WINDOW_MS. Zero it once; one for each kind of event. */
struct log_limit {
	uint64_t window_end_ms;
	uint64_t suppressed;
	unsigned lines;
};

/* The format takes no final newline. */
void log_line(const char *format, ...) __attribute__((format(printf, 1, 2)));
/*
 * For the running loop: it also leaves a line out if nobody reads the log, rather than block.
 * The first line after a suppressed stretch says how many were left out.
 */
void log_limited(struct log_limit *limit, const char *format, ...)
	__attribute__((format(printf, 2, 3)));
