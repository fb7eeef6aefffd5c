#include "cache/pool.h"

#include <sanitizer/asan_interface.h>
#include <stdlib.h>

enum { SMALLEST_ORDER = 6 };

static unsigned order_of(size_t bytes)
{
	return bytes <= 1u << SMALLEST_ORDER ? SMALLEST_ORDER
					     : 64 - (unsigned)__builtin_clzll(bytes - 1);
}

static void *take_idle(struct pool *pool, unsigned order)
{
	void **buffer = pool->idle[order];

	ASAN_UNPOISON_MEMORY_REGION(buffer, (size_t)1 << order);
	pool->idle[order] = *buffer;
	pool->idle_bytes -= (size_t)1 << order;
	return buffer;
}

void *pool_get(struct pool *pool, size_t bytes)
{
	unsigned order = order_of(bytes);

	if (order >= POOL_ORDERS)
		return NULL;

	size_t rounded_bytes = (size_t)1 << order;
	char *buffer = pool->idle[order] ? take_idle(pool, order) : malloc(rounded_bytes);

	if (buffer)
		ASAN_POISON_MEMORY_REGION(buffer + bytes, rounded_bytes - bytes);
	return buffer;
}

void pool_put(struct pool *pool, void *buffer, size_t bytes)
{
	unsigned order = order_of(bytes);
	size_t rounded_bytes = (size_t)1 << order;

	if (!buffer || pool->idle_bytes + rounded_bytes > pool->idle_limit_bytes) {
		free(buffer);
		return;
	}
	ASAN_UNPOISON_MEMORY_REGION(buffer, sizeof(void *));
	*(void **)buffer = pool->idle[order];
	pool->idle[order] = buffer;
	pool->idle_bytes += rounded_bytes;
	ASAN_POISON_MEMORY_REGION(buffer, rounded_bytes);
}

void pool_trim(struct pool *pool)
{
	for (unsigned order = 0; order < POOL_ORDERS; order++)
		while (pool->idle[order])
			free(take_idle(pool, order));
}
