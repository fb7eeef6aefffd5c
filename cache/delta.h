/*
 * Contents kept as a patch against a reference, which is never a delta itself. A delta has a frame
 * only while it is held, so all other code sees whole blocks.
 */
#pragma once

#include "cache/content.h"

enum { MAX_PATCH_BYTES = 768 };

bool deltas_init(struct cache *cache);
void deltas_destroy(struct cache *cache);

/* The content must be held, and be neither a delta nor a reference. False if there is no room. */
bool delta_attach(struct cache *cache, uint32_t id, uint32_t reference, const uint8_t *patch,
		  size_t patch_bytes);
/* Its last hold has gone. content.h has the opposite, delta_expand(). */
void delta_collapse(struct cache *cache, uint32_t id);
/* Makes it no delta any more. That may free its reference. */
void delta_detach(struct cache *cache, uint32_t id);

/* The content itself, if it is no delta. */
uint32_t delta_reference(const struct cache *cache, uint32_t id);
uint32_t delta_dependants(const struct cache *cache, uint32_t id);

uint32_t deltas_count(const struct cache *cache);
uint32_t deltas_pages(const struct cache *cache);

static inline size_t delta_limit_bytes(const struct cache *cache)
{
	return MAX_PATCH_BYTES * cache->config.block_bytes / MAX_BLOCK_BYTES;
}
