/* Replica retrieval: reads a run of misses from the copy that is nearest the head. */
#pragma once

#include "cache/request.h"

/* Follows the head, after a transfer for a volume that has a site. */
void detour_moved(const struct cache_request *request, uint64_t first, uint64_t end);
/* Whether the request's blocks would cost a seek, not being part of a longer transfer. */
bool detour_would_seek(const struct cache_request *request);
/*
 * For a request whose map pages are pinned. If a replica of its PENDING_STORE blocks is nearer,
 * starts a transfer from that. Those that do not prove right stay pending.
 */
void detour_try(struct cache_request *request);
/* For a volume that is idle. */
void detour_detach(struct cache_volume *volume);
