/*
 * The paper scans for references now and then. This looks when a block arrives, at the few
 * candidates that are likely, so that a working set larger than the cache is packed on its way in.
 */
#include "cache/similar.h"

#include <string.h>

#include "cache/address.h"
#include "cache/delta.h"
#include "cache/patch.h"

enum {
	FEATURES = SIGNATURE_PARTS / 2,
	MAX_CANDIDATES = 4 + FEATURES,
	MIN_MATCHES = SIGNATURE_PARTS / 2,
	PATIENCE = 256,	    /* searches in vain, after which only some arrivals get one */
	SEARCH_PERIOD = 32, /* of those arrivals */
	SAMPLE_PERIOD = 8,  /* of hits that the heatmap counts */
	SPARING_FACTOR = 8, /* times the victims' mean popularity */
	MEAN_WEIGHT = 256,
};

struct search {
	struct cache_volume *volume;
	uint32_t id;
	struct signature signature;
	uint32_t tried[MAX_CANDIDATES];
	unsigned tried_count;

	uint32_t best;
	unsigned best_popularity;
	size_t patch_bytes;
	uint8_t patch[MAX_PATCH_BYTES];
};

bool similar_init(struct cache *cache)
{
	return array_init(&cache->similar.index, &cache->arena, sizeof(uint32_t)) &&
	       heatmap_init(&cache->similar.heatmap, &cache->arena);
}

void similar_destroy(struct cache *cache)
{
	heatmap_destroy(&cache->similar.heatmap);
	array_destroy(&cache->similar.index);
}

void similar_fit(struct cache *cache)
{
	array_fit(&cache->similar.index, MIN(cache->capacity_blocks, UINT32_MAX / 8) * FEATURES);
	heatmap_fit(&cache->similar.heatmap, cache->capacity_blocks);
}

static struct signature signature_for(const struct cache *cache, uint32_t id)
{
	return signature_of(content_data(cache, id), cache->payload_bytes);
}

static void count_access(struct cache *cache, const struct signature *signature)
{
	heatmap_count(&cache->similar.heatmap, signature);
	for (unsigned i = 0; i < SIGNATURE_PARTS / 2; i++)
		heatmap_cool(&cache->similar.heatmap);
}

/* Where blocks with this pair of parts are noted. The entry may be stale, so it is only a hint. */
static uint32_t *index_slot(const struct search *search, unsigned feature)
{
	const uint16_t *parts = &search->signature.parts[2 * feature];
	uint64_t key = (uint64_t)search->volume->config.share_group << 40 |
		       (uint64_t)feature << 32 | (uint32_t)parts[0] << 16 | parts[1];

	return array_slot(&search->volume->cache->similar.index, (uint32_t)table_mix(key));
}

/* What a hint leads to that could serve as a reference, and has not been tried. */
static uint32_t candidate_for(struct search *search, uint32_t hint)
{
	const struct cache *cache = search->volume->cache;

	if (!hint || hint >= cache->contents.count || hint == search->id)
		return CONTENT_NONE;

	const struct content *content = content_at(cache, hint);

	if (hint != CONTENT_ZERO && (!(content->flags & CONTENT_INDEXED) ||
				     content->share_group != search->volume->config.share_group))
		return CONTENT_NONE;

	uint32_t id = delta_reference(cache, hint);

	for (unsigned i = 0; i < search->tried_count; i++)
		if (search->tried[i] == id)
			return CONTENT_NONE;
	return search->tried[search->tried_count++] = id;
}

