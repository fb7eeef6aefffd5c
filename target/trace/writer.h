/*
 * Inside the recorder: the thread that compresses batches and writes them. It is not one of the
 * loop's workers, so that a trace disk that hangs holds up nothing else.
 */
#pragma once

#include <pthread.h>

#include "target/trace/files.h"

struct writer {
	pthread_t thread;
	pthread_mutex_t lock;
	pthread_cond_t work;
	struct list waiting, finished; /* of struct batch */
	struct list arriving, leaving; /* of struct trace_file */
	bool stopping;
	uint64_t batch_count; /* written so far */
	_Atomic uint64_t job_count;
};

void writer_init(struct writer *writer);
/* 0 or a negative errno. */
int writer_start(struct writer *writer);
void writer_add_file(struct writer *writer, struct trace_file *file);
/* It ends the file once it has written the batches up to `last_batch`. */
void writer_remove_file(struct writer *writer, struct trace_file *file);
void writer_give(struct writer *writer, struct batch *batch);
/* A batch that it has finished with, or NULL. */
struct batch *writer_take(struct writer *writer);
/* After every file is removed. False if it gets nowhere: it then still uses all it was given. */
bool writer_stop(struct writer *writer);
