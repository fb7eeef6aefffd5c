/*
 * Recycles buffers by power-of-two size, so that a steady load allocates nothing.
 * A zeroed pool is ready for use once `idle_limit_bytes` is set.
 */
#pragma once

#include <stddef.h>

enum { POOL_ORDERS = 32 };

struct pool {
	size_t idle_limit_bytes; /* buffers returned beyond this go back to the system */
	size_t idle_bytes;
	void *idle[POOL_ORDERS];
};

/* Uninitialised memory, or NULL. Return it with the same `bytes`. */
void *pool_get(struct pool *pool, size_t bytes);
void pool_put(struct pool *pool, void *buffer, size_t bytes);

/* Frees the idle buffers. The pool stays usable. */
void pool_trim(struct pool *pool);
