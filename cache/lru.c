/* Least recently used: a use moves a content to the front, and the one at the back goes. */
#include <stdlib.h>

#include "cache/policy.h"

struct lru {
	struct policy policy;
	struct cache *cache;
	struct lineup lineup;
};

static struct lru *lru_of(struct policy *policy)
{
	return container_of(policy, struct lru, policy);
}

static void lru_insert(struct policy *policy, uint32_t id)
{
	lineup_add_newest(lru_of(policy)->cache, &lru_of(policy)->lineup, id);
}

static void lru_remove(struct policy *policy, uint32_t id, bool evicted)
{
	(void)evicted;
	lineup_remove(lru_of(policy)->cache, &lru_of(policy)->lineup, id);
}

static void lru_touch(struct policy *policy, uint32_t id)
{
	lru_remove(policy, id, false);
	lru_insert(policy, id);
}

static uint32_t lru_victim(struct policy *policy, bool hurry)
{
	(void)hurry;
	return lru_of(policy)->lineup.oldest;
}

static void lru_restore(struct policy *policy, uint32_t id)
{
	lineup_add_oldest(lru_of(policy)->cache, &lru_of(policy)->lineup, id);
}

static void lru_destroy(struct policy *policy)
{
	free(lru_of(policy));
}

struct policy *lru_create(struct cache *cache)
{
	struct lru *lru = calloc(1, sizeof(*lru));

	if (!lru)
		return NULL;
	lru->cache = cache;
	lru->policy = (struct policy){
		.insert = lru_insert,
		.touch = lru_touch,
		.victim = lru_victim,
		.remove = lru_remove,
		.restore = lru_restore,
		.destroy = lru_destroy,
	};
	return &lru->policy;
}
