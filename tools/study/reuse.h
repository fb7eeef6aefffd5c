/*
 * Reuse distances: how many other items were used since an item's last use. A use takes
 * O(log items) time, and memory depends on the number of items alone. Zero it to begin.
 */
#pragma once

#include "target/trace/buffer.h"

#define REUSE_FIRST UINT32_MAX

enum { REUSE_MAX_ITEMS = 1 << 30 };

struct reuse {
	struct buffer stamps; /* uint32_t for each item: the time of its last use */
	uint64_t *latest;     /* a bit for each time that is some item's stamp */
	uint32_t *sums;	      /* a Fenwick tree over the words of `latest` */
	uint32_t words;
	uint32_t items;
	uint32_t now;
};

/* Items are numbered in order of first use, whose distance is REUSE_FIRST. False: no memory. */
bool reuse_touch(struct reuse *reuse, uint32_t item, uint32_t *distance);
void reuse_clear(struct reuse *reuse);
