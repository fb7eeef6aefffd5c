/*
 * Keeps a volume's map true. An entry, if known, is the digest of what a read of the block returns.
 * It is consulted only for a block that is not cached, and so is durable in the store, and only by
 * a request that has the block to itself.
 */
#pragma once

#include "cache/address.h"
#include "cache/pager.h"

enum { MAP_CLAIMS = 1024 };

/* A content that is being loaded, so that reads of its other copies can wait for it. */
struct map_claim {
	uint64_t key;
	struct list *waiters;
};

/* Frees what cache_attach_map() has made. */
void maps_destroy(struct cache *cache);

/* The store was found to hold this. The block's page is pinned. */
void map_observe(struct cache_volume *volume, uint64_t block, const struct digest *digest);
/*
 * A write is giving the block this content. Returns `address`; or, if that is NULL and the block
 * is remembered to have this content already, a new clean one.
 */
struct address *map_write(struct cache_volume *volume, uint64_t block, uint32_t content,
			  struct address *address);
/* For a request that ends with pages pinned. */
void map_finish(struct cache_request *request);

/* First steps, in place of the usual ones. */
void map_write_begin(struct cache_request *request);
void map_discard_begin(struct cache_request *request);
/* Of an idle volume. It goes on with forget_begin(). */
void map_forget(struct cache_request *request);
/* The first steps of CACHE_SAVE_MAP and CACHE_LEARN. */
void map_save_begin(struct cache_request *request);
void learn_begin(struct cache_request *request);
