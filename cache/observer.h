/* How a tier that is included in the cache follows it. The calls must not enter the cache. */
#pragma once

#include "cache/cache.h"

struct cache_event {
	struct cache_request *request; /* NULL for `forget` */
	uint64_t block;
	uint64_t address;     /* a name for it: overlays that share a base's block share this */
	uint16_t *history;    /* the observer's own, 0 at first, kept while the address is cached */
	uint32_t content;     /* what the address holds from now on; 0 for `forget` */
	uint32_t old_content; /* what it held; 0 if it was not cached, and for `read` */
	bool orphans;	      /* no address holds `old_content` any more */
	enum cache_outcome outcome;
};

struct cache_observer {
	/* To serve the block itself, it sets `content` and `outcome`. */
	void (*read)(struct cache_observer *observer, struct cache_event *event);
	void (*write)(struct cache_observer *observer, const struct cache_event *event);
	/* The address leaves the cache: by eviction, or because its bytes `changed`. */
	void (*forget)(struct cache_observer *observer, const struct cache_event *event,
		       bool changed);
};

void cache_set_observer(struct cache_volume *volume, struct cache_observer *observer);
