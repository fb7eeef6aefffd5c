/*
 * Patches of like size share an array, and the last fills each gap. So they stay packed however
 * they come and go, and their pages go back to the arena.
 */
#include "cache/delta.h"

#include <string.h>

#include "cache/patch.h"

enum { INDEX_BITS = 28 };

struct delta {
	uint32_t owner, reference;
	uint8_t patch[];
};

static const uint16_t class_bytes[DELTA_CLASSES] = {
	32,  48,  64,  80,  104,
	128, 168, 212, 272, 340,
	408, 512, 584, 680, sizeof(struct delta) + MAX_PATCH_BYTES,
};

/* Of a delta: its class and index. Of a reference: how many deltas it has. */
static uint32_t *tie_of(const struct cache *cache, uint32_t id)
{
	return array_at(&cache->deltas.ties, id);
}

static struct delta *delta_of(const struct cache *cache, uint32_t id)
{
	uint32_t tie = *tie_of(cache, id);

	return array_at(&cache->deltas.classes[tie >> INDEX_BITS], tie & ((1u << INDEX_BITS) - 1));
}

bool deltas_init(struct cache *cache)
{
	bool ready = array_init(&cache->deltas.ties, &cache->arena, sizeof(uint32_t));

	for (unsigned i = 0; i < DELTA_CLASSES && class_bytes[i] < cache->config.block_bytes; i++)
		ready = ready &&
			array_init(&cache->deltas.classes[i], &cache->arena, class_bytes[i]);
	return ready;
}

void deltas_destroy(struct cache *cache)
{
	array_destroy(&cache->deltas.ties);
	for (unsigned i = 0; i < DELTA_CLASSES; i++)
		array_destroy(&cache->deltas.classes[i]);
}

uint32_t delta_reference(const struct cache *cache, uint32_t id)
{
	return content_at(cache, id)->flags & CONTENT_DELTA ? delta_of(cache, id)->reference : id;
}

uint32_t delta_dependants(const struct cache *cache, uint32_t id)
{
	return content_at(cache, id)->flags & CONTENT_REFERENCE ? *tie_of(cache, id) : 0;
}

bool delta_attach(struct cache *cache, uint32_t id, uint32_t reference, const uint8_t *patch,
		  size_t patch_bytes)
{
	uint32_t class = 0;

	while (class_bytes[class] < sizeof(struct delta) + patch_bytes)
		class ++;
	if (cache->deltas.classes[class].count >> INDEX_BITS)
		return false;
	array_fit(&cache->deltas.ties, cache->contents.count);
	*tie_of(cache, id) = class << INDEX_BITS | array_push(&cache->deltas.classes[class]);
	*delta_of(cache, id) = (struct delta){ .owner = id, .reference = reference };
	memcpy(delta_of(cache, id)->patch, patch, patch_bytes);
	content_at(cache, id)->flags |= CONTENT_DELTA;
	*tie_of(cache, reference) = delta_dependants(cache, reference) + 1;
	content_at(cache, reference)->flags |= CONTENT_REFERENCE;
	return true;
}

void delta_detach(struct cache *cache, uint32_t id)
{
	uint32_t tie = *tie_of(cache, id);
	struct array *class = &cache->deltas.classes[tie >> INDEX_BITS];
	struct delta *delta = delta_of(cache, id);
	const struct delta *last = array_at(class, class->count - 1);
	uint32_t reference = delta->reference;

	*tie_of(cache, last->owner) = tie;
	memmove(delta, last, class->item_bytes);
	array_pop(class);
	content_at(cache, id)->flags &= (uint8_t)~CONTENT_DELTA;
	if (--*tie_of(cache, reference))
		return;
	content_at(cache, reference)->flags &= (uint8_t)~CONTENT_REFERENCE;
	content_release(cache, content_hold(cache, reference));
}

void delta_expand(struct cache *cache, uint32_t id)
{
	const struct delta *delta = delta_of(cache, id);

	content_take_frame(cache, content_at(cache, id));
	memcpy(content_data(cache, id), content_data(cache, delta->reference),
	       cache->payload_bytes);
	patch_apply(content_data(cache, id), delta->patch);
}

void delta_collapse(struct cache *cache, uint32_t id)
{
	uint32_t reference = delta_of(cache, id)->reference;

	/* A reference that is kept for this delta alone costs more than the whole block. */
	if (reference != CONTENT_ZERO && !content_at(cache, reference)->first_address &&
	    !content_at(cache, reference)->holds && delta_dependants(cache, reference) == 1)
		delta_detach(cache, id);
	else
		content_put_frame(cache, content_at(cache, id));
}

uint32_t deltas_count(const struct cache *cache)
{
	uint32_t count = 0;

	for (unsigned i = 0; i < DELTA_CLASSES; i++)
		count += cache->deltas.classes[i].count;
	return count;
}

uint32_t deltas_pages(const struct cache *cache)
{
	uint32_t pages = 0;

	for (unsigned i = 0; i < DELTA_CLASSES; i++)
		pages += cache->deltas.classes[i].pages;
	return pages;
}
