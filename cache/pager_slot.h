/* What pager.c, which keeps the pages, shares with pager_walk.c, which visits all of a volume's. */
#pragma once

#include "cache/address.h"
#include "cache/pager.h"

enum { MAX_SAVES = 64, PAGE_WORK = 4 };

/* A map's store request. As a request of the volume, it keeps that from being forgotten. */
struct errand {
	struct cache_request request;
	struct store_request io;
	struct iovec iov;
	struct list waiters;
	uint64_t number;
};

/* Packed in one array, like addresses: removing any may move another. */
struct slot {
	uint32_t chain;
	uint32_t frame;
	uint64_t key; /* of the volume, and the page's number */
	struct errand *errand;
	uint32_t pins;
	bool dirty, used;
};

struct pager {
	struct cache *cache;
	struct array slots;
	struct table table;
	uint32_t hand, limit;
	uint64_t patience; /* steps of the hand before it gives up, until something changes */
	unsigned saves;
	struct list starved; /* requests that wait for a save to end */
};

static inline struct slot *slot_at(const struct pager *pager, uint32_t index)
{
	return array_at(&pager->slots, index);
}

/* 0 if the page is not in memory. */
uint32_t slot_index(const struct cache_volume *volume, uint64_t number);
void slot_release(struct pager *pager, uint32_t index);
void slot_save(struct cache_volume *volume, struct slot *slot);
/* For so many pages from `number` on. NULL, having dropped the map, if memory is short. */
struct errand *errand_send(struct cache_volume *volume, enum store_op op, uint64_t number,
			   uint64_t count, void *data);
