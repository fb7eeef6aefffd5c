/*
 * Remembered maps: each address of a volume keeps its content's SHA-256 past eviction.
 *
 * An entry is believed without comparing bytes. While a map is attached the cache keeps it true;
 * between runs that is the owner's duty, for which `saved` and `generation` are the means.
 */
#pragma once

#include "cache/cache.h"

/* The start of a map's store is left to the owner. */
enum { CACHE_MAP_HEADER_BYTES = 4096 };

/* The owner fills in the first part. It must stay until CACHE_FORGET, or the volume's end. */
struct cache_map {
	struct store *store; /* a write that completes must be what later reads return */
	/* Pages of any other generation are blank. The cache counts it up to drop the map. */
	uint64_t generation;
	uint64_t stored_bytes; /* the store is not read past this; the cache raises it */
	void (*dropped)(struct cache_map *map, const char *cause); /* or NULL */

	/* Set by CACHE_SAVE_MAP and cleared by any change: the stored map is true, and durable. */
	bool saved;
	uint64_t changes;
};

/*
 * For a volume that is new, or has just completed CACHE_FORGET, which detaches the map. It needs
 * the content index. False when out of memory.
 */
bool cache_attach_map(struct cache_volume *volume, struct cache_map *map);
