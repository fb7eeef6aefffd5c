/* Starting a thread that takes no signal, since signals are the loop's business. */
#pragma once

#include <pthread.h>
#include <signal.h>

/* 0 or a negative errno. The threads that it starts in turn inherit its mask. */
static inline int thread_start(pthread_t *thread, size_t stack_bytes, void *(*run)(void *),
			       void *argument)
{
	pthread_attr_t attributes;
	sigset_t all;
	int error;

	sigfillset(&all);
	pthread_attr_init(&attributes);
	pthread_attr_setsigmask_np(&attributes, &all);
	pthread_attr_setstacksize(&attributes, stack_bytes);
	error = pthread_create(thread, &attributes, run, argument);
	pthread_attr_destroy(&attributes);
	return -error;
}
