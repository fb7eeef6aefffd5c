/* Selective duplication: while its disk is idle, a volume's most-read runs are copied to scratch.
 */
#pragma once

#include "cache/directory.h"

/* False when out of memory. */
bool duplicate_attach(struct cache_volume *owner, struct cache_scratch *scratch);
void duplicate_detach(struct cache_scratch *scratch);

/* A run that begins with this content has cost a seek. */
void duplicate_heard(struct cache_volume *volume, uint64_t first, uint64_t end,
		     const struct digest *digest);

/* These are as those of cache.h, for a cache that has a directory. */
bool duplicate_run(struct cache *cache);
bool duplicate_wants_tick(const struct cache *cache);
void duplicate_tick(struct cache *cache);

static inline uint64_t scratch_area_blocks(const struct cache_scratch *scratch)
{
	return volume_blocks(scratch->volume) / scratch->areas;
}

/* Each area is a ring. Whether it has yet to come round to the hint's block. */
static inline bool scratch_holds(const struct cache_scratch *scratch, struct hint hint)
{
	return (hint.lap + UINT64_C(1)) * scratch_area_blocks(scratch) + key_block(hint.address) >=
	       scratch->cursor;
}
