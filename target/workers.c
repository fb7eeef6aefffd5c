#include "target/workers.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "target/thread.h"

enum { STACK_BYTES = 256 << 10 };

struct workers {
	int event_fd;
	pthread_t *threads;
	unsigned thread_count;
	unsigned job_count; /* added, and `done` not yet called */

	pthread_mutex_t mutex; /* guards what follows */
	pthread_cond_t wanted;
	struct list waiting;
	struct list finished;
	bool stopping;
};

static void *serve(void *argument)
{
	struct workers *workers = argument;

	pthread_mutex_lock(&workers->mutex);
	while (!workers->stopping) {
		struct list *link = list_pop(&workers->waiting);
		struct loop_job *job;

		if (!link) {
			pthread_cond_wait(&workers->wanted, &workers->mutex);
			continue;
		}
		pthread_mutex_unlock(&workers->mutex);
		job = container_of(link, struct loop_job, link);
		job->work(job);
		pthread_mutex_lock(&workers->mutex);
		list_append(&workers->finished, link);
		eventfd_write(workers->event_fd, 1);
	}
	pthread_mutex_unlock(&workers->mutex);
	return NULL;
}

static int start_thread(struct workers *workers)
{
	pthread_t *threads =
		reallocarray(workers->threads, workers->thread_count + 1, sizeof(*threads));
	int error;

	if (!threads)
		return -ENOMEM;
	workers->threads = threads;
	error = thread_start(&threads[workers->thread_count], STACK_BYTES, serve, workers);
	workers->thread_count += !error;
	return error;
}

int workers_create(struct workers **created)
{
	struct workers *workers = calloc(1, sizeof(*workers));
	int error;

	if (!workers)
		return -ENOMEM;
	pthread_mutex_init(&workers->mutex, NULL);
	pthread_cond_init(&workers->wanted, NULL);
	list_init(&workers->waiting);
	list_init(&workers->finished);
	workers->event_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	/* With one thread from the start, adding a job cannot fail. */
	error = workers->event_fd < 0 ? -errno : start_thread(workers);
	if (error)
		workers_destroy(workers);
	else
		*created = workers;
	return error;
}

void workers_destroy(struct workers *workers)
{
	if (!workers)
		return;
	pthread_mutex_lock(&workers->mutex);
	workers->stopping = true;
	pthread_cond_broadcast(&workers->wanted);
	pthread_mutex_unlock(&workers->mutex);
	for (unsigned i = 0; i < workers->thread_count; i++)
		pthread_join(workers->threads[i], NULL);
	if (workers->event_fd >= 0)
		close(workers->event_fd);
	free(workers->threads);
	free(workers);
}

void workers_add(struct workers *workers, struct loop_job *job)
{
	if (++workers->job_count > workers->thread_count)
		start_thread(workers);
	pthread_mutex_lock(&workers->mutex);
	list_append(&workers->waiting, &job->link);
	pthread_mutex_unlock(&workers->mutex);
	pthread_cond_signal(&workers->wanted);
}

int workers_fd(const struct workers *workers)
{
	return workers->event_fd;
}

void workers_finish(struct workers *workers)
{
	eventfd_t count;

	/* Each job counts once, after it is on the list. Later ones wait for the next call. */
	if (eventfd_read(workers->event_fd, &count))
		return;
	while (count--) {
		struct loop_job *job;

		pthread_mutex_lock(&workers->mutex);
		job = container_of(list_pop(&workers->finished), struct loop_job, link);
		pthread_mutex_unlock(&workers->mutex);
		workers->job_count--;
		job->done(job);
	}
}
