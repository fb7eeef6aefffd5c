/*
 * describe() builds the result from runs that it asks for by their settings. If some have not
 * been made, they are made together, on all cores, and it starts again. So a new chart or row
 * needs only the code that shows it, and runs that two of them share are made once.
 */
#include "tools/report/trials.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "target/trace/buffer.h"
#include "tools/progress.h"
#include "tools/sim/plan.h"
#include "tools/study/figures.h"

enum {
	SMALLEST_BYTES = 256 << 10,
	CURVE_HALVINGS = 10,
	FINE_STEPS = 4, /* between two powers of two, where a curve reaches its goal */
	NIC_HALVINGS = 5,
};

struct trials {
	const struct trial_settings *settings;
	struct buffer asked, runs; /* the simulator may adjust the settings of the latter */
	size_t count, made;
	bool out_of_memory;
	uint64_t smallest_bytes, largest_bytes;
	struct progress progress;
};

static bool same_settings(const struct sim_run *a, const struct sim_run *b)
{
	/* All are byte-for-byte copies of one run, with some fields set. */
	return !memcmp(a, b, offsetof(struct sim_run, error));
}

/* Its results are zero until it has been made. */
static struct sim_run trial(struct trials *trials, const struct sim_run *wanted)
{
	struct sim_run *asked, *run;

	for (size_t i = 0; i < trials->count; i++)
		if (same_settings((struct sim_run *)trials->asked.data + i, wanted))
			return ((struct sim_run *)trials->runs.data)[i];
	asked = buffer_item(&trials->asked, trials->count, sizeof(*asked));
	run = buffer_item(&trials->runs, trials->count, sizeof(*run));
	trials->out_of_memory |= !asked || !run;
	if (asked && run) {
		memcpy(asked, wanted, sizeof(*asked));
		*run = *wanted;
		trials->count++;
	}
	return *wanted;
}

static bool is_waiting(const struct trials *trials)
{
	return trials->made < trials->count;
}

static void set_base(const struct trials *trials, struct sim_run *run, uint64_t size_bytes)
{
	memcpy(run, trials->settings->base, sizeof(*run));
	run->cache.size_bytes = size_bytes;
	run->cache.index = CACHE_INDEX_CONTENT;
	run->cache.delta &= trials->settings->detail == DETAIL_DATA;
}

static struct sim_run sized_trial(struct trials *trials, enum cache_index index,
				  uint64_t size_bytes)
{
	struct sim_run run;

	set_base(trials, &run, size_bytes);
	if (index == CACHE_INDEX_ADDRESS)
		index_by_address(&run);
	return trial(trials, &run);
}

static json_t *run_json(struct sim_run run)
{
	return json_pack("{so so so}", "size_bytes", figure_count(run.cache.size_bytes),
			 "nic_size_bytes", figure_count(run.nic.size_bytes), "total",
			 stats_counters_json(&run.total));
}

static uint64_t larger(uint64_t a, uint64_t b)
{
	return MAX(a, b);
}

static uint64_t most_hits(struct trials *trials, enum cache_index index)
{
	uint64_t hits = 0;

	for (uint64_t size = trials->smallest_bytes; size <= trials->largest_bytes; size *= 2)
		hits = larger(hits, sized_trial(trials, index, size).total.cache.read_hits);
	return hits;
}

static bool is_enough(struct sim_run run, uint64_t best_hits)
{
	return run.total.cache.read_hits * 100 >= best_hits * ENOUGH_PERCENT;
}

/* Sets `*needed_bytes` to the least size that is enough, or to 0. */
static json_t *curve_json(struct trials *trials, enum cache_index index, uint64_t best_hits,
			  uint64_t *needed_bytes)
{
	json_t *runs = json_array();

	*needed_bytes = 0;
	for (uint64_t end = trials->smallest_bytes; end <= trials->largest_bytes; end *= 2) {
		bool fine = best_hits && !*needed_bytes && end > trials->smallest_bytes &&
			    is_enough(sized_trial(trials, index, end), best_hits);

		for (uint64_t short_of = fine ? FINE_STEPS : 1; short_of--;) {
			uint64_t size = end - short_of * (end / 2 / FINE_STEPS);
			struct sim_run run = sized_trial(trials, index, size);

			if (best_hits && !*needed_bytes && is_enough(run, best_hits))
				*needed_bytes = size;
			runs = figure_append(runs, run_json(run));
		}
	}
	return json_pack("{so so}", "needed_bytes",
			 *needed_bytes ? figure_count(*needed_bytes) : json_null(), "runs", runs);
}

static json_t *nic_curve_json(struct trials *trials, uint64_t size_bytes,
			      enum nic_placement placement, enum cache_index index)
{
	uint64_t largest =
		MIN(UINT64_C(1) << (64 - __builtin_clzll(size_bytes - 1)), NIC_MAX_BYTES);
	json_t *runs = json_array();
	struct sim_run run;

