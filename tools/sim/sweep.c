/* Spreads runs over threads. They share only the workload, which no longer changes. */
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <time.h>

#include "tools/sim/workload.h"

enum { MAX_THREADS = CPU_SETSIZE, PROGRESS_NS = 100000000, NS_PER_SECOND = 1000000000 };

struct sweep {
	const struct sim_workload *workload;
	struct sim_run *runs;
	size_t count;
	_Atomic size_t next;
	_Atomic uint64_t done_bytes;
};

static void *work(void *context)
{
	struct sweep *sweep = context;

	for (size_t i; (i = sweep->next++) < sweep->count;)
		sweep->runs[i].error = (sweep->runs[i].optimal ? optimal_run : workload_run)(
			sweep->workload, &sweep->runs[i], &sweep->done_bytes);
	return NULL;
}

static unsigned core_count(void)
{
	cpu_set_t cores;

	return sched_getaffinity(0, sizeof(cores), &cores) ? 1 : (unsigned)CPU_COUNT(&cores);
}

static bool join_briefly(pthread_t thread)
{
	struct timespec until;

	clock_gettime(CLOCK_REALTIME, &until);
	until.tv_nsec += PROGRESS_NS;
	until.tv_sec += until.tv_nsec / NS_PER_SECOND;
	until.tv_nsec %= NS_PER_SECOND;
	return pthread_timedjoin_np(thread, NULL, &until) != ETIMEDOUT;
}

int sim_sweep(struct sim_workload *workload, struct sim_run *runs, size_t count, unsigned threads,
	      void (*progress)(void *context, uint64_t done, uint64_t total), void *context)
{
	struct sweep sweep = { .workload = workload, .runs = runs, .count = count };
	size_t wanted = MIN(MIN(threads ? threads : core_count(), MAX_THREADS), count), started = 0;
	pthread_t workers[MAX_THREADS];
	int error = workload_flush(workload);

	if (error)
		return error;
	while (started < wanted && !pthread_create(&workers[started], NULL, work, &sweep))
		started++;
	if (!started)
		work(&sweep);
	while (started) {
		if (join_briefly(workers[started - 1]))
			started--;
		else if (progress)
			progress(context, sweep.done_bytes, count * workload->spool_bytes);
	}
	for (size_t i = 0; i < count && !error; i++)
		error = runs[i].error;
	return error;
}

double sim_throughput(const struct sim_run *run, uint64_t pci_bytes, uint64_t bus_bytes_per_second)
{
	return pci_bytes ? (double)run->payload_bytes / (double)pci_bytes *
				   (double)bus_bytes_per_second
			 : 0;
}
