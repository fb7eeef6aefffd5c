/*
 * How a set of items is used: reuse distances, popularity, and working sets over time. A study
 * has one for addresses and one for contents. Zero it to begin.
 */
#pragma once

#include <jansson.h>

#include "tools/study/reuse.h"

enum { USAGE_PERIODS = 16, USAGE_DISTANCES = 32 };

/* Of reads, or of writes. */
struct distances {
	uint64_t first_uses;
	uint64_t counts[USAGE_DISTANCES]; /* [n]: below 2^n, and not in an earlier one */
	double sum;
};

struct usage {
	struct reuse reuse;
	struct buffer items;
	struct distances distances[2]; /* by `write` */
};

/* Items are numbered in order of first use. False when out of memory. */
bool usage_add(struct usage *usage, uint32_t item, bool write, unsigned period);
/* Joins the periods in pairs, which frees the later half of them. */
void usage_fold(struct usage *usage);
/* NULL when out of memory. */
json_t *usage_json(const struct usage *usage, unsigned periods);
void usage_clear(struct usage *usage);
