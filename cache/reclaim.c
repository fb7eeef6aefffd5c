/*
 * The policy picks contents, and a content goes one address at a time, because it may have
 * millions. Addresses of content that stays hot would pile up for ever that way, so once they take
 * a good part of the cache, a clock ages them too.
 */
#include "cache/reclaim.h"

#include "cache/group.h"
#include "cache/policy.h"
#include "cache/similar.h"

enum {
	STEPS_PER_BLOCK = 64,
	MAX_LAG_BYTES = 32 << 20, /* beyond this, memory matters more than a pause */
};

/* Well short of where 32-bit indexes end. */
#define MAX_ADDRESSES UINT32_C(0xe0000000)

static bool is_lagging(const struct cache *cache)
{
	/* A cache that was just made smaller is far over its size, but not growing. */
	return cache->arena.used > cache->frame_limit + (MAX_LAG_BYTES >> cache->block_shift) &&
	       cache->arena.used > cache->shrink.used;
}

/*
 * A surplus content goes first, because it keeps all the numbers below it in memory. Not while the
 * cache is shrinking, when most are surplus, unless the numbers alone would fill it.
 */
static uint32_t next_victim(struct cache *cache)
{
	uint32_t last = cache->contents.count - 1;

	if (content_is_surplus(cache, last) && !content_is_needed(content_at(cache, last)) &&
	    (!cache->shrink.wanted || cache->contents.pages > cache->frame_limit / 2))
		return last;
	return cache->policy->victim(cache->policy, is_lagging(cache));
}

/* The rest of its object goes with it, but for blocks whose going would free nothing. */
static void evict_address(struct cache *cache, struct address *address)
{
	struct cache_volume *volume = address_volume(cache, address);
	struct extent object = { 0 };

	if (address->joins_previous || address->joins_next)
		object = group_extent(volume, address_block(address));
	address_remove(cache, address, false);
	if (object.end - object.first < 2)
		return;
	group_evicted(volume, object);
	for (uint64_t block = object.first; block < object.end; block++) {
		address = address_find(volume, block);
		if (!address)
			continue;
		address->joins_previous = address->joins_next = false;
		if (!address_is_shared(address) &&
		    !content_is_needed(content_at(cache, address->content)))
			address_remove(cache, address, false);
	}
}

/*
 * The next victims are probably this one's neighbours. Each is a step further along the misses that
 * its removal would take: the content, its bucket, the first in that bucket.
 * It must be inlined: GCC drops a call to a function that only prefetches.
 */
static inline __attribute__((always_inline)) void prefetch_victims(const struct cache *cache,
								   const struct content *victim)
{
	const struct content *next = content_at(cache, victim->newer);
	const struct content *second = content_at(cache, next->newer);
	const struct content *third = content_at(cache, second->newer);
	const struct table *table = &cache->content_table;

	__builtin_prefetch(
		content_at(cache, content_at(cache, *table_bucket(table, next->hash))->chain));
	__builtin_prefetch(content_at(cache, *table_bucket(table, second->hash)));
	__builtin_prefetch(table_bucket(table, third->hash));
	__builtin_prefetch(address_at(cache, third->first_address));
	__builtin_prefetch(content_at(cache, third->newer));
}

static bool evict_content_step(struct cache *cache)
{
	uint32_t id = next_victim(cache);

	if (id == CONTENT_NONE || id == POLICY_NOT_YET)
		return id == POLICY_NOT_YET;

	const struct content *content = content_at(cache, id);

	prefetch_victims(cache, content);
	if (content_is_needed(content))
		content_park(cache, id);
	else if (cache->config.delta && similar_spares(cache, id))
		cache->policy->touch(cache->policy, id);
	else
		evict_address(cache, address_at(cache, content->first_address));
	return true;
}

static bool age_address_step(struct cache *cache)
{
	if (cache->address_table.count == cache->held.dirty + cache->held.written)
		return false;
	if (++cache->clock_hand >= cache->addresses.count)
		cache->clock_hand = 1;

	struct address *address = address_at(cache, cache->clock_hand);

	if (address->used)
		address->used = false;
	else if (address->state == ADDRESS_CLEAN)
		address_remove(cache, address, false);
	return true;
}

/* Up to a quarter of the cache, addresses are left alone; past three, only they are evicted. */
static bool addresses_pay(const struct cache *cache)
{
	uint64_t frames = (uint64_t)cache->addresses.pages + cache->address_table.buckets.pages;

	if (frames * 4 <= cache->frame_limit)
		return false;
	return cache->addresses_next || frames * 4 > (uint64_t)cache->frame_limit * 3;
}

/* False if nothing can be evicted. */
static bool reclaim_step(struct cache *cache)
{
	uint32_t used = cache->arena.used + cache->token_arena.used;
	bool moved = addresses_pay(cache) ? age_address_step(cache) || evict_content_step(cache)
					  : evict_content_step(cache) || age_address_step(cache);

	if (cache->arena.used + cache->token_arena.used < used)
		cache->addresses_next = !cache->addresses_next;
	return moved;
}

void reclaim_for(struct cache *cache, uint32_t blocks)
{
	uint32_t steps = cache->config.textbook_blocks ? UINT32_MAX : blocks * STEPS_PER_BLOCK;

	for (uint32_t step = 0; reclaim_needed(cache, blocks); step++) {
		if (step >= steps && !is_lagging(cache))
			break;
		if (!reclaim_step(cache))
			break;
	}
	while (cache->addresses.count > MAX_ADDRESSES && age_address_step(cache))
		;
}

bool reclaim_slice(struct cache *cache)
{
	for (unsigned step = 0; step < SLICE_ENTRIES; step++)
		if (!reclaim_needed(cache, 0) || !reclaim_step(cache))
			return false;
	return true;
}
