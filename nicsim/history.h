/* What SLAP knows of a block: its read and write counts, and its last two accesses. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum history_state {
	HISTORY_NEW,
	HISTORY_READ,
	HISTORY_WRITE,
	HISTORY_READ_READ,
	HISTORY_READ_WRITE,
	HISTORY_WRITE_READ,
	HISTORY_WRITE_WRITE,
};

enum { HISTORY_COUNT_BITS = 6, HISTORY_MAX_COUNT = (1 << HISTORY_COUNT_BITS) - 1 };

struct history {
	unsigned reads, writes;
	enum history_state state;
};

static inline enum history_state history_next(enum history_state state, bool write)
{
	switch (state) {
	case HISTORY_NEW:
		return write ? HISTORY_WRITE : HISTORY_READ;
	case HISTORY_READ:
	case HISTORY_READ_READ:
	case HISTORY_WRITE_READ:
		return write ? HISTORY_READ_WRITE : HISTORY_READ_READ;
	default:
		return write ? HISTORY_WRITE_WRITE : HISTORY_WRITE_READ;
	}
}

/* Enters an access in the 16 bits that each address has for this, and returns the result. */
static inline struct history history_record(uint16_t *packed, bool write)
{
	struct history history = {
		.reads = *packed & HISTORY_MAX_COUNT,
		.writes = *packed >> HISTORY_COUNT_BITS & HISTORY_MAX_COUNT,
		.state = history_next(*packed >> 2 * HISTORY_COUNT_BITS, write),
	};
	unsigned *count = write ? &history.writes : &history.reads;
	unsigned *other = write ? &history.reads : &history.writes;

	/* Placement goes by the difference, so a full count takes from the other. */
	if (*count < HISTORY_MAX_COUNT)
		++*count;
	else if (*other)
		--*other;
	*packed = (uint16_t)(history.reads | history.writes << HISTORY_COUNT_BITS |
			     history.state << 2 * HISTORY_COUNT_BITS);
	return history;
}
