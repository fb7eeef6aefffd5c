/* A killed process's ring keeps its locks and ports for a moment, so start-up waits for them. */
#pragma once

#include <stdbool.h>
#include <unistd.h>

enum { PATIENCE_MS = 3000, PATIENCE_NAP_MS = 10 };

/* Sleeps a little and returns true, until `*left_ms` is spent. */
static inline bool patience_wait(unsigned *left_ms)
{
	if (*left_ms < PATIENCE_NAP_MS)
		return false;
	*left_ms -= PATIENCE_NAP_MS;
	usleep(PATIENCE_NAP_MS * 1000);
	return true;
}
