#include "cache/content.h"

#include <string.h>
#if HAVE_XXH_DISPATCH
#include <xxh_x86dispatch.h>
#else
#include <xxhash.h>
#endif

#include "cache/delta.h"
#include "cache/digest.h"
#include "cache/policy.h"
#include "cache/similar.h"

/* Aligned, because it is written to stores like any other block. */
_Alignas(MAX_BLOCK_BYTES) const char zero_block[MAX_BLOCK_BYTES] = { 0 };

static uint32_t stored_hash(const struct table *table, const void *item)
{
	(void)table;
	return ((const struct content *)item)->hash;
}

bool contents_init(struct cache *cache)
{
	if (!array_init(&cache->contents, &cache->arena, sizeof(struct content)) ||
	    !table_init(&cache->content_table, &cache->contents, stored_hash) ||
	    !array_init(&cache->memos, &cache->arena, sizeof(struct cache_memo)))
		return false;
	while (cache->contents.count <= CONTENT_ZERO)
		*content_at(cache, array_push(&cache->contents)) = (struct content){ .holds = 1 };
	for (unsigned i = 0; i < HASH_SECRET_WORDS; i++)
		cache->hash_secret[i] = table_mix(table_mix(cache->config.seed) + i + 1);
	return true;
}

void contents_destroy(struct cache *cache)
{
	array_destroy(&cache->memos);
	table_destroy(&cache->content_table);
	array_destroy(&cache->contents);
}

uint32_t content_create(struct cache *cache)
{
	uint32_t id = cache->free_contents.newest;

	if (id)
		lineup_remove(cache, &cache->free_contents, id);
	else
		id = array_push(&cache->contents);
	*content_at(cache, id) = (struct content){ .holds = 1 };
	content_take_frame(cache, content_at(cache, id));
	cache->content_count++;
	return id;
}

/* Gives back the free numbers at the end. */
static void trim(struct cache *cache)
{
	while (content_at(cache, cache->contents.count - 1)->flags & CONTENT_FREE) {
		lineup_remove(cache, &cache->free_contents, cache->contents.count - 1);
		array_pop(&cache->contents);
	}
	if (cache->digests)
		digests_trim(cache);
	if (cache->memos.count > cache->contents.count)
		array_fit(&cache->memos, cache->contents.count);
	if (cache->deltas.ties.count > cache->contents.count)
		array_fit(&cache->deltas.ties, cache->contents.count);
}

static void content_free(struct cache *cache, uint32_t id)
{
	struct content *content = content_at(cache, id);

	if (content->flags & CONTENT_INDEXED)
		table_remove(&cache->content_table, id);
	if (content->flags & CONTENT_DIGESTED)
		digest_forget(cache, id);
	if (content->flags & CONTENT_DELTA)
		delta_detach(cache, id);
	else
		content_put_frame(cache, content);
	content->flags = CONTENT_FREE;
	cache->content_count--;
	if (content_is_surplus(cache, id))
		lineup_add_oldest(cache, &cache->free_contents, id);
	else
		lineup_add_newest(cache, &cache->free_contents, id);
	if (id == cache->contents.count - 1)
		trim(cache);
}

uint32_t content_if_equal(struct cache_volume *volume, const void *data, uint32_t likely)
{
	struct cache *cache = volume->cache;

	if (!likely || cache->config.index == CACHE_INDEX_ADDRESS)
		return CONTENT_NONE;
	volume->counters.compares++;
	if (!memcmp(content_data(cache, content_hold(cache, likely)), data, cache->payload_bytes))
		return likely;
	content_release(cache, likely);
	return CONTENT_NONE;
}

/* The group is part of the hash, so that equal blocks of many groups do not share a bucket. */
uint32_t content_hash(const struct cache_volume *volume, const void *data)
{
	const struct cache *cache = volume->cache;
	uint64_t hash = XXH3_64bits_withSecret(data, cache->payload_bytes, cache->hash_secret,
					       sizeof(cache->hash_secret));

	return (uint32_t)(hash + table_mix(volume->config.share_group)) &
	       ~cache->config.hash_blind_mask;
}

