/*
 * A run is a series of phases. Each submits tasks to the sessions, whose hooks submit more, and
 * drive() turns them all until none is left.
 */
#include "tools/bench/run.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <time.h>

#include "conf/text.h"
#include "tools/bench/content.h"
#include "tools/bench/workload.h"
#include "tools/progress.h"

enum { SCRATCH_BYTES = 256 << 10, NS_PER_MS = 1000000 };

struct connection {
	struct session session;
	struct run *run;
	struct workload *workload;
	struct cursor cursor;
	union {
		struct capacity_10 ten;
		struct capacity_16 sixteen;
	} capacity;
};

struct run {
	const struct bench_options *options;
	struct bench_result *result;
	struct workload *workloads;	/* one for each URL */
	struct connection *connections; /* those of one URL lie together */
	struct pollfd *polls;
	size_t count; /* of connections opened */

	void (*tick)(struct run *run, uint64_t now_ns);
	struct progress progress;
	uint64_t start_ns, stop_ns, tick_ns;
	sigset_t stop_signals;
	struct content content;
	uint8_t scratch[SCRATCH_BYTES];
};

#define for_each_connection(connection, run)                     \
	for (struct connection *connection = (run)->connections; \
	     connection < (run)->connections + (run)->count; connection++)

static struct connection *connection_of(struct session *session)
{
	return container_of(session, struct connection, session);
}

static bool check_alive(struct run *run, uint64_t now_ns)
{
	double timeout_s = run->options->timeout_seconds;

	for_each_connection(connection, run) {
		struct session *session = &connection->session;

		if (session->unfinished &&
		    (double)(now_ns - session->progress_ns) > timeout_s * 1e9)
			return session_fail(session, "no command has completed for %g s",
					    timeout_s);
	}
	return true;
}

/* With one connection and nothing to send, the receive itself can wait: a system call less. */
static bool receive_all(struct run *run)
{
	if (run->count == 1 && !run->connections->session.out_bytes)
		return session_receive(&run->connections->session, run->scratch, SCRATCH_BYTES) &&
		       session_send(&run->connections->session);
	for (size_t i = 0; i < run->count; i++) {
		const struct session *session = &run->connections[i].session;

		run->polls[i] =
			(struct pollfd){ session->socket,
					 session->out_bytes ? POLLIN | POLLOUT : POLLIN, 0 };
	}
	if (poll(run->polls, run->count, SESSION_TICK_MS) < 0 && errno != EINTR)
		return session_fail(&run->connections->session, "poll: %s", strerror(errno));
	for (size_t i = 0; i < run->count; i++) {
		struct session *session = &run->connections[i].session;

		if (run->polls[i].revents & ~POLLOUT &&
		    !session_receive(session, run->scratch, SCRATCH_BYTES))
			return false;
		if (run->polls[i].revents && !session_send(session))
			return false;
	}
	return true;
}

static bool is_busy(const struct run *run)
{
	for_each_connection(connection, run)
		if (connection->session.unfinished)
			return true;
	return false;
}

static bool drive(struct run *run)
{
	for_each_connection(connection, run)
		if (!session_send(&connection->session))
			return false;
	while (is_busy(run)) {
		uint64_t now_ns;

		if (!receive_all(run))
			return false;
		now_ns = session_clock_ns();
		if (now_ns < run->tick_ns)
			continue;
		run->tick_ns = now_ns + SESSION_TICK_MS * NS_PER_MS / 2;
		if (run->tick)
			run->tick(run, now_ns);
		if (!check_alive(run, now_ns))
			return false;
	}
	return true;
}

static bool take_capacity(struct session *session, const struct task *task, uint32_t at_bytes,
			  const uint8_t *data, uint32_t bytes)
{
	(void)task;
	memcpy((uint8_t *)&connection_of(session)->capacity + at_bytes, data, bytes);
	return true;
}

static void control_done(struct session *session, struct task *task)
{
	(void)session;
	(void)task;
}

static void submit_control(struct connection *connection, union cdb cdb, uint32_t reply_bytes)
{
	static const struct session_hooks hooks = { .take = take_capacity, .done = control_done };
	struct session *session = &connection->session;

	session->hooks = &hooks;
	session->tasks[0] = (struct task){ .cdb = cdb, .bytes = reply_bytes };
	session_submit(session, session->tasks);
}

static bool size_up(struct run *run, struct connection *connection)
{
	union cdb long_form = { .sixteen = { CDB_SERVICE_ACTION_IN_16, CDB_ACTION_READ_CAPACITY, 0,
					     htobe32(sizeof(struct capacity_16)) } };
	uint64_t last_lba;
	uint32_t sector_bytes;
	const char *wrong;

	submit_control(connection, (union cdb){ { CDB_READ_CAPACITY_10 } },
		       sizeof(struct capacity_10));
	if (!drive(run))
		return false;
	last_lba = be32toh(connection->capacity.ten.last_lba);
	sector_bytes = be32toh(connection->capacity.ten.sector_bytes);
	if (last_lba == UINT32_MAX) {
		submit_control(connection, long_form, sizeof(struct capacity_16));
		if (!drive(run))
			return false;
		last_lba = be64toh(connection->capacity.sixteen.last_lba);
	}
	wrong = workload_init(connection->workload, run->options, last_lba + 1, sector_bytes);
	return !wrong || session_fail(&connection->session, "%s", wrong);
}

