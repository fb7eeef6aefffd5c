#include "nicsim/tier.h"

#include <stdlib.h>

#include "cache/table.h"

bool tier_init(struct tier *tier, uint32_t capacity)
{
	uint32_t buckets = 1;

	/* Sparse, since most lookups miss, and an empty bucket ends them soonest. */
	while (buckets < (uint64_t)capacity * 2)
		buckets *= 2;
	*tier = (struct tier){
		.slots = calloc((size_t)capacity + 1, sizeof(*tier->slots)),
		.buckets = calloc(buckets, sizeof(*tier->buckets)),
		.bucket_mask = buckets - 1,
		.capacity = capacity,
	};
	return tier->slots && tier->buckets;
}

void tier_destroy(struct tier *tier)
{
	free(tier->slots);
	free(tier->buckets);
}

static uint32_t *bucket_of(const struct tier *tier, uint64_t key)
{
	return &tier->buckets[table_mix(key) & tier->bucket_mask];
}

/* The link to the key's slot; it holds 0 if there is none. */
static uint32_t *link_to(const struct tier *tier, uint64_t key)
{
	uint32_t *link = bucket_of(tier, key);

	while (*link && tier->slots[*link].key != key)
		link = &tier->slots[*link].chain;
	return link;
}

static void leave_ring(struct tier_slot *slots, uint32_t index)
{
	slots[slots[index].newer].older = slots[index].older;
	slots[slots[index].older].newer = slots[index].newer;
}

static void join_ring(struct tier_slot *slots, uint32_t index)
{
	slots[index].newer = 0;
	slots[index].older = slots[0].older;
	slots[slots[0].older].newer = index;
	slots[0].older = index;
}

uint32_t tier_use(struct tier *tier, uint64_t key)
{
	uint32_t index = *link_to(tier, key);

	if (!index)
		return 0;
	leave_ring(tier->slots, index);
	join_ring(tier->slots, index);
	return tier->slots[index].content;
}

bool tier_drop(struct tier *tier, uint64_t key)
{
	uint32_t *link = link_to(tier, key);
	uint32_t index = *link;

	if (!index)
		return false;
	*link = tier->slots[index].chain;
	leave_ring(tier->slots, index);
	tier->slots[index].chain = tier->first_free;
	tier->first_free = index;
	return true;
}

static uint32_t take_slot(struct tier *tier)
{
	if (!tier->first_free) {
		if (tier->touched < tier->capacity)
			return ++tier->touched;
		tier_drop(tier, tier->slots[tier->slots[0].newer].key);
	}

	uint32_t index = tier->first_free;

	tier->first_free = tier->slots[index].chain;
	return index;
}

void tier_add(struct tier *tier, uint64_t key, uint32_t content)
{
	uint32_t index = take_slot(tier);
	uint32_t *bucket = bucket_of(tier, key);

	tier->slots[index] = (struct tier_slot){ .key = key, .content = content, .chain = *bucket };
	*bucket = index;
	join_ring(tier->slots, index);
}
