/*
 * A store of changed sectors over a base that is only read. It keeps the promises of
 * cache/store.h, and after a power cut each sector that was not flushed is old or new.
 *
 * It makes no I/O call of its own, and has nothing in flight once its requests have completed.
 */
#pragma once

#include "cache/pool.h"
#include "target/store/overlay_map.h"

struct overlay {
	struct store store; /* to grow it, grow the file and then raise size_bytes */

	struct store *file, *base;
	struct overlay_map *map;
	struct pool pool;

	struct list waiting, batch; /* requests for the next commit, and in this one */
	struct list unsynced;	    /* pages */
	struct store_request sync;
	uint32_t pages_in_flight;
	uint32_t sync_failures;
	int sync_error; /* the latest */
	int page_error; /* of this commit */
	bool committing;
	bool behind;	 /* the file may lack bits that completed requests rely on */
	bool flush_owed; /* a sync has failed, and no flush has said so yet */

	struct list refused;
	struct store_request nudge;
};

/* `file` is all of the overlay's file, and `map` what that holds. All three must outlive it. */
void overlay_init(struct overlay *overlay, struct store *file, struct store *base,
		  struct overlay_map *map);
/* Takes a zeroed overlay too. The map is good only for overlay_map_destroy() afterwards. */
void overlay_destroy(struct overlay *overlay);
