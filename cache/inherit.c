/*
 * An overlay misses on its base's blocks through a request of the base, which fills in the entries
 * of the request that asked. So the base orders these, and overlays that miss together share a
 * load.
 */
#include <errno.h>

#include "cache/read.h"

static void loan_done(struct cache_request *loan)
{
	struct cache_request *asker = loan->asker;

	request_fail(asker, loan->error);
	pool_put(&asker->volume->cache->pool, loan, sizeof(*loan));
	request_transferred(asker);
}

static void borrow(struct cache_request *asker, uint64_t first, uint64_t end)
{
	struct cache_request *loan = pool_get(&asker->volume->cache->pool, sizeof(*loan));

	if (!loan) {
		request_fail(asker, -ENOMEM);
		return;
	}
	*loan = (struct cache_request){ .op = CACHE_PREFETCH, .done = loan_done };
	request_init(loan, asker->volume->config.base, first, end, RANGE_CACHE);
	loan->asker = asker;
	loan->blocks = request_block(asker, first);
	asker->transfers++;
	request_enqueue(loan, read_begin);
}

void read_from_base(struct cache_request *request, uint64_t first, uint64_t end)
{
	for (uint64_t stop; (stop = request_take_run(request, PENDING_BASE, &first, end)) > first;
	     first = stop)
		borrow(request, first, stop);
}
