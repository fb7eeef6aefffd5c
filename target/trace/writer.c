#include "target/trace/writer.h"

#include <time.h>

enum { PATIENCE_SECONDS = 3 };

void writer_init(struct writer *writer)
{
	*writer = (struct writer){ .lock = PTHREAD_MUTEX_INITIALIZER,
				   .work = PTHREAD_COND_INITIALIZER };
	list_init(&writer->arriving);
	list_init(&writer->leaving);
	list_init(&writer->waiting);
	list_init(&writer->finished);
}

static struct trace_file *file_at(struct list *link)
{
	return container_of(link, struct trace_file, link);
}

static void write_batch(struct list *files, struct encoder *encoder, const struct batch *batch)
{
	for (size_t at = 0; at < batch->used_bytes;) {
		const struct entry *entry = (const struct entry *)(batch->entries + at);

		trace_file_add(entry->file, encoder, entry);
		at += entry->bytes;
	}
	list_for_each(link, files)
		trace_file_flush(file_at(link), encoder);
}

/* Called with the lock, which it drops while it works. False if there is nothing to do. */
static bool do_one_job(struct writer *writer, struct list *files, struct encoder *encoder)
{
	struct trace_file *leaver =
		container_of(writer->leaving.next, struct trace_file, leaving_link);
	struct list *link;

	if ((link = list_pop(&writer->arriving))) {
		pthread_mutex_unlock(&writer->lock);
		list_append(files, link);
		trace_file_begin(file_at(link), encoder);
		pthread_mutex_lock(&writer->lock);
	} else if (!list_empty(&writer->leaving) && leaver->last_batch <= writer->batch_count) {
		list_remove(&leaver->leaving_link);
		pthread_mutex_unlock(&writer->lock);
		list_remove(&leaver->link);
		trace_file_end(leaver, encoder);
		pthread_mutex_lock(&writer->lock);
	} else if ((link = list_pop(&writer->waiting))) {
		pthread_mutex_unlock(&writer->lock);
		write_batch(files, encoder, container_of(link, struct batch, link));
		pthread_mutex_lock(&writer->lock);
		list_append(&writer->finished, link);
		writer->batch_count++;
	} else {
		return false;
	}
	writer->job_count++;
	return true;
}

static void *run(void *context)
{
	struct writer *writer = context;
	struct encoder encoder = { 0 };
	struct list files;

	list_init(&files);
	pthread_mutex_lock(&writer->lock);
	for (;;) {
		if (do_one_job(writer, &files, &encoder))
			continue;
		if (writer->stopping)
			break;
		pthread_cond_wait(&writer->work, &writer->lock);
	}
	pthread_mutex_unlock(&writer->lock);
	encoder_clear(&encoder);
	return NULL;
}

int writer_start(struct writer *writer)
{
	int error = pthread_create(&writer->thread, NULL, run, writer);

	if (!error)
		pthread_setname_np(writer->thread, "deja-trace");
	return -error;
}

static void post(struct writer *writer, struct list *queue, struct list *link)
{
	pthread_mutex_lock(&writer->lock);
	list_append(queue, link);
	pthread_mutex_unlock(&writer->lock);
	pthread_cond_signal(&writer->work);
}

void writer_add_file(struct writer *writer, struct trace_file *file)
{
	post(writer, &writer->arriving, &file->link);
}

void writer_remove_file(struct writer *writer, struct trace_file *file)
{
	post(writer, &writer->leaving, &file->leaving_link);
}

void writer_give(struct writer *writer, struct batch *batch)
{
	post(writer, &writer->waiting, &batch->link);
}

struct batch *writer_take(struct writer *writer)
{
	struct list *link;

	/* The loop must not wait for a thread that may have been preempted. */
	if (pthread_mutex_trylock(&writer->lock))
		return NULL;
	link = list_pop(&writer->finished);
	pthread_mutex_unlock(&writer->lock);
	return link ? container_of(link, struct batch, link) : NULL;
}

bool writer_stop(struct writer *writer)
{
	uint64_t job_count;

	pthread_mutex_lock(&writer->lock);
	writer->stopping = true;
	pthread_mutex_unlock(&writer->lock);
	pthread_cond_signal(&writer->work);
	do {
		struct timespec until;

		job_count = writer->job_count;
		clock_gettime(CLOCK_REALTIME, &until);
		until.tv_sec += PATIENCE_SECONDS;
		if (!pthread_timedjoin_np(writer->thread, NULL, &until))
			return true;
	} while (writer->job_count != job_count);
	return false;
}
