/*
 * Replicas: a miss is read from whichever copy of its content is nearest the disk's head, and the
 * most-read content is copied into scratch areas while the disk is idle.
 *
 * What comes back is checked against the map's digest, so nothing here can cause a wrong read.
 */
#pragma once

#include "cache/cache.h"

#define CACHE_NOWHERE UINT64_MAX

/* One device, for all that rests on it. Zero it to begin. */
struct cache_spindle {
	uint64_t head_bytes; /* where the latest transfer ended */
	bool descending;
	uint64_t transfers; /* other than those of background work */
};

/* Where a store's bytes lie. */
struct cache_site {
	struct cache_spindle *spindle;
	/* A position on the spindle, or CACHE_NOWHERE. */
	uint64_t (*locate)(const struct cache_site *site, uint64_t offset_bytes);
	struct cache_scratch *scratch; /* NULL for none */
};

/* The owner fills in the first part, and zeroes the rest. */
struct cache_scratch {
	struct store *store; /* `areas` equal parts of whole blocks; each gets the same copies */
	struct cache_site site;
	unsigned areas;
	bool stopped; /* set it to have no further copy begin */

	struct cache_volume *volume, *owner;
	struct list link;
	uint64_t cursor, cursor_at_idle; /* blocks ever written to each area */
	uint64_t transfers_seen;
	uint32_t next_heat;
	unsigned threshold; /* of reads, for the pass under way; 0 for none */
	bool wanted, copying;
};

/*
 * After cache_attach_map(), and before any request. It must stay until CACHE_FORGET, or the
 * cache's end. False when out of memory.
 */
bool cache_attach_site(struct cache_volume *volume, struct cache_site *site);
