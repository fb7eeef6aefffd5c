/* Random numbers, and the orders in which blocks are visited. Nothing here needs a table. */
#pragma once

#include <stdint.h>

/* A bijection that scatters its input: SplitMix64's output function. */
static inline uint64_t scatter(uint64_t x)
{
	x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9u;
	x = (x ^ x >> 27) * 0x94d049bb133111ebu;
	return x ^ x >> 31;
}

static inline uint64_t random_next(uint64_t *state)
{
	return scatter(*state += 0x9e3779b97f4a7c15u);
}

static inline uint64_t random_below(uint64_t *state, uint64_t count)
{
	return (uint64_t)((unsigned __int128)random_next(state) * count >> 64);
}

/* Random bits as a number in [0, 1). */
static inline double random_fraction(uint64_t bits)
{
	return (double)(bits >> 11) * 0x1p-53;
}

/* The `index`th of 0 to count - 1, in an order that `seed` chooses. */
uint64_t shuffled(uint64_t index, uint64_t count, uint64_t seed);

struct zipf {
	uint64_t count;
	double exponent;
	double low, high;
};

void zipf_init(struct zipf *zipf, uint64_t count, double exponent);
/* A rank below `count`. Rank r comes in proportion to 1 / (r + 1)^exponent. */
uint64_t zipf_next(const struct zipf *zipf, uint64_t *random);