/* Of references that are about as near, the more popular wins: it is likelier to stay useful. */
static bool consider(struct search *search, uint32_t hint)
{
	const struct cache *cache = search->volume->cache;
	uint32_t id = candidate_for(search, hint);
	uint8_t patch[MAX_PATCH_BYTES];

	if (!id)
		return false;

	struct signature signature = signature_for(cache, id);

	if (signature_matches(&signature, &search->signature) < MIN_MATCHES)
		return false;

	/* The zero block costs nothing to keep. */
	unsigned popularity = id == CONTENT_ZERO
				      ? UINT16_MAX
				      : heatmap_popularity(&cache->similar.heatmap, &signature);
	size_t most_bytes = delta_limit_bytes(cache);

	if (search->best)
		most_bytes = popularity > search->best_popularity
				     ? MIN(search->patch_bytes * 5 / 4, most_bytes)
				     : search->patch_bytes * 4 / 5;

	size_t bytes = patch_make(patch, most_bytes, content_data(cache, id),
				  content_data(cache, search->id), cache->payload_bytes);

	if (!bytes)
		return false;
	search->best = id;
	search->best_popularity = popularity;
	search->patch_bytes = bytes;
	memcpy(search->patch, patch, bytes);
	return true;
}

static bool consider_address(struct search *search, const struct cache_volume *volume,
			     uint64_t block)
{
	const struct address *address = volume ? address_find(volume, block) : NULL;

	return address && consider(search, address->content);
}

static void find_reference(struct search *search, uint64_t block)
{
	struct cache_volume *volume = search->volume;
	const struct cache *cache = volume->cache;

	consider(search, CONTENT_ZERO);
	consider_address(search, volume, block);
	consider_address(search, volume->config.base, block);
	/* Stay with a sibling while it helps, and otherwise try each in turn. */
	if (!consider_address(search, cache->volumes[volume->sibling], block))
		volume->sibling = (uint16_t)((volume->sibling + 1u) % cache->volume_slots);
	for (unsigned feature = 0; feature < FEATURES; feature++)
		consider(search, *index_slot(search, feature));
}

/* The newcomer becomes the reference if it is the more popular, and the other is not one yet. */
static bool elect_newcomer(struct search *search)
{
	struct cache *cache = search->volume->cache;

	if (heatmap_popularity(&cache->similar.heatmap, &search->signature) <=
		    search->best_popularity ||
	    delta_dependants(cache, search->best))
		return false;

	/* Both ways round, the same bytes differ, so the patch is as long. */
	uint8_t patch[MAX_PATCH_BYTES];
	size_t bytes = patch_make(patch, sizeof(patch), content_data(cache, search->id),
				  content_data(cache, search->best), cache->payload_bytes);
	bool elected =
		delta_attach(cache, content_hold(cache, search->best), search->id, patch, bytes);

	content_release(cache, search->best);
	return elected;
}

void similar_arrived(struct cache_volume *volume, uint64_t block, uint32_t id)
{
	struct cache *cache = volume->cache;
	struct similar *similar = &cache->similar;
	struct search search;

	search.volume = volume;
	search.id = id;
	search.signature = signature_for(cache, id);
	search.tried_count = 0;
	search.best = CONTENT_NONE;
	count_access(cache, &search.signature);
	if (similar->failures++ < PATIENCE || similar->failures % SEARCH_PERIOD == 0) {
		volume->counters.delta_searches++;
		find_reference(&search, block);
	}
	if (search.best) {
		similar->failures = 0;
		volume->counters.deltas_made++;
		if (!elect_newcomer(&search) &&
		    delta_attach(cache, id, search.best, search.patch, search.patch_bytes))
			return;
	}
	for (unsigned feature = 0; feature < FEATURES; feature++)
		*index_slot(&search, feature) = id;
}

void similar_used(struct cache *cache, uint32_t id)
{
	if (++cache->similar.uses % SAMPLE_PERIOD)
		return;

	struct signature signature = signature_for(cache, id);

	count_access(cache, &signature);
}

bool similar_spares(struct cache *cache, uint32_t id)
{
	struct similar *similar = &cache->similar;
	struct content *content = content_at(cache, id);

	if (content->flags & (CONTENT_DELTA | CONTENT_SPARED))
		return false;

	struct signature signature = signature_for(cache, id);
	unsigned popularity = heatmap_popularity(&similar->heatmap, &signature);

	similar->mean_popularity += popularity - similar->mean_popularity / MEAN_WEIGHT;
	content->flags |= CONTENT_SPARED;
	return popularity >
	       SPARING_FACTOR * MAX(similar->mean_popularity / MEAN_WEIGHT, SIGNATURE_PARTS);
}
