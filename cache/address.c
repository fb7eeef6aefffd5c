#include "cache/address.h"

_Static_assert(sizeof(struct address) == 28, "with its share of a bucket, under 32 bytes");

static uint32_t hash_of(const struct table *table, const void *item)
{
	return address_hash(container_of(table, struct cache, address_table),
			    ((const struct address *)item)->key);
}

bool addresses_init(struct cache *cache)
{
	if (!array_init(&cache->addresses, &cache->arena, sizeof(struct address)) ||
	    !table_init(&cache->address_table, &cache->addresses, hash_of))
		return false;
	array_push(&cache->addresses); /* index 0 is no address */
	return true;
}

void addresses_destroy(struct cache *cache)
{
	table_destroy(&cache->address_table);
	array_destroy(&cache->addresses);
}

/* The link that leads to the address, in its content's list. */
static uint32_t *link_to(const struct cache *cache, const struct address *address)
{
	return address->previous ? &address_at(cache, address->previous)->next
				 : &content_at(cache, address->content)->first_address;
}

static void attach(struct cache *cache, uint32_t index, uint32_t content)
{
	struct address *address = address_at(cache, index);
	uint32_t *first = &content_at(cache, content)->first_address;

	address->content = content;
	address->previous = 0;
	address->next = *first;
	address->used = true;
	*first = index;
	if (address->next) {
		address_at(cache, address->next)->previous = index;
		content_touch(cache, content);
	} else {
		/* The hash is also how the policy knows a content that returns. */
		if (cache->config.index == CACHE_INDEX_ADDRESS)
			content_at(cache, content)->hash = address_hash(cache, address->key);
		content_adopt(cache, content);
	}
}

/* Returns the address's index. */
static uint32_t detach(struct cache *cache, const struct address *address, bool evicted)
{
	uint32_t *link = link_to(cache, address);
	uint32_t index = *link;

	*link = address->next;
	if (address->next)
		address_at(cache, address->next)->previous = address->previous;
	if (!address_is_shared(address))
		content_orphan(cache, address->content, evicted);
	return index;
}

struct address *address_add(struct cache_volume *volume, uint64_t block, uint32_t content)
{
	struct cache *cache = volume->cache;
	uint32_t index = array_push(&cache->addresses);
	struct address *address = address_at(cache, index);

	*address = (struct address){ .key = address_key(volume, block) };
	table_insert(&cache->address_table, index);
	attach(cache, index, content);
	return address;
}

void address_point(struct cache *cache, struct address *address, uint32_t content)
{
	address->ahead = false;
	if (content == address->content) {
		address->used = true;
		content_touch(cache, content);
		return;
	}
	if (address->state != ADDRESS_CLEAN) {
		content_hold(cache, content);
		content_release(cache, address->content);
	}
	attach(cache, detach(cache, address, false), content);
	/* To a conventional cache, this is one more use of the same block. */
	if (cache->config.index == CACHE_INDEX_ADDRESS)
		content_touch(cache, content);
}

static void fill_gap(struct cache *cache, uint32_t gap)
{
	uint32_t last = cache->addresses.count - 1;

	if (gap != last) {
		const struct address *moved = address_at(cache, last);

		table_renumber(&cache->address_table, last, gap);
		*link_to(cache, moved) = gap;
		if (moved->next)
			address_at(cache, moved->next)->previous = gap;
		*address_at(cache, gap) = *moved;
	}
	array_pop(&cache->addresses);
}

void address_remove(struct cache *cache, struct address *address, bool changed)
{
	struct cache_volume *volume = address_volume(cache, address);

	if (volume->observer) {
		struct cache_event event = {
			.block = address_block(address),
			.address = address->key,
			.history = &address->history,
			.old_content = address->content,
			.orphans = !address_is_shared(address),
		};

		volume->observer->forget(volume->observer, &event, changed);
	}
	address_set_state(volume, address, ADDRESS_CLEAN);

	uint32_t index = detach(cache, address, !changed);

	table_remove(&cache->address_table, index);
	fill_gap(cache, index);
}

static uint64_t *count_of(struct held_counts *counts, const struct address *address)
{
	return address_is_dirty(address) ? &counts->dirty : &counts->written;
}

void address_set_state(struct cache_volume *volume, struct address *address, unsigned state)
{
	struct cache *cache = volume->cache;
	bool was_held = address->state != ADDRESS_CLEAN;

	if (was_held) {
		--*count_of(&volume->held, address);
		--*count_of(&cache->held, address);
	}
	address->state = (uint8_t)state;
	if (state != ADDRESS_CLEAN) {
		++*count_of(&volume->held, address);
		++*count_of(&cache->held, address);
		content_hold(cache, address->content);
	}
	if (was_held)
		content_release(cache, address->content);
}
