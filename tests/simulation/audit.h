/* Looks inside a cache that has no unfinished request, and aborts if its books do not balance. */
#pragma once

#include "cache/cache.h"

/* `reads` are the completed requests that have not been released. */
void audit_cache(const struct cache *cache, const struct cache_request *const *reads, size_t count);
