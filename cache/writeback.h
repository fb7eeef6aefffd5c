/* Stores dirty blocks: when there are many, when they grow old, and when a request waits for it. */
#pragma once

#include "cache/address.h"
#include "cache/request.h"

/* For a volume that is new, or idle and empty. */
void writeback_reset(struct cache_volume *volume);
/* Does a slice of what is due. */
void writeback_run(struct cache_volume *volume);
void writeback_tick(struct cache_volume *volume);

void writeback_mark_dirty(struct cache_volume *volume, struct address *address);
/* The store may no longer hold this block: forget it, or store it again if it is owed. */
void writeback_distrust(struct cache_volume *volume, struct address *address);
/* Whether further writes must go straight to the store. */
bool writeback_full(const struct cache_volume *volume);
/* Blocks that seemed stored are dirty again, and those who wait must wait for them too. */
void writeback_extend_waits(struct cache_volume *volume);

/* Goes on once the store has every block that is dirty now, or has refused some. */
void writeback_drain(struct cache_request *request, request_step *next);

/* The first steps of a flush, and of an extent query. */
void flush_begin(struct cache_request *request);
void extent_begin(struct cache_request *request);
