/*
 * Flushes of the store. Written blocks stay cached until one succeeds: after a failure the store
 * may have dropped them, and a later success would say nothing about that. So they are written
 * again.
 */
#pragma once

#include "cache/address.h"
#include "cache/request.h"

/* For a volume that is new, or idle and empty. */
void sync_reset(struct cache_volume *volume);
/* Does a slice of what is due. */
void sync_run(struct cache_volume *volume);

void sync_mark_written(struct cache_volume *volume, struct address *address);
/* Goes on once all that the store has completed is durable, or with an error. */
void sync_wait(struct cache_request *request, request_step *next);
/* Whether so much is held that each write must wait until it is durable. */
bool sync_crowded(const struct cache_volume *volume);

/* The request has failed, and may have left bytes in the store that can be read but not relied on.
 */
void sync_doubt(const struct cache_request *request);

/* Whether all that is read from the store is also durable there. */
static inline bool sync_trusts_store(const struct cache_volume *volume)
{
	return volume->sync.doubts == volume->sync.doubts_cleared && !volume->sync.distrusted;
}

static inline bool sync_failed_during(const struct cache_request *request)
{
	return request->sync_failures != request->volume->sync.failures;
}
