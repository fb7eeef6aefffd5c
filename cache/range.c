/* A treap ordered by first block, then ticket. Each node knows where its subtree ends. */
#include "cache/range.h"

#include "cache/list.h"
#include "cache/table.h"

static bool precedes(const struct range *a, const struct range *b)
{
	return a->first != b->first ? a->first < b->first : a->ticket < b->ticket;
}

static bool outranks(const struct range *a, const struct range *b)
{
	return table_mix(a->ticket) > table_mix(b->ticket);
}

static struct range *refresh(struct range *node)
{
	node->subtree_end = node->end;
	if (node->left)
		node->subtree_end = MAX(node->subtree_end, node->left->subtree_end);
	if (node->right)
		node->subtree_end = MAX(node->subtree_end, node->right->subtree_end);
	return node;
}

static void split(struct range *node, const struct range *at, struct range **before,
		  struct range **after)
{
	if (!node) {
		*before = *after = NULL;
	} else if (precedes(node, at)) {
		split(node->right, at, &node->right, after);
		*before = refresh(node);
	} else {
		split(node->left, at, before, &node->left);
		*after = refresh(node);
	}
}

static struct range *join(struct range *before, struct range *after)
{
	if (!before || !after)
		return before ? before : after;
	if (outranks(before, after)) {
		before->right = join(before->right, after);
		return refresh(before);
	}
	after->left = join(before, after->left);
	return refresh(after);
}

static struct range *insert(struct range *node, struct range *range)
{
	if (!node || outranks(range, node)) {
		split(node, range, &range->left, &range->right);
		return refresh(range);
	}
	if (precedes(range, node))
		node->left = insert(node->left, range);
	else
		node->right = insert(node->right, range);
	return refresh(node);
}

static struct range *erase(struct range *node, const struct range *range)
{
	if (node == range)
		return join(node->left, node->right);
	if (precedes(range, node))
		node->left = erase(node->left, range);
	else
		node->right = erase(node->right, range);
	return refresh(node);
}

/* Counts the ranges that conflict with `range`. With `grant`, it also stops blocking them. */
static uint32_t visit_conflicts(struct range *node, const struct range *range,
				void (*grant)(struct range *range))
{
	uint32_t count = 0;

	for (; node && node->subtree_end > range->first; node = node->right) {
		count += visit_conflicts(node->left, range, grant);
		if (node->first >= range->end)
			break;
		if (node->end <= range->first || !(node->uses & range->uses))
			continue;
		count++;
		if (grant && !--node->blockers)
			grant(node);
	}
	return count;
}

bool range_contended(const struct range_tree *tree, const struct range *range)
{
	return tree->root && visit_conflicts(tree->root, range, NULL);
}

bool range_enter(struct range_tree *tree, struct range *range)
{
	range->blockers = visit_conflicts(tree->root, range, NULL);
	range->ticket = ++tree->tickets;
	tree->root = insert(tree->root, range);
	return !range->blockers;
}

/* It had been granted, so all that conflict with it came later, and are waiting for it. */
void range_leave(struct range_tree *tree, struct range *range, void (*grant)(struct range *range))
{
	tree->root = erase(tree->root, range);
	range->ticket = 0;
	visit_conflicts(tree->root, range, grant);
}
