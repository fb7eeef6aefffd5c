/*
 * Orders requests whose block ranges overlap: each waits for the earlier ones that it conflicts
 * with. An interval tree, so the cost does not grow with the number of requests in flight.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum range_use {
	RANGE_CACHE = 1 << 0, /* reads or changes what the cache holds */
	RANGE_STORE = 1 << 1, /* changes what the store holds */
};

struct range {
	uint64_t first, end; /* blocks */
	unsigned uses;	     /* two ranges conflict if they overlap and have a use in common */

	uint32_t blockers;
	uint64_t ticket; /* 0 while outside a tree */
	uint64_t subtree_end;
	struct range *left, *right;
};

struct range_tree {
	struct range *root;
	uint64_t tickets;
};

/* Whether the range, which is not in the tree, would have to wait. */
bool range_contended(const struct range_tree *tree, const struct range *range);
/* True if the range may go ahead now. If not, a later range_leave() grants it. */
bool range_enter(struct range_tree *tree, struct range *range);
/* `grant` must not touch the tree. */
void range_leave(struct range_tree *tree, struct range *range, void (*grant)(struct range *range));
