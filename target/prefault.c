#include "target/prefault.h"

#include <sys/mman.h>

/* It changes no byte, so the loop may use the memory meanwhile. If it fails, the loop faults. */
static void populate(struct loop_job *job)
{
	const struct prefault *prefault = container_of(job, struct prefault, job);

	madvise(prefault->start, prefault->bytes, MADV_POPULATE_WRITE);
}

static void populated(struct loop_job *job)
{
	container_of(job, struct prefault, job)->busy = false;
}

void prefault_run(struct prefault *prefault, struct loop *loop, struct cache *cache)
{
	if (prefault->busy)
		return;
	prefault->start = cache_memory_ahead(cache, &prefault->bytes);
	if (!prefault->start)
		return;
	prefault->busy = true;
	prefault->job = (struct loop_job){ .work = populate, .done = populated };
	loop_offload(loop, &prefault->job);
}
