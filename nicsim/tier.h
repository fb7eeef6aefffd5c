/* The emulated NIC memory: a fixed number of slots, found by key and replaced in LRU order. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct tier_slot {
	uint64_t key;
	uint32_t content; /* no hold: the slot is dropped before the content can go */
	uint32_t chain;
	uint32_t newer, older;
};

struct tier {
	struct tier_slot *slots; /* slot 0 heads the ring of the others */
	uint32_t *buckets;
	uint32_t bucket_mask;
	uint32_t capacity, touched, first_free;
};

bool tier_init(struct tier *tier, uint32_t capacity);
void tier_destroy(struct tier *tier);

/* The content under `key`, or 0. Finding it counts as a use. */
uint32_t tier_use(struct tier *tier, uint64_t key);
/* The key must be absent, and the capacity not 0. */
void tier_add(struct tier *tier, uint64_t key, uint32_t content);
/* Whether it was there. */
bool tier_drop(struct tier *tier, uint64_t key);