	set_base(trials, &run, size_bytes);
	run.nic.placement = placement;
	run.nic.index = index;
	for (int halvings = NIC_HALVINGS; halvings >= 0; halvings--) {
		run.nic.size_bytes = largest >> halvings;
		runs = figure_append(runs, run_json(trial(trials, &run)));
	}
	return runs;
}

static json_t *nic_json(struct trials *trials, uint64_t size_bytes)
{
	enum cache_index index = CACHE_INDEX_CONTENT;

	return json_pack("{so so so}", "slap",
			 nic_curve_json(trials, size_bytes, NIC_PLACEMENT_SLAP, index), "lru",
			 nic_curve_json(trials, size_bytes, NIC_PLACEMENT_LRU, index),
			 "slap_by_address",
			 trials->settings->detail >= DETAIL_DIGESTS
				 ? nic_curve_json(trials, size_bytes, NIC_PLACEMENT_SLAP,
						  CACHE_INDEX_ADDRESS)
				 : json_null());
}

static json_t *side_json(struct trials *trials, uint64_t size_bytes,
			 const struct technique *technique, bool on)
{
	struct sim_run run;

	if (technique->needs > trials->settings->detail)
		return json_null();
	set_base(trials, &run, size_bytes);
	technique->set(&run, on);
	return run_json(trial(trials, &run));
}

static json_t *techniques_json(struct trials *trials, uint64_t size_bytes)
{
	json_t *all = json_object();

	for (const struct technique *technique = techniques; technique->key; technique++)
		all = figure_merge(all,
				   json_pack("{s{ss ss so so}}", technique->key, "name",
					     technique->name, "against", technique->against, "off",
					     side_json(trials, size_bytes, technique, false), "on",
					     side_json(trials, size_bytes, technique, true)));
	return all;
}

/* Each stage needs the results of the one before, so it may return early with a part or NULL. */
static json_t *describe(struct trials *trials)
{
	const struct cache_config *config = &trials->settings->base->cache;
	bool has_content = trials->settings->detail >= DETAIL_DIGESTS;
	uint64_t best_hits = most_hits(trials, CACHE_INDEX_CONTENT), size_bytes, unused;
	json_t *curves;

	if (has_content)
		best_hits = larger(most_hits(trials, CACHE_INDEX_ADDRESS), best_hits);
	if (is_waiting(trials))
		return NULL;
	curves = json_pack("{so so}", "content",
			   curve_json(trials, CACHE_INDEX_CONTENT, best_hits, &size_bytes),
			   "address",
			   has_content ? curve_json(trials, CACHE_INDEX_ADDRESS, best_hits, &unused)
				       : json_null());
	if (is_waiting(trials))
		return curves;
	size_bytes = size_bytes ?: MIN(config->size_bytes, trials->largest_bytes);
	return json_pack("{si ss si so so so so so}", "block_bytes", config->block_bytes, "policy",
			 plan_choice("cache", "policy", config->policy), "enough_percent",
			 ENOUGH_PERCENT, "best_read_hits", figure_count(best_hits), "chosen",
			 run_json(sized_trial(trials, CACHE_INDEX_CONTENT, size_bytes)), "curves",
			 curves, "nic", nic_json(trials, size_bytes), "techniques",
			 techniques_json(trials, size_bytes));
}

static void show_progress(void *context, uint64_t done, uint64_t total)
{
	struct trials *trials = context;

	trials->progress.total = total;
	if (progress_due(&trials->progress))
		progress_draw(&trials->progress, done, "runs %zu to %zu", trials->made + 1,
			      trials->count);
}

static int make_runs(struct trials *trials)
{
	struct sim_run *runs = (struct sim_run *)trials->runs.data;
	int error;

	progress_begin(&trials->progress, "Simulating", 0);
	error = sim_sweep(trials->settings->workload, runs + trials->made,
			  trials->count - trials->made, trials->settings->threads, show_progress,
			  trials);
	progress_end(&trials->progress);
	trials->made = trials->count;
	return error;
}

int trials_run(const struct trial_settings *settings, json_t **result)
{
	struct trials trials = { .settings = settings, .largest_bytes = 4 * SMALLEST_BYTES };
	int error = 0;

	/* The largest holds the footprint, with its metadata and what is read ahead. */
	while (trials.largest_bytes < MIN(settings->footprint_bytes * 3 / 2, CACHE_MAX_BYTES))
		trials.largest_bytes *= 2;
	trials.smallest_bytes = MAX(trials.largest_bytes >> CURVE_HALVINGS, SMALLEST_BYTES);
	for (*result = describe(&trials); !error && is_waiting(&trials);) {
		json_decref(*result);
		error = make_runs(&trials);
		*result = error ? NULL : describe(&trials);
	}
	buffer_clear(&trials.asked);
	buffer_clear(&trials.runs);
	return error ?: !*result || trials.out_of_memory ? -ENOMEM : 0;
}
