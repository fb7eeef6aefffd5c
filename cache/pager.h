/*
 * Keeps the pages of all maps that are in use in arena frames, and the rest in their stores.
 * A pinned page stays in memory and has no transfer in flight.
 */
#pragma once

#include "cache/map_page.h"
#include "cache/request.h"

/* NULL when out of memory. */
struct pager *pager_create(struct cache *cache);
/* Takes NULL. */
void pager_destroy(struct pager *pager);
/* Does a slice of eviction. True if there is more to do. */
bool pager_run(struct cache *cache);

/* Pins the pages of these blocks, and goes on at once or later. It cannot fail. */
void pager_pin(struct cache_request *request, uint64_t first, uint64_t end, request_step *next);
void pager_unpin(struct cache_request *request);

/* These are for blocks whose pages are pinned. An entry lasts until the next change. */
const struct digest *pager_entry(struct cache_volume *volume, uint64_t block);
void pager_set(struct cache_volume *volume, uint64_t block, const struct digest *digest);
void pager_clear(struct cache_volume *volume, uint64_t first, uint64_t end);

/* Makes every entry of the volume's map unknown, at once. */
void pager_drop(struct cache_volume *volume, const char *cause);
/* Makes whole pages blank. No other request may want them meanwhile. */
void pager_erase(struct cache_request *request, uint64_t first_page, uint64_t end_page,
		 request_step *next);
/* Stores the volume's changed pages, and flushes the store. */
void pager_save(struct cache_request *request, request_step *next);
/* Lets go of all pages of an idle volume whose map has been detached. */
void pager_abandon(struct cache_request *request, request_step *next);

static inline uint32_t pager_page_blocks(const struct cache *cache)
{
	return map_page_entries(cache->config.block_bytes);
}
