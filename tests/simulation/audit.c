#include "tests/simulation/audit.h"

#include <assert.h>
#include <stdlib.h>

#include "cache/address.h"
#include "cache/delta.h"

/* Adds the holds of addresses to `holds`. */
static void audit_addresses(const struct cache *cache, uint32_t *holds)
{
	struct held_counts held = { 0 };

	assert(cache->address_table.count == cache->addresses.count - 1);
	for (uint32_t index = 1; index < cache->addresses.count; index++) {
		const struct address *address = address_at(cache, index);
		const struct cache_volume *volume = address_volume(cache, address);
		const struct content *content = content_at(cache, address->content);

		assert(address_find(volume, address_block(address)) == address);
		assert(address->state != ADDRESS_CLAIMED);
		assert(!(content->flags & CONTENT_INDEXED) ||
		       content->share_group == volume->config.share_group);
		assert(cache->config.index == CACHE_INDEX_CONTENT || !address_is_shared(address));
		holds[address->content] += address->state != ADDRESS_CLEAN;
		held.dirty += address_is_dirty(address);
		held.written += address->state >= ADDRESS_WRITTEN;
	}
	assert(held.dirty == cache->held.dirty && held.written == cache->held.written);
}

static uint32_t count_addresses(const struct cache *cache, uint32_t id)
{
	uint32_t count = 0, previous = 0;

	for (uint32_t index = content_at(cache, id)->first_address; index; count++) {
		const struct address *address = address_at(cache, index);

		assert(address->content == id && address->previous == previous);
		previous = index;
		index = address->next;
	}
	return count;
}

static void audit_contents(const struct cache *cache, const uint32_t *holds)
{
	uint32_t addresses = count_addresses(cache, CONTENT_ZERO);
	uint32_t live = 0, unused = 0;

	assert(content_at(cache, CONTENT_ZERO)->holds == holds[CONTENT_ZERO] + 1);
	for (uint32_t id = CONTENT_ZERO + 1; id < cache->contents.count; id++) {
		const struct content *content = content_at(cache, id);

		assert(content->holds == holds[id]);
		assert(content_is_needed(content) || !(content->flags & CONTENT_PARKED));
		addresses += count_addresses(cache, id);
		live += content_is_needed(content) || content->first_address;
	}
	for (uint32_t id = cache->free_contents.newest; id; id = content_at(cache, id)->older)
		unused++;
	assert(addresses == cache->address_table.count);
	assert(live == cache->content_count);
	assert(live + unused == cache->contents.count - CONTENT_ZERO - 1);
}

static void audit_deltas(const struct cache *cache)
{
	uint32_t *dependants = calloc(cache->contents.count, sizeof(*dependants));
	uint32_t deltas = 0, collapsed = 0;

	assert(dependants);
	for (uint32_t id = CONTENT_ZERO; id < cache->contents.count; id++) {
		uint32_t reference = delta_reference(cache, id);

		if (reference == id)
			continue;
		assert(delta_reference(cache, reference) == reference);
		assert(reference == CONTENT_ZERO || content_at(cache, reference)->share_group ==
							    content_at(cache, id)->share_group);
		dependants[reference]++;
		deltas++;
		collapsed += !content_at(cache, id)->holds;
	}
	for (uint32_t id = CONTENT_ZERO; id < cache->contents.count; id++)
		assert(dependants[id] == delta_dependants(cache, id));
	assert(deltas == deltas_count(cache));
	assert(cache->content_frames + collapsed == cache->content_count);
	free(dependants);
}

void audit_cache(const struct cache *cache, const struct cache_request *const *reads, size_t count)
{
	uint32_t *holds = calloc(cache->contents.count, sizeof(*holds));
	uint64_t reserved = 0;

	assert(holds && !cache_busy(cache));
	for (size_t i = 0; i < count; i++) {
		reserved += reads[i]->block_count;
		for (uint32_t block = 0; block < reads[i]->block_count; block++)
			holds[reads[i]->blocks[block].content]++;
	}
	assert(reserved == cache->reserved_blocks && !cache->ahead_blocks);
	for (uint32_t id = 0; id < cache->volume_slots; id++)
		assert(!cache->volumes[id] || !cache->volumes[id]->ranges.root);
	audit_addresses(cache, holds);
	audit_contents(cache, holds);
	audit_deltas(cache);
	free(holds);
}
