#include <errno.h>
#include <poll.h>
#include <semaphore.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>
#include <unistd.h>

#include <cmocka.h>

#include "target/loop.h"

struct probe {
	struct loop_op op;
	struct loop_task task;
	struct loop_timer timer;
	struct loop_job job;
	struct loop *loop;
	sem_t *gate;
	int calls, result;
	uint64_t fired_ns;
};

static int create(void **state)
{
	return loop_create((struct loop **)state);
}

static int destroy(void **state)
{
	loop_destroy(*state);
	return 0;
}

static void op_done(struct loop_op *op, int result)
{
	struct probe *probe = container_of(op, struct probe, op);

	probe->calls++;
	probe->result = result;
}

static void run_again(struct loop_task *task)
{
	struct probe *probe = container_of(task, struct probe, task);

	probe->calls++;
	loop_defer(probe->loop, task);
}

static void fire(struct loop_timer *timer)
{
	struct probe *probe = container_of(timer, struct probe, timer);

	probe->calls++;
	probe->fired_ns = loop_now_ns(probe->loop);
}

static void pass_gate(struct loop_job *job)
{
	struct probe *probe = container_of(job, struct probe, job);

	if (probe->gate)
		sem_wait(probe->gate);
}

static void job_done(struct loop_job *job)
{
	container_of(job, struct probe, job)->calls++;
}

static void init(struct probe *probe, struct loop *loop)
{
	*probe = (struct probe){ .op.done = op_done,
				 .task.run = run_again,
				 .timer.fire = fire,
				 .job = { .work = pass_gate, .done = job_done },
				 .loop = loop };
	list_init(&probe->task.link);
	list_init(&probe->timer.link);
}

static unsigned turn_until(struct probe *probe, int calls)
{
	unsigned turns = 0;

	for (; probe->calls < calls; turns++)
		loop_turn(probe->loop, true);
	return turns;
}

static void test_more_operations_than_both_rings_hold(void **state)
{
	enum { COUNT = 30000 };
	struct probe probe;

	init(&probe, *state);
	for (int i = 0; i < COUNT; i++)
		io_uring_prep_nop(loop_prepare(*state, &probe.op));
	turn_until(&probe, COUNT);
	loop_turn(*state, false);
	assert_int_equal(probe.calls, COUNT);
}

static void test_cancel(void **state)
{
	struct probe probe;
	int ends[2];

	init(&probe, *state);
	assert_int_equal(pipe(ends), 0);
	io_uring_prep_poll_add(loop_prepare(*state, &probe.op), ends[0], POLLIN);
	loop_turn(*state, false);
	assert_int_equal(probe.calls, 0);
	loop_cancel(*state, &probe.op);
	turn_until(&probe, 1);
	assert_int_equal(probe.result, -ECANCELED);
	close(ends[0]);
	close(ends[1]);
}

static void test_task_runs_once_a_turn_without_waiting(void **state)
{
	struct probe probe;

	init(&probe, *state);
	loop_defer(*state, &probe.task);
	loop_defer(*state, &probe.task);
	assert_int_equal(turn_until(&probe, 3), 3);
	list_remove(&probe.task.link);
	loop_turn(*state, false);
	assert_int_equal(probe.calls, 3);
}

static void test_timers_keep_order_and_do_not_spin(void **state)
{
	uint64_t start_ns = loop_now_ns(*state);
	struct probe late, early, stopped;

	init(&late, *state);
	init(&early, *state);
	init(&stopped, *state);
	loop_timer_start(*state, &late.timer, 1);
	loop_timer_start(*state, &late.timer, 40);
	loop_timer_start(*state, &early.timer, 10);
	loop_timer_start(*state, &stopped.timer, 20);
	loop_timer_stop(&stopped.timer);
	assert_in_range(turn_until(&late, 1), 1, 6);
	assert_in_range(early.fired_ns, start_ns + 10000000, late.fired_ns);
	assert_true(late.fired_ns >= start_ns + 40000000);
	assert_int_equal(stopped.calls, 0);
}

static void test_stuck_jobs_hold_up_no_other(void **state)
{
	enum { STUCK = 100 };
	struct probe stuck[STUCK], quick;
	sem_t gate;

	sem_init(&gate, 0, 0);
	for (int i = 0; i < STUCK; i++) {
		init(&stuck[i], *state);
		stuck[i].gate = &gate;
		loop_offload(*state, &stuck[i].job);
	}
	init(&quick, *state);
	loop_offload(*state, &quick.job);
	turn_until(&quick, 1);
	for (int i = 0; i < STUCK; i++) {
		assert_int_equal(stuck[i].calls, 0);
		sem_post(&gate);
	}
	for (int i = 0; i < STUCK; i++)
		turn_until(&stuck[i], 1);
}

static void test_longest_turn_counts_work(void **state)
{
	assert_int_equal(loop_longest_turn_us(*state), 0);
	loop_turn(*state, false);
	usleep(20000);
	loop_turn(*state, false);
	assert_true(loop_longest_turn_us(*state) >= 20000);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, create, destroy)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(test_more_operations_than_both_rings_hold),
		TEST(test_cancel),
		TEST(test_task_runs_once_a_turn_without_waiting),
		TEST(test_timers_keep_order_and_do_not_spin),
		TEST(test_stuck_jobs_hold_up_no_other),
		TEST(test_longest_turn_counts_work),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
