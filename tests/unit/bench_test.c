/* The arithmetic behind the load generator: orders of access, data and percentiles. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "tools/bench/access.h"
#include "tools/bench/content.h"
#include "tools/bench/latency.h"

static void shuffling_visits_each_block_once(void **state)
{
	(void)state;
	for (uint64_t count = 1; count <= 1100; count++) {
		uint8_t seen[1100] = { 0 };
		uint64_t neighbours = 0, last = count;

		for (uint64_t i = 0; i < count; i++) {
			uint64_t block = shuffled(i, count, count * 7);

			assert_in_range(block, 0, count - 1);
			assert_int_equal(seen[block]++, 0);
			neighbours += block == last + 1;
			last = block;
		}
		assert_in_range(neighbours, 0, 12);
	}
}

static void zipf_ranks_come_in_proportion(void **state)
{
	enum { RANKS = 50, DRAWS = 200000 };
	static const double exponents[] = { 0.01, 0.99, 1, 2.5 };

	(void)state;
	for (size_t e = 0; e < sizeof(exponents) / sizeof(*exponents); e++) {
		unsigned drawn[RANKS] = { 0 };
		uint64_t random = e;
		struct zipf zipf;
		double total = 0;

		zipf_init(&zipf, RANKS, exponents[e]);
		for (int i = 0; i < DRAWS; i++)
			drawn[zipf_next(&zipf, &random)]++;
		for (int rank = 1; rank <= RANKS; rank++)
			total += pow(rank, -exponents[e]);
		for (int rank = 1; rank <= RANKS; rank++) {
			double expected = DRAWS * pow(rank, -exponents[e]) / total;

			assert_true(fabs(drawn[rank - 1] - expected) < 5 * sqrt(expected));
		}
	}
}

static void any_part_of_the_data_can_be_made_and_checked(void **state)
{
	enum { BYTES = 4 * CONTENT_BLOCK_BYTES };
	uint8_t whole[BYTES], part[BYTES];
	struct content content;
	uint64_t random = 1;

	(void)state;
	content_init(&content, 1, 0);
	content_make(&content, 5, 0, whole, BYTES);
	for (int i = 0; i < 1000; i++) {
		size_t at = random_below(&random, BYTES);
		size_t bytes = 1 + random_below(&random, BYTES - at);
		size_t wrong = random_below(&random, bytes);

		content_make(&content, 5, at, part, bytes);
		assert_memory_equal(part, whole + at, bytes);
		assert_int_equal(content_match(&content, 5, at, part, bytes), bytes);
		part[wrong] ^= 1;
		assert_int_equal(content_match(&content, 5, at, part, bytes), wrong);
	}
	assert_in_range(content_match(&content, 6, 0, whole, BYTES), 0, 7);
	assert_in_range(content_match(&content, 5, CONTENT_BLOCK_BYTES, whole, BYTES), 0, 7);
}

static void percentiles_are_within_one_percent(void **state)
{
	struct latency *latency = calloc(1, sizeof(*latency));

	(void)state;
	assert_int_equal(latency_percentile_ns(latency, 50), 0);
	for (uint64_t i = 1; i <= 100000; i++)
		latency_add(latency, i * 1000);
	for (uint64_t percent = 1; percent < 100; percent++)
		assert_in_range(latency_percentile_ns(latency, (double)percent), percent * 1000000,
				percent * 1010000);
	assert_int_equal(latency_percentile_ns(latency, 100), 100000000);
	latency_add(latency, UINT64_MAX);
	assert_int_equal(latency_percentile_ns(latency, 100), UINT64_MAX);
	free(latency);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(shuffling_visits_each_block_once),
		cmocka_unit_test(zipf_ranks_come_in_proportion),
		cmocka_unit_test(any_part_of_the_data_can_be_made_and_checked),
		cmocka_unit_test(percentiles_are_within_one_percent),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
