/* The requests that change a volume. */
#pragma once

#include "cache/request.h"

/* Decides how a write will reach the store, and returns its first step. */
request_step *write_plan(struct cache_request *request);
/* That step, in a volume that has no map. */
request_step *write_first_step(const struct cache_request *request);

/* The first steps of CACHE_DISCARD and CACHE_FORGET. */
void discard_begin(struct cache_request *request);
void forget_begin(struct cache_request *request);
