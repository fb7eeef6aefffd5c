/* Brings blocks into requests, from the cache or the store. */
#pragma once

#include "cache/address.h"
#include "cache/request.h"

/* The first step of a read or a prefetch. */
void read_begin(struct cache_request *request);
/* Holds the contents of the next slice's blocks, or just the `wanted` ones, by request_await(). */
void read_slice(struct cache_request *request,
		bool (*wanted)(const struct cache_request *request, uint64_t block));
/* Gives the request a block that is cached. */
void read_take_cached(struct cache_request *request, uint64_t block, struct address *address);
/* Loads the `count` blocks that are PENDING_STORE, from `first` up to the cursor. */
void read_from_store(struct cache_request *request, uint64_t first, uint32_t count);
/* Publishes the blank contents that have been filled for these blocks, unless that failed. */
void read_loaded(struct cache_request *request, uint64_t first, uint64_t end, int error);
/* Has the base load the blocks that are PENDING_BASE. Each run counts as a transfer. */
void read_from_base(struct cache_request *request, uint64_t first, uint64_t end);

/* Loads what is likely to follow a read that has just continued the stream. */
void read_ahead(struct cache_volume *volume, struct stream *stream);
/* False if too much is being read ahead already. */
bool read_ahead_range(struct cache_volume *volume, uint64_t first, uint64_t end);
