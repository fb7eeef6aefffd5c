/*
 * The threads behind loop_offload(). Another is started whenever all are busy, since stalled stores
 * could use up any fixed number. So each user must bound its own jobs.
 */
#pragma once

#include "target/loop.h"

struct workers;

/* 0 or a negative errno. */
int workers_create(struct workers **created);
/* Waits for jobs that have begun, and drops the rest. Takes NULL. */
void workers_destroy(struct workers *workers);

void workers_add(struct workers *workers, struct loop_job *job);
/* Readable when workers_finish() has something to do. */
int workers_fd(const struct workers *workers);
/* Calls `done` for each job whose work has ended. */
void workers_finish(struct workers *workers);
