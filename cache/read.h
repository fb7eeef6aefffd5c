/* Brings blocks into requests, from the cache or the store. */
#pragma once

#include "cache/request.h"

/* The first step of a read or a prefetch. */
void read_begin(struct cache_request *request);
/* Holds the contents of up to a slice of blocks. They are there after request_await(). */
void read_blocks(struct cache_request *request, uint64_t first, uint64_t end);

/* Notes a read that is about to start, and loads what is likely to follow it. */
void read_ahead(struct cache_volume *volume, uint64_t first, uint64_t end);
