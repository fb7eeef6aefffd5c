/* The hashes of evicted contents, oldest first. They live in the arena, so they count as metadata.
 */
#pragma once

#include "cache/table.h"

struct ghosts {
	struct array nodes;
	struct table table;
	uint32_t oldest, blank; /* the list ends in a blank node */
	uint32_t first_free;
};

bool ghosts_init(struct ghosts *ghosts, struct arena *arena);
void ghosts_destroy(struct ghosts *ghosts);

void ghosts_add(struct ghosts *ghosts, uint32_t hash);
/* Removes the hash, and returns whether it was there. */
bool ghosts_take(struct ghosts *ghosts, uint32_t hash);
/* Drops the oldest beyond `most`, a few a call. */
void ghosts_trim(struct ghosts *ghosts, uint32_t most);
/* Drops all, and gives their memory back. */
void ghosts_clear(struct ghosts *ghosts);

static inline uint32_t ghosts_count(const struct ghosts *ghosts)
{
	return ghosts->table.count;
}
