/*
 * An item's distance is the number of stamps later than its own. When the clock runs out, the
 * stamps are renumbered in order, which keeps the clock within a multiple of the item count.
 */
#include "tools/study/reuse.h"

enum { WORD_BITS = 64, TIMES_PER_ITEM = 3, SPARE_WORDS = 64 };

static uint32_t count_earlier(const struct reuse *reuse, uint32_t stamp)
{
	uint64_t below = (UINT64_C(1) << stamp % WORD_BITS) - 1;
	uint32_t count = (uint32_t)__builtin_popcountll(reuse->latest[stamp / WORD_BITS] & below);

	for (uint32_t node = stamp / WORD_BITS; node; node &= node - 1)
		count += reuse->sums[node];
	return count;
}

static void flip(struct reuse *reuse, uint32_t stamp, int change)
{
	reuse->latest[stamp / WORD_BITS] ^= UINT64_C(1) << stamp % WORD_BITS;
	for (uint32_t node = stamp / WORD_BITS + 1; node <= reuse->words; node += node & -node)
		reuse->sums[node] += (uint32_t)change;
}

static bool renumber(struct reuse *reuse)
{
	uint32_t *stamps = (uint32_t *)reuse->stamps.data;
	uint32_t words = reuse->items / WORD_BITS * TIMES_PER_ITEM + SPARE_WORDS;

	for (uint32_t item = 0; item < reuse->items; item++)
		stamps[item] = count_earlier(reuse, stamps[item]);
	free(reuse->latest);
	free(reuse->sums);
	reuse->latest = calloc(words, sizeof(*reuse->latest));
	reuse->sums = calloc(words + 1, sizeof(*reuse->sums));
	if (!reuse->latest || !reuse->sums)
		return false;
	reuse->words = words;
	for (reuse->now = 0; reuse->now < reuse->items; reuse->now++)
		flip(reuse, reuse->now, 1);
	return true;
}

bool reuse_touch(struct reuse *reuse, uint32_t item, uint32_t *distance)
{
	uint32_t *stamp;

	if (reuse->now == reuse->words * WORD_BITS && !renumber(reuse))
		return false;
	if (item < reuse->items) {
		stamp = (uint32_t *)reuse->stamps.data + item;
		*distance = reuse->items - 1 - count_earlier(reuse, *stamp);
		flip(reuse, *stamp, -1);
	} else {
		stamp = buffer_extend(&reuse->stamps, sizeof(*stamp));
		if (!stamp || item >= REUSE_MAX_ITEMS)
			return false;
		*distance = REUSE_FIRST;
		reuse->items++;
	}
	*stamp = reuse->now++;
	flip(reuse, *stamp, 1);
	return true;
}

void reuse_clear(struct reuse *reuse)
{
	buffer_clear(&reuse->stamps);
	free(reuse->latest);
	free(reuse->sums);
	*reuse = (struct reuse){ 0 };
}
