#include "target/loop.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "target/log.h"
#include "target/workers.h"

enum {
	SUBMISSION_ENTRIES = 1024,
	COMPLETION_ENTRIES = 8192, /* the kernel keeps any overflow */
	/* Started only as others block. Enough that what is stuck on one disk leaves some over. */
	KERNEL_WORKERS = 4096,
	HURRY_ENTRIES = 8,
	SHORTAGE_PAUSE_US = 1000,
	COMPLETIONS_NS = 1000000,
	NS_PER_MS = 1000000,
	NS_PER_S = 1000000000,
};

struct loop {
	struct io_uring ring;
	struct list tasks;
	struct list timers; /* the earliest first */
	uint64_t now_ns;
	uint64_t working_since_ns; /* 0 before the first turn */
	uint64_t longest_turn_ns;
	struct workers *workers;
	struct loop_op jobs_finished;
};

static uint64_t clock_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * NS_PER_S + (uint64_t)now.tv_nsec;
}

/* A kernel answers EINVAL to a flag that it does not know, so try the newest set first. */
static int open_ring(struct io_uring *ring)
{
	static const unsigned flag_sets[] = {
		IORING_SETUP_SUBMIT_ALL | IORING_SETUP_COOP_TASKRUN | IORING_SETUP_SINGLE_ISSUER |
			IORING_SETUP_DEFER_TASKRUN,
		IORING_SETUP_SUBMIT_ALL | IORING_SETUP_COOP_TASKRUN,
		0,
	};
	int error = -EINVAL;

	for (size_t i = 0; i < ARRAY_SIZE(flag_sets) && error == -EINVAL; i++) {
		struct io_uring_params params = {
			.flags = flag_sets[i] | IORING_SETUP_CQSIZE,
			.cq_entries = COMPLETION_ENTRIES,
		};

		error = io_uring_queue_init_params(SUBMISSION_ENTRIES, ring, &params);
	}
	if (error)
		return error;
	/* This call came with Linux 5.15, which has all else that we need. */
	error = io_uring_register_iowq_max_workers(ring, (unsigned[]){ KERNEL_WORKERS, 0 });
	if (error)
		io_uring_queue_exit(ring);
	return error;
}

static void watch_jobs(struct loop *loop)
{
	io_uring_prep_poll_add(loop_prepare(loop, &loop->jobs_finished), workers_fd(loop->workers),
			       POLLIN);
}

static void finish_jobs(struct loop_op *op, int result)
{
	struct loop *loop = container_of(op, struct loop, jobs_finished);

	(void)result;
	workers_finish(loop->workers);
	watch_jobs(loop);
}

int loop_create(struct loop **created)
{
	struct loop *loop = calloc(1, sizeof(*loop));
	int error = loop ? open_ring(&loop->ring) : -ENOMEM;

	if (error) {
		free(loop);
		return error;
	}
	list_init(&loop->tasks);
	list_init(&loop->timers);
	loop->now_ns = clock_ns();
	error = workers_create(&loop->workers);
	if (error) {
		loop_destroy(loop);
		return error;
	}
	loop->jobs_finished.done = finish_jobs;
	watch_jobs(loop);
	*created = loop;
	return 0;
}

const char *loop_advice(int error)
{
	switch (error) {
	case -EPERM:
	case -EACCES:
		return "io_uring is forbidden here. In a container, use a seccomp profile that allows io_uring_setup, io_uring_enter and io_uring_register (or --security-opt seccomp=unconfined); on a host, run `sysctl kernel.io_uring_disabled=0`";
	case -ENOSYS:
	case -EINVAL:
		return "it takes Linux 5.15 or later with io_uring, and in a container a seccomp profile that allows io_uring_setup, io_uring_enter and io_uring_register";
	case -ENOMEM:
		return "free some memory, or raise the limit on locked memory (ulimit -l)";
	default:
		return "check the limits on open files (ulimit -n) and threads (ulimit -u)";
	}
}

void loop_destroy(struct loop *loop)
{
	if (!loop)
		return;
	workers_destroy(loop->workers);
	io_uring_queue_exit(&loop->ring);
	free(loop);
}

const uint64_t *loop_clock_ns(const struct loop *loop)
{
	return &loop->now_ns;
}

uint64_t loop_now_ns(const struct loop *loop)
{
	return loop->now_ns;
}

uint64_t loop_longest_turn_us(const struct loop *loop)
{
	return loop->longest_turn_ns / 1000;
}

/* What the kernel did not take stays queued, so a passing shortage only needs a pause. */
static void check_entered(int result)
{
	if (result >= 0 || result == -EINTR || result == -ETIME || result == -EBUSY)
		return;
	if (result == -EAGAIN || result == -ENOMEM) {
		usleep(SHORTAGE_PAUSE_US);
		return;
	}
	log_line("io_uring_enter failed: %s; %s", strerror(-result), loop_advice(result));
	abort();
}

