#include "target/trace/writer.h"

#include <time.h>

enum { PATIENCE_SECONDS = 3 };

void writer_init(struct writer *writer)
{
	*writer = (struct writer){ .lock = PTHREAD_MUTEX_INITIALIZER,
				   .work = PTHREAD_COND_INITIALIZER };
	list_init(&writer->files);
	list_init(&writer->waiting);
	list_init(&writer->finished);
}

static struct trace_file *file_at(struct list *link)
{
	return container_of(link, struct trace_file, link);
}

static void write_batch(struct writer *writer, struct encoder *encoder, const struct batch *batch)
{
	for (size_t at = 0; at < batch->used_bytes;) {
		const struct entry *entry = (const struct entry *)(batch->entries + at);

		trace_file_add(entry->file, encoder, entry);
		at += entry->bytes;
	}
	list_for_each(link, &writer->files)
		trace_file_flush(file_at(link), encoder);
}

/* Hands the last batch back, if any, and waits for the next. NULL when it is time to stop. */
static struct batch *exchange(struct writer *writer, struct batch *last)
{
	struct list *next;

	pthread_mutex_lock(&writer->lock);
	if (last) {
		list_append(&writer->finished, &last->link);
		writer->batch_count++;
	}
	while (list_empty(&writer->waiting) && !writer->stopping)
		pthread_cond_wait(&writer->work, &writer->lock);
	next = list_pop(&writer->waiting);
	pthread_mutex_unlock(&writer->lock);
	return next ? container_of(next, struct batch, link) : NULL;
}

static void *run(void *context)
{
	struct writer *writer = context;
	struct encoder encoder = { 0 };

	list_for_each(link, &writer->files)
		trace_file_begin(file_at(link), &encoder);
	for (struct batch *batch = NULL; (batch = exchange(writer, batch));)
		write_batch(writer, &encoder, batch);
	list_for_each(link, &writer->files)
		trace_file_end(file_at(link), &encoder);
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

void writer_give(struct writer *writer, struct batch *batch)
{
	pthread_mutex_lock(&writer->lock);
	list_append(&writer->waiting, &batch->link);
	pthread_mutex_unlock(&writer->lock);
	pthread_cond_signal(&writer->work);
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
	uint64_t batch_count;

	pthread_mutex_lock(&writer->lock);
	writer->stopping = true;
	pthread_mutex_unlock(&writer->lock);
	pthread_cond_signal(&writer->work);
	do {
		struct timespec until;

		batch_count = writer->batch_count;
		clock_gettime(CLOCK_REALTIME, &until);
		until.tv_sec += PATIENCE_SECONDS;
		if (!pthread_timedjoin_np(writer->thread, NULL, &until))
			return true;
	} while (writer->batch_count != batch_count);
	return false;
}
