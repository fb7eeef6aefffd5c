/*
 * Inside the recorder: the batches between the loop and the writer, in bounded memory.
 *
 * An entry takes its place when its request takes effect, but its status and bus traffic are known
 * only once the reply has been sent. So a full batch waits a little for its open entries.
 */
#pragma once

#include "cache/pool.h"
#include "target/loop.h"
#include "target/trace/writer.h"

struct backlog {
	struct loop *loop;
	struct writer writer;
	struct batch *filling; /* or NULL */
	struct list sealed;
	uint64_t batch_count; /* made so far; they are numbered from 1 */
	uint64_t given_count; /* batches up to this number are the writer's */
	size_t held_bytes;
	struct pool pool;
	struct loop_timer timer;
};

void backlog_init(struct backlog *backlog, struct loop *loop);
/* Stops the writer, if it was started. Returns as writer_stop() does. */
bool backlog_finish(struct backlog *backlog, bool started);
/* Gives the writer all there is, open entries too. */
void backlog_give_all(struct backlog *backlog);

/* Sees to it that `filling` has so much room. False if the writer is too far behind. */
bool backlog_make_room(struct backlog *backlog, size_t bytes);
/* Gives the writer the sealed batches that wait no longer. */
void backlog_pass_on(struct backlog *backlog);

static inline bool backlog_has_room(const struct backlog *backlog, size_t bytes)
{
	const struct batch *batch = backlog->filling;

	return batch && sizeof(*batch) + batch->used_bytes + bytes <= batch->size_bytes;
}
