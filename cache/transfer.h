/* The store requests made for a cache request. Follow these calls with request_await(). */
#pragma once

#include "cache/request.h"

/* Told how each run of blocks has fared. An error is already in the request too. */
typedef void transfer_done(struct cache_request *request, uint64_t first, uint64_t end, int error);

/* For a request that looks only at its own error. */
transfer_done transfer_ignored;

/* Reads or writes the contents of the pending blocks in a slice, one transfer for each run. */
void transfer_pending(struct cache_request *request, enum store_op op, uint64_t first, uint64_t end,
		      transfer_done *done);
/* Discards or queries the request's own bytes. A query's answer is left in the request. */
void transfer_range(struct cache_request *request, enum store_op op);