/* The hash only finds candidates; the bytes decide. Sets `hash` if there is no equal. */
static uint32_t find_equal(struct cache_volume *volume, const void *data, uint32_t *hash)
{
	struct cache *cache = volume->cache;

	if (cache->config.index == CACHE_INDEX_ADDRESS)
		return CONTENT_NONE;
	if (!memcmp(data, zero_block, cache->payload_bytes))
		return content_hold(cache, CONTENT_ZERO);
	*hash = content_hash(volume, data);
	volume->counters.content_lookups++;
	for (uint32_t id = *table_bucket(&cache->content_table, *hash); id;) {
		const struct content *content = content_at(cache, id);

		if (content->hash == *hash && content->share_group == volume->config.share_group &&
		    content_if_equal(volume, data, id))
			return id;
		id = content->chain;
	}
	return CONTENT_NONE;
}

static uint32_t introduce(struct cache_volume *volume, uint64_t block, uint32_t id, uint32_t hash)
{
	struct cache *cache = volume->cache;
	struct content *content = content_at(cache, id);

	if (cache->config.index == CACHE_INDEX_ADDRESS)
		return id;
	content->hash = hash;
	content->share_group = volume->config.share_group;
	content->flags |= CONTENT_INDEXED;
	table_insert(&cache->content_table, id);
	if (cache->config.delta)
		similar_arrived(volume, block, id);
	return id;
}

uint32_t content_publish(struct cache_volume *volume, uint64_t block, uint32_t blank,
			 uint32_t likely)
{
	const void *data = content_data(volume->cache, blank);
	uint32_t equal = content_if_equal(volume, data, likely);
	uint32_t hash = 0;

	if (!equal)
		equal = find_equal(volume, data, &hash);
	if (!equal)
		return introduce(volume, block, blank, hash);
	content_release(volume->cache, blank);
	return equal;
}

uint32_t content_intern(struct cache_volume *volume, uint64_t block, const void *data)
{
	struct cache *cache = volume->cache;
	uint32_t hash = 0;
	uint32_t id = find_equal(volume, data, &hash);

	if (id)
		return id;
	id = content_create(cache);
	memcpy(content_data(cache, id), data, cache->payload_bytes);
	return introduce(volume, block, id, hash);
}

void content_park(struct cache *cache, uint32_t id)
{
	cache->policy->remove(cache->policy, id, false);
	content_at(cache, id)->flags |= CONTENT_PARKED;
}

static void unpark(struct cache *cache, uint32_t id, struct content *content)
{
	if (!(content->flags & CONTENT_PARKED))
		return;
	content->flags &= (uint8_t)~CONTENT_PARKED;
	cache->policy->restore(cache->policy, id);
}

void content_release(struct cache *cache, uint32_t id)
{
	struct content *content = content_at(cache, id);

	if (--content->holds || content->flags & CONTENT_REFERENCE)
		return;
	if (content->flags & CONTENT_DELTA)
		delta_collapse(cache, id);
	if (content->first_address)
		unpark(cache, id, content);
	else
		content_free(cache, id);
}

/* The zero block takes no memory, so the policy never hears of it. */
void content_touch(struct cache *cache, uint32_t id)
{
	if (id == CONTENT_ZERO)
		return;
	content_at(cache, id)->flags &= (uint8_t)~CONTENT_SPARED;
	unpark(cache, id, content_at(cache, id));
	cache->policy->touch(cache->policy, id);
}

void content_adopt(struct cache *cache, uint32_t id)
{
	if (id != CONTENT_ZERO)
		cache->policy->insert(cache->policy, id);
}

void content_orphan(struct cache *cache, uint32_t id, bool evicted)
{
	struct content *content = content_at(cache, id);

	if (id == CONTENT_ZERO)
		return;
	unpark(cache, id, content);
	cache->policy->remove(cache->policy, id, evicted);
	if (!content_is_needed(content))
		content_free(cache, id);
}

const void *cache_content_data(const struct cache *cache, uint32_t content)
{
	return content_data(cache, content);
}

struct cache_memo *cache_content_memo(struct cache *cache, uint32_t content, bool *blank)
{
	uint8_t *flags = &content_at(cache, content)->flags;

	while (cache->memos.count <= content)
		array_push(&cache->memos);
	*blank = !(*flags & CONTENT_MEMO);
	*flags |= CONTENT_MEMO;
	return array_at(&cache->memos, content);
}