static bool connect_all(struct run *run)
{
	const struct bench_options *options = run->options;
	size_t total = options->url_count * options->connections;

	progress_begin(&run->progress, "Logging in", total);
	for (size_t i = 0; i < total; i++) {
		struct connection *connection = &run->connections[run->count++];
		size_t lun = i / options->connections;

		connection->run = run;
		connection->workload = &run->workloads[lun];
		if (!session_open(&connection->session, &options->urls[lun], options->initiator,
				  (uint32_t)options->depth, options->timeout_seconds))
			return false;
		/* This draws a new session's unit attentions, before the clock starts. */
		submit_control(connection, (union cdb){ { CDB_TEST_UNIT_READY } }, 0);
		if (!drive(run) || (i % options->connections == 0 && !size_up(run, connection)))
			return false;
		if (progress_due(&run->progress))
			progress_draw(&run->progress, i, "%zu sessions", i);
	}
	progress_end(&run->progress);
	return true;
}

static void make_data(struct session *session, const struct task *task, uint32_t at_bytes,
		      uint8_t *to, uint32_t bytes)
{
	content_make(&connection_of(session)->run->content, task->version,
		     task->offset_bytes + at_bytes, to, bytes);
}

static bool check_data(struct session *session, const struct task *task, uint32_t at_bytes,
		       const uint8_t *data, uint32_t bytes)
{
	struct run *run = connection_of(session)->run;
	uint64_t offset_bytes = task->offset_bytes + at_bytes;
	size_t good_bytes;

	if (!run->options->verify || task->version == WORKLOAD_UNKNOWN)
		return true;
	good_bytes = content_match(&run->content, task->version, offset_bytes, data, bytes);
	run->result->verified_bytes += good_bytes;
	return good_bytes == bytes ||
	       session_fail(session, "wrong data at byte %" PRIu64 ": not what %s",
			    offset_bytes + good_bytes,
			    run->options->write_percent > 0
				    ? "this run wrote there"
				    : "`--data fixed` writes with this --seed and --duplicates");
}

static void submit_load(struct session *session, struct task *task)
{
	struct connection *connection = connection_of(session);

	if (session->now_ns < connection->run->stop_ns &&
	    workload_next(connection->workload, &connection->cursor, task)) {
		task->start_ns = session->now_ns;
		session_submit(session, task);
	}
}

static void load_done(struct session *session, struct task *task)
{
	struct bench_result *result = connection_of(session)->run->result;

	latency_add(&result->latency, session->now_ns - task->start_ns);
	++*(task->writes ? &result->writes : &result->reads);
	workload_done(connection_of(session)->workload, task);
	submit_load(session, task);
}

static void submit_read_back(struct session *session, struct task *task)
{
	struct connection *connection = connection_of(session);

	if (workload_next_read_back(connection->workload, &connection->cursor, task))
		session_submit(session, task);
}

/* Starts every task of every connection, each connection at the start of its share. */
static bool run_phase(struct run *run, const struct session_hooks *hooks,
		      void (*submit)(struct session *session, struct task *task))
{
	for (size_t i = 0; i < run->count; i++) {
		struct connection *connection = &run->connections[i];
		struct session *session = &connection->session;

		connection->cursor =
			workload_share(connection->workload, i % run->options->connections);
		session->hooks = hooks;
		session->now_ns = run->start_ns;
		for (uint32_t tag = 0; tag < session->depth; tag++)
			submit(session, &session->tasks[tag]);
	}
	return drive(run);
}

static uint64_t total_blocks(const struct run *run)
{
	uint64_t blocks = 0;

	for (size_t lun = 0; lun < run->options->url_count; lun++)
		blocks += run->workloads[lun].blocks;
	return blocks;
}

static void tick_load(struct run *run, uint64_t now_ns)
{
	uint64_t requests = run->result->latency.count, spent_ns = now_ns - run->start_ns;
	double rate = (double)requests * 1e9 / (double)spent_ns;

	/* The first signal ends the run in good order. A second has its usual effect. */
	if (sigtimedwait(&run->stop_signals, NULL, &(struct timespec){ 0 }) > 0) {
		sigprocmask(SIG_UNBLOCK, &run->stop_signals, NULL);
		run->result->interrupted = true;
		run->stop_ns = 0;
	}
	if (progress_due(&run->progress))
		progress_draw(&run->progress, run->options->once ? requests : spent_ns,
			      "%.0f IOPS, %.0f MiB/s", rate,
			      rate * (double)run->options->request_bytes / (1 << 20));
}

