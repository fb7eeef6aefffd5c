/*
 * S3-FIFO (Yang and others). New contents pass through a small queue, and only those used there, or
 * remembered as ghosts, enter the main one, where each use earns another lap. A hit moves nothing.
 */
#include <stdlib.h>

#include "cache/ghosts.h"
#include "cache/policy.h"

enum { USES_MASK = 3, IN_MAIN = 4, SMALL_SHARE = 10 };

struct s3fifo {
	struct policy policy;
	struct cache *cache;
	struct lineup small, main;
	struct ghosts ghosts;
};

static struct s3fifo *fifo_of(struct policy *policy)
{
	return container_of(policy, struct s3fifo, policy);
}

static struct lineup *queue_of(struct s3fifo *fifo, uint32_t id)
{
	return content_at(fifo->cache, id)->policy_state & IN_MAIN ? &fifo->main : &fifo->small;
}

static void s3fifo_insert(struct policy *policy, uint32_t id)
{
	struct s3fifo *fifo = fifo_of(policy);
	struct content *content = content_at(fifo->cache, id);

	content->policy_state = ghosts_take(&fifo->ghosts, content->hash) ? IN_MAIN : 0;
	lineup_add_newest(fifo->cache, queue_of(fifo, id), id);
}

static void s3fifo_touch(struct policy *policy, uint32_t id)
{
	uint8_t *state = &content_at(fifo_of(policy)->cache, id)->policy_state;

	if ((*state & USES_MASK) < USES_MASK)
		++*state;
}

static uint32_t s3fifo_victim(struct policy *policy, bool hurry)
{
	struct s3fifo *fifo = fifo_of(policy);
	bool small =
		!fifo->main.count || fifo->small.count > policy_capacity(fifo->cache) / SMALL_SHARE;
	struct lineup *queue = small ? &fifo->small : &fifo->main;
	uint32_t id = queue->oldest;

	if (!id)
		return CONTENT_NONE;

	uint8_t *state = &content_at(fifo->cache, id)->policy_state;

	if (hurry || !(*state & USES_MASK))
		return id;
	*state = small ? IN_MAIN : *state - 1;
	lineup_remove(fifo->cache, queue, id);
	lineup_add_newest(fifo->cache, &fifo->main, id);
	return POLICY_NOT_YET;
}

static void s3fifo_remove(struct policy *policy, uint32_t id, bool evicted)
{
	struct s3fifo *fifo = fifo_of(policy);
	struct lineup *queue = queue_of(fifo, id);
	uint32_t capacity = policy_capacity(fifo->cache);

	lineup_remove(fifo->cache, queue, id);
	if (evicted && queue == &fifo->small) {
		ghosts_add(&fifo->ghosts, content_at(fifo->cache, id)->hash);
		ghosts_trim(&fifo->ghosts, capacity - capacity / SMALL_SHARE);
	}
}

static void s3fifo_restore(struct policy *policy, uint32_t id)
{
	lineup_add_oldest(fifo_of(policy)->cache, queue_of(fifo_of(policy), id), id);
}

static void s3fifo_forget(struct policy *policy)
{
	ghosts_clear(&fifo_of(policy)->ghosts);
}

static void s3fifo_destroy(struct policy *policy)
{
	ghosts_destroy(&fifo_of(policy)->ghosts);
	free(fifo_of(policy));
}

struct policy *s3fifo_create(struct cache *cache)
{
	struct s3fifo *fifo = calloc(1, sizeof(*fifo));

	if (!fifo)
		return NULL;
	fifo->cache = cache;
	fifo->policy = (struct policy){
		.insert = s3fifo_insert,
		.touch = s3fifo_touch,
		.victim = s3fifo_victim,
		.remove = s3fifo_remove,
		.restore = s3fifo_restore,
		.forget = s3fifo_forget,
		.destroy = s3fifo_destroy,
	};
	if (ghosts_init(&fifo->ghosts, &cache->arena))
		return &fifo->policy;
	s3fifo_destroy(&fifo->policy);
	return NULL;
}
