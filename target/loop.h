/*
 * The event loop: one io_uring for sockets, files, timers and signals, run by one thread.
 * Callers embed the structures below in their own, and find those again with container_of().
 */
#pragma once

#include <liburing.h>
#include <stdbool.h>
#include <stdint.h>

#include "cache/list.h"

struct loop;

/* One submission. It must stay in place until `done` has run. */
struct loop_op {
	void (*done)(struct loop_op *op, int result);
};

/* Work for the end of this turn, so that many events lead to one system call. */
struct loop_task {
	void (*run)(struct loop_task *task);
	struct list link; /* list_init() it once; list_remove() cancels */
};

struct loop_timer {
	void (*fire)(struct loop_timer *timer);
	struct list link; /* list_init() it once; empty while the timer is not running */
	uint64_t due_ns;
};

/* A blocking call that io_uring has no form of. `work` runs on another thread, `done` here. */
struct loop_job {
	void (*work)(struct loop_job *job);
	void (*done)(struct loop_job *job);
	struct list link;
};

/* 0 or a negative errno. */
int loop_create(struct loop **created);
/* What the operator can do about an error from loop_create(). */
const char *loop_advice(int error);
/* Takes NULL. */
void loop_destroy(struct loop *loop);

/* Submits; waits for an event if `wait` and no task is due; runs completions, timers, tasks. */
void loop_turn(struct loop *loop, bool wait);
/* Monotonic time, read once a turn. */
uint64_t loop_now_ns(const struct loop *loop);
/* Where that time is kept, for layers that know no loop. */
const uint64_t *loop_clock_ns(const struct loop *loop);
/* The longest stretch of work between two looks for events. */
uint64_t loop_longest_turn_us(const struct loop *loop);

/* An entry to io_uring_prep_*(), submitted at the next turn. Never NULL. */
struct io_uring_sqe *loop_prepare(struct loop *loop, struct loop_op *op);
/* Submits now if a fair batch is prepared, so that a disk can work while the turn goes on. */
void loop_hurry(struct loop *loop);
/* Asks that `op` end early. Its `done` still runs. */
void loop_cancel(struct loop *loop, struct loop_op *op);

/* Does nothing if the task is already waiting. A task that defers itself runs next turn. */
void loop_defer(struct loop *loop, struct loop_task *task);
void loop_timer_start(struct loop *loop, struct loop_timer *timer, uint64_t after_ms);
void loop_timer_stop(struct loop_timer *timer);
void loop_offload(struct loop *loop, struct loop_job *job);
