#include "cache/table.h"

static uint32_t *link_of(const struct table *table, uint32_t index)
{
	return array_at(table->items, index);
}

static uint32_t *bucket_of(const struct table *table, uint32_t index)
{
	return table_bucket(table, table->hash_of(table, array_at(table->items, index)));
}

static void push(struct table *table, uint32_t index)
{
	uint32_t *bucket = bucket_of(table, index);

	*link_of(table, index) = *bucket;
	*bucket = index;
}

static void push_chain(struct table *table, uint32_t index)
{
	while (index) {
		uint32_t next = *link_of(table, index);

		push(table, index);
		index = next;
	}
}

static uint32_t take_chain(struct table *table, uint32_t bucket)
{
	uint32_t *head = array_at(&table->buckets, bucket);
	uint32_t first = *head;

	*head = 0;
	return first;
}

static uint32_t add_bucket(struct table *table)
{
	uint32_t bucket = array_push(&table->buckets);

	*(uint32_t *)array_at(&table->buckets, bucket) = 0;
	if (bucket > table->mask)
		table->mask = table->mask << 1 | 1;
	return bucket;
}

static void split(struct table *table)
{
	uint32_t bucket = add_bucket(table);

	push_chain(table, take_chain(table, bucket & table->mask >> 1));
}

static void join(struct table *table)
{
	uint32_t chain = take_chain(table, table->buckets.count - 1);

	array_pop(&table->buckets);
	if (table->buckets.count - 1 <= table->mask >> 1)
		table->mask >>= 1;
	push_chain(table, chain);
}

static uint32_t *link_to(const struct table *table, uint32_t index)
{
	uint32_t *link = bucket_of(table, index);

	while (*link != index)
		link = link_of(table, *link);
	return link;
}

bool table_init(struct table *table, const struct array *items,
		uint32_t (*hash_of)(const struct table *table, const void *item))
{
	*table = (struct table){ .items = items, .hash_of = hash_of };
	if (!array_init(&table->buckets, items->arena, sizeof(uint32_t)))
		return false;
	add_bucket(table);
	return true;
}

void table_destroy(struct table *table)
{
	array_destroy(&table->buckets);
}

void table_clear(struct table *table)
{
	array_fit(&table->buckets, 0);
	table->mask = table->count = 0;
	add_bucket(table);
}

/* Between 1.125 and 1.25 items a bucket: the gap keeps a steady cache from doing either. */
void table_insert(struct table *table, uint32_t index)
{
	push(table, index);
	table->count++;
	if ((uint64_t)table->count * 4 > (uint64_t)table->buckets.count * 5)
		split(table);
}

void table_remove(struct table *table, uint32_t index)
{
	*link_to(table, index) = *link_of(table, index);
	table->count--;
	if (table->buckets.count > 1 &&
	    (uint64_t)table->count * 8 < (uint64_t)table->buckets.count * 9)
		join(table);
}

void table_renumber(struct table *table, uint32_t from, uint32_t to)
{
	*link_to(table, from) = to;
}
