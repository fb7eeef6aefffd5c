/* Singly linked, to save a third of the memory: a node is removed by taking over its successor. */
#include "cache/ghosts.h"

enum { TRIM_STEPS = 8 };

struct ghost {
	uint32_t chain;
	uint32_t hash;
	uint32_t newer;
};

static struct ghost *ghost_at(const struct ghosts *ghosts, uint32_t index)
{
	return array_at(&ghosts->nodes, index);
}

static uint32_t hash_of(const struct table *table, const void *item)
{
	(void)table;
	return ((const struct ghost *)item)->hash;
}

void ghosts_clear(struct ghosts *ghosts)
{
	table_clear(&ghosts->table);
	array_fit(&ghosts->nodes, 2);
	ghosts->oldest = ghosts->blank = 1;
	ghosts->first_free = 0;
}

bool ghosts_init(struct ghosts *ghosts, struct arena *arena)
{
	if (!array_init(&ghosts->nodes, arena, sizeof(struct ghost)) ||
	    !table_init(&ghosts->table, &ghosts->nodes, hash_of))
		return false;
	ghosts_clear(ghosts);
	return true;
}

void ghosts_destroy(struct ghosts *ghosts)
{
	table_destroy(&ghosts->table);
	array_destroy(&ghosts->nodes);
}

void ghosts_add(struct ghosts *ghosts, uint32_t hash)
{
	uint32_t index = ghosts->blank;

	if (ghosts->first_free) {
		ghosts->blank = ghosts->first_free;
		ghosts->first_free = ghost_at(ghosts, ghosts->blank)->newer;
	} else {
		ghosts->blank = array_push(&ghosts->nodes);
	}
	*ghost_at(ghosts, index) = (struct ghost){ .hash = hash, .newer = ghosts->blank };
	table_insert(&ghosts->table, index);
}

static void free_node(struct ghosts *ghosts, uint32_t index)
{
	ghost_at(ghosts, index)->newer = ghosts->first_free;
	ghosts->first_free = index;
}

bool ghosts_take(struct ghosts *ghosts, uint32_t hash)
{
	uint32_t index = *table_bucket(&ghosts->table, hash);

	while (index && ghost_at(ghosts, index)->hash != hash)
		index = ghost_at(ghosts, index)->chain;
	if (!index)
		return false;
	table_remove(&ghosts->table, index);

	uint32_t successor = ghost_at(ghosts, index)->newer;

	if (successor == ghosts->blank) {
		ghosts->blank = index;
	} else {
		table_renumber(&ghosts->table, successor, index);
		*ghost_at(ghosts, index) = *ghost_at(ghosts, successor);
	}
	free_node(ghosts, successor);
	return true;
}

void ghosts_trim(struct ghosts *ghosts, uint32_t most)
{
	for (unsigned step = 0; step < TRIM_STEPS && ghosts_count(ghosts) > most; step++) {
		uint32_t index = ghosts->oldest;

		ghosts->oldest = ghost_at(ghosts, index)->newer;
		table_remove(&ghosts->table, index);
		free_node(ghosts, index);
	}
}
