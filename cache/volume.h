/* A volume's life, and its turn at background work. */
#pragma once

#include "cache/request.h"

void volume_run(struct cache_volume *volume);
/* Gives up all that it owed its store. It must be idle. */
void volume_reset(struct cache_volume *volume);
/* The first step of CACHE_GROW. */
void grow_begin(struct cache_request *request);

static inline bool volume_idle_but_one(const struct cache_volume *volume)
{
	return volume->unfinished == 1 && !volume->sync.in_flight;
}
