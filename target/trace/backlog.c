#include "target/trace/backlog.h"

enum {
	BATCH_BYTES = 1 << 20,
	MAX_HELD_BYTES = 128 << 20,
	IDLE_BYTES = 36 << 20,
	FLUSH_MS = 200,
	MAX_WAIT_NS = 500000000,
};

static void seal(struct backlog *backlog)
{
	struct batch *batch = backlog->filling;

	if (!batch)
		return;
	batch->sealed_ns = loop_now_ns(backlog->loop);
	list_append(&backlog->sealed, &batch->link);
	backlog->filling = NULL;
}

static void give(struct backlog *backlog, bool all)
{
	list_for_each(link, &backlog->sealed) {
		struct batch *batch = container_of(link, struct batch, link);

		/* A peer that does not take its reply must not cost others their records. */
		if (batch->open_count && !all && backlog->held_bytes < MAX_HELD_BYTES / 2 &&
		    loop_now_ns(backlog->loop) - batch->sealed_ns < MAX_WAIT_NS)
			return;
		list_remove(link);
		backlog->given_count = batch->number;
		writer_give(&backlog->writer, batch);
	}
}

void backlog_pass_on(struct backlog *backlog)
{
	give(backlog, false);
}

void backlog_give_all(struct backlog *backlog)
{
	seal(backlog);
	give(backlog, true);
}

static void recycle(struct backlog *backlog)
{
	for (struct batch *batch; (batch = writer_take(&backlog->writer));) {
		backlog->held_bytes -= batch->size_bytes;
		pool_put(&backlog->pool, batch, batch->size_bytes);
	}
}

static void flush(struct loop_timer *timer)
{
	struct backlog *backlog = container_of(timer, struct backlog, timer);

	seal(backlog);
	backlog_pass_on(backlog);
	recycle(backlog);
	if (backlog->held_bytes)
		loop_timer_start(backlog->loop, timer, FLUSH_MS);
	else
		pool_trim(&backlog->pool);
}

void backlog_init(struct backlog *backlog, struct loop *loop)
{
	*backlog = (struct backlog){ .loop = loop,
				     .pool.idle_limit_bytes = IDLE_BYTES,
				     .timer.fire = flush };
	writer_init(&backlog->writer);
	list_init(&backlog->sealed);
	list_init(&backlog->timer.link);
}

bool backlog_make_room(struct backlog *backlog, size_t bytes)
{
	/* A large entry gets a batch of its own size, or it would leave much of one empty. */
	size_t size_bytes = bytes > BATCH_BYTES / 4 ? sizeof(struct batch) + bytes : BATCH_BYTES;
	struct batch *batch;

	if (backlog_has_room(backlog, bytes))
		return true;
	seal(backlog);
	backlog_pass_on(backlog);
	recycle(backlog);
	batch = backlog->held_bytes + size_bytes <= MAX_HELD_BYTES
			? pool_get(&backlog->pool, size_bytes)
			: NULL;
	if (!batch)
		return false;
	*batch = (struct batch){ .size_bytes = size_bytes, .number = ++backlog->batch_count };
	backlog->filling = batch;
	backlog->held_bytes += size_bytes;
	if (list_empty(&backlog->timer.link))
		loop_timer_start(backlog->loop, &backlog->timer, FLUSH_MS);
	return true;
}

bool backlog_finish(struct backlog *backlog, bool started)
{
	loop_timer_stop(&backlog->timer);
	if (started && !writer_stop(&backlog->writer))
		return false;
	recycle(backlog);
	pool_trim(&backlog->pool);
	return true;
}
