#include "tools/bench/access.h"

#include <math.h>

/* Each step permutes the numbers under `mask`. Those past `count` go round again. */
uint64_t shuffled(uint64_t index, uint64_t count, uint64_t seed)
{
	int bits = 64 - __builtin_clzll((count - 1) | 1);
	uint64_t mask = UINT64_MAX >> (64 - bits);

	do {
		uint64_t keys = seed;

		for (int round = 0; round < 3; round++) {
			index = (index + random_next(&keys)) * 0xbf58476d1ce4e5b9u & mask;
			index ^= index >> (bits + 1) / 2;
		}
	} while (index >= count);
	return index;
}

/* The area under t^-exponent from 1 to x. */
static double area(const struct zipf *zipf, double x)
{
	double power = 1 - zipf->exponent;

	return power == 0 ? log(x) : expm1(power * log(x)) / power;
}

static double area_inverse(const struct zipf *zipf, double y)
{
	double power = 1 - zipf->exponent;

	return exp(power == 0 ? y : log1p(power * y) / power);
}

void zipf_init(struct zipf *zipf, uint64_t count, double exponent)
{
	zipf->count = count;
	zipf->exponent = exponent;
	zipf->low = area(zipf, 1.5) - 1;
	zipf->high = area(zipf, (double)count + 0.5);
}

/*
 * Rejection-inversion: draw from the continuous curve and round. The strip around each rank is
 * a little larger than the rank's weight, so a draw that falls in the excess is made again.
 */
uint64_t zipf_next(const struct zipf *zipf, uint64_t *random)
{
	for (;;) {
		double share = random_fraction(random_next(random));
		double y = zipf->low + share * (zipf->high - zipf->low);
		double rank = fmin(fmax(round(area_inverse(zipf, y)), 1), (double)zipf->count);

		if (y >= area(zipf, rank + 0.5) - pow(rank, -zipf->exponent))
			return (uint64_t)rank - 1;
	}
}
