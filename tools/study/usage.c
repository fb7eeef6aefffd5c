#include "tools/study/usage.h"

#include "cache/list.h"
#include "tools/study/figures.h"

struct item {
	uint64_t uses : 64 - 2 * USAGE_PERIODS; /* stops at its largest value */
	uint64_t read_in : USAGE_PERIODS;	/* a bit for each period */
	uint64_t written_in : USAGE_PERIODS;
};

static struct item *item_at(const struct usage *usage, uint32_t item)
{
	return (struct item *)usage->items.data + item;
}

bool usage_add(struct usage *usage, uint32_t item, bool write, unsigned period)
{
	struct distances *distances = &usage->distances[write];
	uint16_t bit = (uint16_t)(1U << period);
	uint32_t distance;

	if (!reuse_touch(&usage->reuse, item, &distance))
		return false;
	if (distance == REUSE_FIRST) {
		if (!buffer_extend(&usage->items, sizeof(struct item)))
			return false;
		*item_at(usage, item) = (struct item){ 0 };
		distances->first_uses++;
	} else {
		distances->counts[distance ? 32 - __builtin_clz(distance) : 0]++;
		distances->sum += distance;
	}
	if (item_at(usage, item)->uses < UINT32_MAX)
		item_at(usage, item)->uses++;
	if (write)
		item_at(usage, item)->written_in |= bit;
	else
		item_at(usage, item)->read_in |= bit;
	return true;
}

static uint16_t fold(unsigned periods)
{
	unsigned folded = 0;

	for (; periods; periods &= periods - 1)
		folded |= 1U << __builtin_ctz(periods) / 2;
	return (uint16_t)folded;
}

void usage_fold(struct usage *usage)
{
	for (uint32_t i = 0; i < usage->reuse.items; i++) {
		struct item *item = item_at(usage, i);

		item->read_in = fold(item->read_in);
		item->written_in = fold(item->written_in);
	}
}

static json_t *distances_json(const struct distances *distances)
{
	json_t *histogram = json_array();
	uint64_t reuses = 0;
	unsigned end = USAGE_DISTANCES;

	while (end && !distances->counts[end - 1])
		end--;
	for (unsigned i = 0; i < end; i++) {
		reuses += distances->counts[i];
		histogram = figure_append(histogram,
					  json_pack("{sI sI}", "below_blocks", 1LL << i, "count",
						    (json_int_t)distances->counts[i]));
	}
	return json_pack("{sI sI so so}", "first_uses", (json_int_t)distances->first_uses, "reuses",
			 (json_int_t)reuses, "mean_blocks",
			 reuses ? json_real(distances->sum / (double)reuses) : json_null(),
			 "histogram", histogram);
}

static int most_first(const void *left, const void *right)
{
	uint32_t a = *(const uint32_t *)left, b = *(const uint32_t *)right;

	return (a < b) - (a > b);
}

static json_t *popularity_json(const struct usage *usage)
{
	static const unsigned thousandths[] = { 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000 };
	uint64_t count = usage->reuse.items, total = 0, top = 0, top_uses = 0;
	uint32_t *uses = calloc(count + 1, sizeof(*uses));
	json_t *points;

	if (!uses)
		return NULL;
	for (uint32_t i = 0; i < count; i++)
		total += uses[i] = item_at(usage, i)->uses;
	qsort(uses, count, sizeof(*uses), most_first);
	points = json_array();
	for (size_t i = 0; i < ARRAY_SIZE(thousandths); i++) {
		while (top < howmany(count * thousandths[i], 1000))
			top_uses += uses[top++];
		points = figure_append(points,
				       json_pack("{sf sI so}", "top_percent", thousandths[i] / 10.0,
						 "blocks", (json_int_t)top, "share",
						 figure_ratio(top_uses, total)));
	}
	free(uses);
	return points;
}

static void tally(json_int_t counts[USAGE_PERIODS], unsigned periods)
{
	for (; periods; periods &= periods - 1)
		counts[__builtin_ctz(periods)]++;
}

/* Overlap is the share of what a period reads that the period before it read or wrote. */
static json_t *working_sets_json(const struct usage *usage, unsigned periods)
{
	json_int_t used[USAGE_PERIODS] = { 0 }, read[USAGE_PERIODS] = { 0 };
	json_int_t again[USAGE_PERIODS] = { 0 };
	json_t *sets = json_array();

	for (uint32_t i = 0; i < usage->reuse.items; i++) {
		const struct item *item = item_at(usage, i);
		unsigned used_in = item->read_in | item->written_in;

		tally(used, used_in);
		tally(read, item->read_in);
		tally(again, item->read_in & used_in << 1);
	}
	for (unsigned i = 0; i < periods; i++) {
		json_t *overlap = figure_ratio((uint64_t)again[i], i ? (uint64_t)read[i] : 0);

		sets = figure_append(sets, json_pack("{sI sI so}", "blocks", used[i], "read_blocks",
						     read[i], "overlap", overlap));
	}
	return sets;
}

json_t *usage_json(const struct usage *usage, unsigned periods)
{
	json_int_t read = 0, written = 0;

	for (uint32_t i = 0; i < usage->reuse.items; i++) {
		read += item_at(usage, i)->read_in != 0;
		written += item_at(usage, i)->written_in != 0;
	}
	return json_pack("{sI sI so so so so}", "distinct_read", read, "distinct_written", written,
			 "read_reuse", distances_json(&usage->distances[false]), "write_reuse",
			 distances_json(&usage->distances[true]), "popularity",
			 popularity_json(usage), "working_sets", working_sets_json(usage, periods));
}

void usage_clear(struct usage *usage)
{
	reuse_clear(&usage->reuse);
	buffer_clear(&usage->items);
}
