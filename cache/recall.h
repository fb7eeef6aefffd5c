/* Reads of volumes that have a map: from cached content where the map allows, else as usual. */
#pragma once

#include "cache/request.h"

/* Finds the PENDING_STORE blocks of the slice that the request has just taken. Runs are transfers.
 */
void recall_pending(struct cache_request *request, uint64_t first);
/* Ends long waits for another's load, whose store may have stalled. */
void recall_tick(struct cache *cache);
