/*
 * Runs requests as chains of steps. A step does a bounded amount of work, and ends by calling
 * another step, one of the request_*() calls that name the next, or request_finish().
 */
#pragma once

#include <errno.h>

#include "cache/core.h"

enum pending { PENDING_NONE, PENDING_STORE, PENDING_BASE };

typedef void request_step(struct cache_request *request);

/* Resets the cache's own part, to cover these blocks. With no `uses`, it waits for no one. */
void request_init(struct cache_request *request, struct cache_volume *volume, uint64_t first,
		  uint64_t end, unsigned uses);
/* Gives it an entry in `blocks` for each block. False if memory is short. */
bool request_reserve(struct cache_request *request);

/* Runs `step` once earlier requests for its blocks are done: at once, if it can. */
void request_start(struct cache_request *request, request_step *step);
/* The same, but never at once. */
void request_enqueue(struct cache_request *request, request_step *step);

/* Lets other work go first. */
void request_yield(struct cache_request *request, request_step *next);
/* Goes on when its transfers have ended. */
void request_await(struct cache_request *request, request_step *next);
/* Waits on `waiters` until request_wake(). */
void request_sleep(struct cache_request *request, struct list *waiters, request_step *next);
void request_wake(struct cache_request *request);
/* Runs its step now, unless another is running. */
void request_resume(struct cache_request *request);
/* One of its `transfers` has ended. */
void request_transferred(struct cache_request *request);

void request_finish(struct cache_request *request);

/* Linux reports a failed integrity check as EILSEQ, which here means that nothing was written. */
static inline int error_from_store(int error)
{
	return error == -EILSEQ ? -EIO : error;
}

/* The first error stands. */
static inline void request_fail(struct cache_request *request, int error)
{
	if (!request->error)
		request->error = error;
}

static inline struct cache_block *request_block(const struct cache_request *request, uint64_t block)
{
	return &request->blocks[block - request->range.first];
}

static inline bool request_is_read(const struct cache_request *request)
{
	return request->op == CACHE_READ && !(request->flags & CACHE_INTERNAL);
}

/* Moves the cursor over the next slice of blocks, and returns where that slice begins. */
static inline uint64_t request_advance(struct cache_request *request)
{
	uint64_t first = request->cursor;

	request->cursor = MIN(first + SLICE_BLOCKS, request->range.end);
	request->volume->cache->work += request->cursor - first;
	return first;
}

/* After a slice: `again` while blocks remain and nothing has failed, else `next` in due course. */
static inline void request_continue(struct cache_request *request, request_step *again,
				    request_step *next)
{
	if (request->cursor < request->range.end && !request->error) {
		request_yield(request, again);
	} else {
		request->cursor = request->range.first;
		request_await(request, next);
	}
}

/* Finds the next run of such blocks from `*first` on. Returns its end, and clears its marks. */
static inline uint64_t request_take_run(struct cache_request *request, enum pending pending,
					uint64_t *first, uint64_t limit)
{
	while (*first < limit && request_block(request, *first)->pending != pending)
		++*first;

	uint64_t end = *first;

	while (end < limit && request_block(request, end)->pending == pending)
		request_block(request, end++)->pending = PENDING_NONE;
	return end;
}

/* The bytes of a block that the request covers, as offsets into the block. */
struct span {
	size_t start, end;
};

static inline struct span request_span(const struct cache_request *request, uint64_t block)
{
	const struct cache *cache = request->volume->cache;
	uint64_t base = block << cache->block_shift;

	return (struct span){
		.start = MAX(request->offset_bytes, base) - base,
		.end = MIN(request->offset_bytes + request->length_bytes - base,
			   cache->config.block_bytes),
	};
}

static inline bool request_covers(const struct cache_request *request, uint64_t block)
{
	return request->offset_bytes <= volume_offset(request->volume, block) &&
	       request->offset_bytes + request->length_bytes >=
		       volume_offset(request->volume, block + 1);
}
