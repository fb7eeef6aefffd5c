/* Prints the CPU time of a 4 KiB read hit on near-copies, kept whole and kept as deltas. */
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "cache/table.h"
#include "tests/simulation/rig.h"

enum { BLOCKS = 4096, HITS = 200000, ROUNDS = 5, RUN_BYTES = 8 };

static double cpu_microseconds(void)
{
	struct timespec now;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
	return (double)now.tv_sec * 1e6 + (double)now.tv_nsec / 1e3;
}

static void add_near_copy(struct rig *rig, unsigned runs)
{
	size_t copy = rig->volume_count;
	uint64_t seed = (copy + 1) << 40;
	uint8_t *bytes;

	rig_add_volume(rig, (struct cache_volume_config){ 0 }, BLOCKS, 0, 0);
	bytes = rig->stores[copy].visible;
	for (size_t at = 0; at < (size_t)BLOCKS * RIG_BLOCK_BYTES; at += RUN_BYTES)
		memcpy(bytes + at, &(uint64_t){ table_mix(at) }, RUN_BYTES);
	for (size_t i = 0; i < (size_t)BLOCKS * runs; i++) {
		uint64_t bits = table_mix(++seed);

		memcpy(bytes + i / runs * RIG_BLOCK_BYTES + bits % (RIG_BLOCK_BYTES - RUN_BYTES),
		       &bits, RUN_BYTES);
	}
	rig_read_all(rig, copy);
}

/* The best of a few rounds. Each read's bytes are compared, which stands for sending them. */
static double microseconds_per_hit(bool delta, unsigned runs, double *delta_share)
{
	uint64_t seed = 0, delta_hits = 0;
	double best = 1e9;
	struct rig rig;

	rig_init(&rig, (struct cache_config){ .size_bytes = 256 << 20, .delta = delta },
		 (struct nic_config){ 0 });
	while (rig.volume_count < RIG_VOLUMES)
		add_near_copy(&rig, runs);
	for (unsigned round = 0; round < ROUNDS; round++) {
		double start = cpu_microseconds();

		for (unsigned i = 0; i < HITS; i++) {
			uint64_t bits = table_mix(++seed);

			rig_read(&rig, bits % RIG_VOLUMES, (bits >> 32) % BLOCKS, 1);
		}

		double each = (cpu_microseconds() - start) / HITS;

		best = MIN(best, each);
	}
	for (size_t copy = 0; copy < RIG_VOLUMES; copy++)
		delta_hits += rig_counters(&rig, copy)->delta_hits;
	*delta_share = (double)delta_hits / HITS / ROUNDS;
	rig_destroy(&rig);
	return best;
}

int main(void)
{
	for (unsigned runs = 3; runs <= 24; runs *= 8) {
		double share, whole = microseconds_per_hit(false, runs, &share);
		double packed = microseconds_per_hit(true, runs, &share);

		printf("%u changed runs a block: %.2f us a hit without deltas, %.2f us with %.0f%% of "
		       "hits on deltas, so %+.2f us for each of those\n",
		       runs, whole, packed, 100 * share, (packed - whole) / share);
	}
	return 0;
}
