/*
 * Inside the recorder: the thread that compresses batches and writes them. It is not one of the
 * loop's workers, so that a trace disk that hangs holds up nothing else.
 */
#pragma once

#include <pthread.h>

#include "target/trace/files.h"

struct writer {
	struct list files; /* of struct trace_file; fixed once it has started */

	pthread_t thread;
	pthread_mutex_t lock;
	pthread_cond_t work;
	struct list waiting, finished; /* of struct batch */
	bool stopping;
	_Atomic uint64_t batch_count; /* finished so far */
};

void writer_init(struct writer *writer);
/* 0 or a negative errno. */
int writer_start(struct writer *writer);
void writer_give(struct writer *writer, struct batch *batch);
/* A batch that it has finished with, or NULL. */
struct batch *writer_take(struct writer *writer);
/* Writes what it has and ends. False if it gets nowhere: it then still uses all it was given. */
bool writer_stop(struct writer *writer);
