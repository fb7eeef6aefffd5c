/*
 * ARC (Megiddo and Modha). Contents seen once and contents seen again each have an LRU list, and a
 * list of ghosts. The return of a ghost shows that its list was too short, and moves the target
 * for the first list's length.
 */
#include <stdlib.h>

#include "cache/ghosts.h"
#include "cache/policy.h"

enum { ONCE, AGAIN, LISTS };

enum { MAX_FLOOR_BYTES = 32 << 20 };

struct arc {
	struct policy policy;
	struct cache *cache;
	struct lineup lists[LISTS];
	struct ghosts ghosts[LISTS];
	double target;
	/* The algorithm evicts before it inserts, and this cache after, so it leaves this one out.
	 */
	uint32_t newcomer;
	bool newcomer_was_frequent;
};

static struct arc *arc_of(struct policy *policy)
{
	return container_of(policy, struct arc, policy);
}

static bool adapt(struct arc *arc, unsigned list, uint32_t hash)
{
	double own = ghosts_count(&arc->ghosts[list]), other = ghosts_count(&arc->ghosts[!list]);

	if (!ghosts_take(&arc->ghosts[list], hash))
		return false;

	double step = MAX(1, other / own);

	arc->target = list == ONCE ? MIN(arc->target + step, policy_capacity(arc->cache))
				   : MAX(arc->target - step, 0);
	return true;
}

static void arc_insert(struct policy *policy, uint32_t id)
{
	struct arc *arc = arc_of(policy);
	struct content *content = content_at(arc->cache, id);

	arc->newcomer = id;
	arc->newcomer_was_frequent = adapt(arc, AGAIN, content->hash);
	content->policy_state = arc->newcomer_was_frequent || adapt(arc, ONCE, content->hash);
	lineup_add_newest(arc->cache, &arc->lists[content->policy_state], id);
}

static void arc_touch(struct policy *policy, uint32_t id)
{
	struct arc *arc = arc_of(policy);
	struct content *content = content_at(arc->cache, id);

	lineup_remove(arc->cache, &arc->lists[content->policy_state], id);
	content->policy_state = AGAIN;
	lineup_add_newest(arc->cache, &arc->lists[AGAIN], id);
}

/* Blocks read ahead wait in the first list, and must last until they are asked for. */
static uint32_t target_floor(const struct cache *cache)
{
	if (cache->config.textbook_blocks)
		return 0;
	return MIN(cache->capacity_blocks / 8, (uint32_t)MAX_FLOOR_BYTES >> cache->block_shift);
}

static uint32_t arc_victim(struct policy *policy, bool hurry)
{
	const struct arc *arc = arc_of(policy);
	const struct lineup *once = &arc->lists[ONCE], *again = &arc->lists[AGAIN];
	uint32_t length = once->count - (once->count && once->newest == arc->newcomer);
	double target = MAX(arc->target, target_floor(arc->cache));

	(void)hurry;
	if (length && (length > target || (arc->newcomer_was_frequent && length == target)))
		return once->oldest;
	if (!again->count || (length && again->oldest == arc->newcomer && again->count == 1))
		return once->oldest;
	return again->oldest;
}

static uint32_t room_left(uint64_t limit, uint64_t used)
{
	return (uint32_t)(limit - MIN(used, limit));
}

static void arc_remove(struct policy *policy, uint32_t id, bool evicted)
{
	struct arc *arc = arc_of(policy);
	const struct content *content = content_at(arc->cache, id);
	uint64_t capacity = policy_capacity(arc->cache);

	lineup_remove(arc->cache, &arc->lists[content->policy_state], id);
	if (!evicted)
		return;
	ghosts_add(&arc->ghosts[content->policy_state], content->hash);
	ghosts_trim(&arc->ghosts[ONCE], room_left(capacity, arc->lists[ONCE].count));
	ghosts_trim(&arc->ghosts[AGAIN], room_left(capacity, ghosts_count(&arc->ghosts[ONCE])));
}

static void arc_restore(struct policy *policy, uint32_t id)
{
	struct arc *arc = arc_of(policy);

	lineup_add_oldest(arc->cache, &arc->lists[content_at(arc->cache, id)->policy_state], id);
}

static void arc_forget(struct policy *policy)
{
	for (unsigned list = 0; list < LISTS; list++)
		ghosts_clear(&arc_of(policy)->ghosts[list]);
}

static void arc_destroy(struct policy *policy)
{
	for (unsigned list = 0; list < LISTS; list++)
		ghosts_destroy(&arc_of(policy)->ghosts[list]);
	free(arc_of(policy));
}

struct policy *arc_create(struct cache *cache)
{
	struct arc *arc = calloc(1, sizeof(*arc));

	if (!arc)
		return NULL;
	arc->cache = cache;
	arc->policy = (struct policy){
		.insert = arc_insert,
		.touch = arc_touch,
		.victim = arc_victim,
		.remove = arc_remove,
		.restore = arc_restore,
		.forget = arc_forget,
		.destroy = arc_destroy,
	};
	if (ghosts_init(&arc->ghosts[ONCE], &cache->arena) &&
	    ghosts_init(&arc->ghosts[AGAIN], &cache->arena))
		return &arc->policy;
	arc_destroy(&arc->policy);
	return NULL;
}
