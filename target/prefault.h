/* Faults the cache's memory in on a worker thread, just ahead of its use. */
#pragma once

#include "cache/cache.h"
#include "target/loop.h"

/* Zero it to begin. The cache must outlive the job, so end only when it is not `busy`. */
struct prefault {
	struct loop_job job;
	bool busy;
	void *start;
	size_t bytes;
};

void prefault_run(struct prefault *prefault, struct loop *loop, struct cache *cache);