static bool load(struct run *run)
{
	static const struct session_hooks hooks = { make_data, check_data, load_done };
	uint64_t limit_ns = (uint64_t)(run->options->seconds * 1e9);
	bool ok;

	sigemptyset(&run->stop_signals);
	sigaddset(&run->stop_signals, SIGINT);
	sigprocmask(SIG_BLOCK, &run->stop_signals, NULL);
	progress_begin(&run->progress, "Running",
		       run->options->once ? total_blocks(run) : limit_ns);
	run->tick = tick_load;
	run->stop_ns = limit_ns ? run->start_ns + limit_ns : UINT64_MAX;
	ok = run_phase(run, &hooks, submit_load);
	sigprocmask(SIG_UNBLOCK, &run->stop_signals, NULL);
	progress_end(&run->progress);
	return ok;
}

static void tick_flush(struct run *run, uint64_t now_ns)
{
	if (progress_due(&run->progress))
		progress_draw(&run->progress, 0, "%.0f s since the start",
			      (double)(now_ns - run->start_ns) / 1e9);
}

static bool flush(struct run *run)
{
	uint64_t start_ns = session_clock_ns();

	progress_begin(&run->progress, "Flushing", 0);
	run->tick = tick_flush;
	for (size_t i = 0; i < run->count; i += run->options->connections)
		submit_control(&run->connections[i], (union cdb){ { CDB_SYNCHRONIZE_CACHE_10 } },
			       0);
	if (!drive(run))
		return false;
	progress_end(&run->progress);
	run->result->flush_seconds = (double)(session_clock_ns() - start_ns) / 1e9;
	return true;
}

static bool measure(struct run *run)
{
	struct bench_result *result = run->result;
	clock_t start_cpu = clock();

	for_each_connection(connection, run)
		connection->session.retries = 0;
	run->start_ns = session_clock_ns();
	if (!load(run) || (run->options->flush && !flush(run)))
		return false;
	result->seconds = (double)(session_clock_ns() - run->start_ns) / 1e9;
	result->cpu_seconds = (double)(clock() - start_cpu) / CLOCKS_PER_SEC;
	for_each_connection(connection, run)
		result->retries += connection->session.retries;
	return true;
}

static void tick_read_back(struct run *run, uint64_t now_ns)
{
	uint64_t left = 0;

	(void)now_ns;
	if (!progress_due(&run->progress))
		return;
	for_each_connection(connection, run)
		left += connection->cursor.end - connection->cursor.next;
	progress_draw(&run->progress, total_blocks(run) - left, "%" PRIu64 " MiB checked",
		      run->result->verified_bytes >> 20);
}

static bool read_back(struct run *run)
{
	static const struct session_hooks hooks = { .take = check_data, .done = submit_read_back };

	progress_begin(&run->progress, "Reading back", total_blocks(run));
	run->tick = tick_read_back;
	return run_phase(run, &hooks, submit_read_back);
}

/* A courtesy, so a target that is slow to answer fails nothing. */
static void log_out(struct run *run)
{
	uint64_t give_up_ns = session_clock_ns() + 1000 * (uint64_t)NS_PER_MS;

	for_each_connection(connection, run)
		connection->session.logged_in = session_log_out(&connection->session);
	for_each_connection(connection, run)
		while (connection->session.logged_in && session_clock_ns() < give_up_ns)
			if (!session_receive(&connection->session, run->scratch, SCRATCH_BYTES))
				break;
}

static void report_failure(const struct run *run)
{
	char message[2048], shown[sizeof(message)];

	for_each_connection(connection, run) {
		if (!*connection->session.error)
			continue;
		snprintf(message, sizeof(message), "%s: %s", connection->session.url->shown,
			 connection->session.error);
		text_escape(shown, sizeof(shown), message);
		fprintf(stderr, "deja bench: %s\n", shown);
	}
}

static bool run_phases(struct run *run)
{
	bool ok = connect_all(run) && measure(run) && (!run->workloads->stamps || read_back(run));

	progress_end(&run->progress);
	if (ok)
		log_out(run);
	else
		report_failure(run);
	for_each_connection(connection, run)
		session_close(&connection->session);
	for (size_t lun = 0; lun < run->options->url_count; lun++)
		workload_destroy(&run->workloads[lun]);
	return ok;
}

static void allow_many_sockets(void)
{
	struct rlimit limit;

	if (!getrlimit(RLIMIT_NOFILE, &limit)) {
		limit.rlim_cur = limit.rlim_max;
		setrlimit(RLIMIT_NOFILE, &limit);
	}
}

bool bench_run(const struct bench_options *options, struct bench_result *result)
{
	size_t total = options->url_count * options->connections;
	struct run run = {
		.options = options,
		.result = result,
		.workloads = calloc(options->url_count, sizeof(*run.workloads)),
		.connections = calloc(total, sizeof(*run.connections)),
		.polls = calloc(total, sizeof(*run.polls)),
	};
	bool ok = run.workloads && run.connections && run.polls;

	allow_many_sockets();
	content_init(&run.content, options->seed, options->duplicate_percent / 100);
	if (ok)
		ok = run_phases(&run);
	else
		fputs("deja bench: out of memory\n", stderr);
	free(run.workloads);
	free(run.connections);
	free(run.polls);
	return ok;
}