struct io_uring_sqe *loop_prepare(struct loop *loop, struct loop_op *op)
{
	struct io_uring_sqe *sqe;

	while (!(sqe = io_uring_get_sqe(&loop->ring)))
		check_entered(io_uring_submit(&loop->ring));
	io_uring_sqe_set_data(sqe, op);
	return sqe;
}

void loop_hurry(struct loop *loop)
{
	if (io_uring_sq_ready(&loop->ring) >= HURRY_ENTRIES)
		check_entered(io_uring_submit(&loop->ring));
}

void loop_cancel(struct loop *loop, struct loop_op *op)
{
	io_uring_prep_cancel(loop_prepare(loop, NULL), op, 0);
}

void loop_defer(struct loop *loop, struct loop_task *task)
{
	if (list_empty(&task->link))
		list_append(&loop->tasks, &task->link);
}

static struct loop_timer *timer_at(struct list *link)
{
	return container_of(link, struct loop_timer, link);
}

/* Most timers run equally long, so a new one nearly always belongs at the end. */
void loop_timer_start(struct loop *loop, struct loop_timer *timer, uint64_t after_ms)
{
	struct list *next = &loop->timers;

	list_remove(&timer->link);
	/* Strictly later than now, or a timer that restarts itself could hold the turn for ever. */
	timer->due_ns = loop->now_ns + after_ms * NS_PER_MS + 1;
	while (next->prev != &loop->timers && timer_at(next->prev)->due_ns > timer->due_ns)
		next = next->prev;
	list_append(next, &timer->link);
}

void loop_timer_stop(struct loop_timer *timer)
{
	list_remove(&timer->link);
}

void loop_offload(struct loop *loop, struct loop_job *job)
{
	workers_add(loop->workers, job);
}

static int submit_and_wait(struct loop *loop, uint64_t now_ns)
{
	struct __kernel_timespec timeout;
	struct io_uring_cqe *cqe;
	uint64_t left_ns;

	if (list_empty(&loop->timers))
		return io_uring_submit_and_wait(&loop->ring, 1);
	left_ns = MAX(timer_at(loop->timers.next)->due_ns, now_ns) - now_ns;
	timeout.tv_sec = (int64_t)(left_ns / NS_PER_S);
	timeout.tv_nsec = (int64_t)(left_ns % NS_PER_S);
	return io_uring_submit_and_wait_timeout(&loop->ring, &cqe, 1, &timeout, NULL);
}

static void enter(struct loop *loop, bool wait)
{
	uint64_t now_ns = clock_ns();

	if (loop->working_since_ns)
		loop->longest_turn_ns = MAX(loop->longest_turn_ns, now_ns - loop->working_since_ns);
	check_entered(wait ? submit_and_wait(loop, now_ns)
			   : io_uring_submit_and_get_events(&loop->ring));
	loop->now_ns = clock_ns();
	loop->working_since_ns = wait ? loop->now_ns : now_ns;
}

/*
 * Only those that are there now, and only for so long, so that timers and tasks get their turn
 * under any load. The rest stay first in line.
 */
static void run_completions(struct loop *loop)
{
	struct io_uring_cqe *cqe;

	for (unsigned left = io_uring_cq_ready(&loop->ring);
	     left && !io_uring_peek_cqe(&loop->ring, &cqe); left--) {
		struct loop_op *op = io_uring_cqe_get_data(cqe);
		int result = cqe->res;

		io_uring_cqe_seen(&loop->ring, cqe);
		if (op)
			op->done(op, result);
		if (left > 1 && clock_ns() - loop->now_ns > COMPLETIONS_NS)
			break;
	}
}

static void run_timers(struct loop *loop)
{
	while (!list_empty(&loop->timers) && timer_at(loop->timers.next)->due_ns <= loop->now_ns) {
		struct loop_timer *timer = timer_at(list_pop(&loop->timers));

		timer->fire(timer);
	}
}

static void run_tasks(struct loop *loop)
{
	struct list end, *link;

	list_append(&loop->tasks, &end);
	while ((link = list_pop(&loop->tasks)) != &end) {
		struct loop_task *task = container_of(link, struct loop_task, link);

		task->run(task);
	}
}

/* Tasks come last, so that the caller sees what they did before it decides to wait again. */
void loop_turn(struct loop *loop, bool wait)
{
	enter(loop, wait && list_empty(&loop->tasks) && !io_uring_cq_ready(&loop->ring));
	run_completions(loop);
	run_timers(loop);
	run_tasks(loop);
}
