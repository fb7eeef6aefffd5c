/*
 * One line on standard error that tells how far a long job has come. Nothing is written unless
 * standard error is a terminal, nor during a job's first moments, so scripts and quick jobs see
 * none of it.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct progress {
	const char *label; /* the caller's, until progress_end() */
	uint64_t total;
	uint64_t start_ms;
	uint64_t next_ms;
	bool enabled;
	bool drawn;
};

/* `total` is in any unit, or 0 if it is not known: then there is no bar. */
void progress_begin(struct progress *progress, const char *label, uint64_t total);
/* Whether it is time to draw again. It takes a few nanoseconds, so ask for every record. */
bool progress_due(const struct progress *progress);
/* Draws the line, with a detail such as "1200 requests" at its end. */
void progress_draw(struct progress *progress, uint64_t done, const char *format, ...)
	__attribute__((format(printf, 3, 4)));
/* Wipes the line. Call it before printing anything else; drawing may go on afterwards. */
void progress_end(struct progress *progress);
