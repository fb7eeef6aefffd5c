/*
 * A page that cannot be read is blank, and any change makes it dirty, so the stored one is
 * replaced. A page that cannot be written leaves an older one that looks valid, so the whole map is
 * dropped: by a new generation, which makes pages in memory and in the store blank when they are
 * next seen.
 */
#include "cache/pager.h"

#include <endian.h>
#include <errno.h>
#include <stdlib.h>

#include "cache/directory.h"
#include "cache/pager_slot.h"

enum { CACHE_SHARE = 16 };

static uint32_t hash_of(const struct table *table, const void *item)
{
	return address_hash(container_of(table, struct pager, table)->cache,
			    ((const struct slot *)item)->key);
}

struct pager *pager_create(struct cache *cache)
{
	struct pager *pager = calloc(1, sizeof(*pager));

	if (!pager)
		return NULL;
	pager->cache = cache;
	list_init(&pager->starved);
	if (!array_init(&pager->slots, &cache->arena, sizeof(struct slot)) ||
	    !table_init(&pager->table, &pager->slots, hash_of)) {
		pager_destroy(pager);
		return NULL;
	}
	array_push(&pager->slots); /* index 0 is no slot */
	return pager;
}

void pager_destroy(struct pager *pager)
{
	if (!pager)
		return;
	table_destroy(&pager->table);
	array_destroy(&pager->slots);
	free(pager);
}

static uint64_t number_of(const struct slot *slot)
{
	return slot->key & ((UINT64_C(1) << ADDRESS_BLOCK_BITS) - 1);
}

uint32_t slot_index(const struct cache_volume *volume, uint64_t number)
{
	const struct pager *pager = volume->cache->pager;
	uint64_t key = address_key(volume, number);
	uint32_t index = *table_bucket(&pager->table, address_hash(volume->cache, key));

	while (index && slot_at(pager, index)->key != key)
		index = slot_at(pager, index)->chain;
	return index;
}

static struct slot *find(const struct cache_volume *volume, uint64_t number)
{
	uint32_t index = slot_index(volume, number);

	return index ? slot_at(volume->cache->pager, index) : NULL;
}

static uint32_t page_limit(const struct cache *cache)
{
	return cache->frame_limit / CACHE_SHARE;
}

/* Some page may have become one that can go. */
static void stir(struct pager *pager)
{
	pager->patience = 2 * (uint64_t)pager->slots.count;
}

void slot_release(struct pager *pager, uint32_t index)
{
	uint32_t last = pager->slots.count - 1;

	arena_put(&pager->cache->arena, slot_at(pager, index)->frame);
	table_remove(&pager->table, index);
	if (index != last) {
		table_renumber(&pager->table, last, index);
		*slot_at(pager, index) = *slot_at(pager, last);
	}
	array_pop(&pager->slots);
}

static struct map_page *blank(const struct cache_volume *volume, const struct slot *slot)
{
	struct map_page *page = arena_frame(&volume->cache->arena, slot->frame);

	map_page_blank(page, volume->cache->config.block_bytes, volume->map->generation,
		       number_of(slot));
	return page;
}

static struct map_page *page_of(const struct cache_volume *volume, const struct slot *slot)
{
	struct map_page *page = arena_frame(&volume->cache->arena, slot->frame);

	return le64toh(page->generation) == volume->map->generation ? page : blank(volume, slot);
}

void pager_drop(struct cache_volume *volume, const char *cause)
{
	struct cache_map *map = volume->map;

	map->generation++;
	map->stored_bytes = 0;
	map->saved = false;
	map->changes++;
	volume->counters.map_drops++;
	if (map->dropped)
		map->dropped(map, cause);
}

static void wake_all(struct list *waiters)
{
	list_for_each(node, waiters)
		request_wake(container_of(node, struct cache_request, link));
}

static void loaded(struct cache_volume *volume, const struct slot *slot, int error)
{
	uint32_t page_bytes = volume->cache->config.block_bytes;
	uint32_t entries = map_page_entries(page_bytes);
	const struct map_page *page = arena_frame(&volume->cache->arena, slot->frame);

	volume->counters.map_read_bytes += error ? 0 : page_bytes;
	if (!error && map_page_valid(page, page_bytes, volume->map->generation, number_of(slot))) {
		for (uint32_t i = 0; volume->site && i < entries; i++)
			directory_add(volume, number_of(slot) * entries + i, &page->entries[i], 0);
		return;
	}
	/* Holes, and pages from before a drop, are no news. */
	if (error || (le64toh(page->generation) == volume->map->generation && page->generation))
		volume->counters.map_bad_pages++;
	blank(volume, slot);
}

static void errand_ended(struct store_request *io, int error)
{
	struct errand *errand = container_of(io, struct errand, io);
	struct cache_volume *volume = errand->request.volume;
	struct pager *pager = volume->cache->pager;

	if (io->op == STORE_READ)
		loaded(volume, find(volume, errand->number), error);
	else if (error)
		pager_drop(volume, "it could not be written");
	if (io->op == STORE_WRITE && !error) {
		volume->counters.map_write_bytes += io->length_bytes;
		volume->map->stored_bytes =
			MAX(volume->map->stored_bytes, io->offset_bytes + io->length_bytes);
	}
	if (io->op == STORE_WRITE) {
		pager->saves--;
		wake_all(&pager->starved);
	}
	if (io->op == STORE_READ || io->op == STORE_WRITE)
		find(volume, errand->number)->errand = NULL;
	/* It was written in order to go, and the hand would take a whole turn to come back. */
	if (io->op == STORE_WRITE && !find(volume, errand->number)->pins)
		slot_release(pager, slot_index(volume, errand->number));
	stir(pager);
	wake_all(&errand->waiters);
	request_finish(&errand->request);
}

static void errand_done(struct cache_request *request)
{
	pool_put(&request->volume->cache->pool, request, sizeof(struct errand));
}

struct errand *errand_send(struct cache_volume *volume, enum store_op op, uint64_t number,
			   uint64_t count, void *data)
{
	uint32_t page_bytes = volume->cache->config.block_bytes;
	struct errand *errand = pool_get(&volume->cache->pool, sizeof(*errand));

	if (!errand) {
		pager_drop(volume, "memory was short");
		return NULL;
	}
	*errand = (struct errand){
		.request = { .op = CACHE_PREFETCH, .done = errand_done },
		.io = { .op = op,
			.offset_bytes = map_page_offset(page_bytes, number),
			.length_bytes = count * page_bytes,
			.iov = &errand->iov,
			.iov_count = !!data,
			.done = errand_ended },
		.iov = { data, page_bytes },
		.number = number,
	};
	list_init(&errand->waiters);
	request_init(&errand->request, volume, 0, 0, 0);
	volume->map->store->submit(volume->map->store, &errand->io);
	return errand;
}

void slot_save(struct cache_volume *volume, struct slot *slot)
{
	struct map_page *page = page_of(volume, slot);

	map_page_seal(page, volume->cache->config.block_bytes);
	slot->dirty = false;
	slot->errand = errand_send(volume, STORE_WRITE, number_of(slot), 1, page);
	volume->cache->pager->saves += !!slot->errand;
	volume->cache->work += PAGE_WORK;
}

static void fetch(struct cache_volume *volume, uint64_t number)
{
	struct cache *cache = volume->cache;
	uint32_t index = array_push(&cache->pager->slots);
	struct slot *slot = slot_at(cache->pager, index);

	*slot = (struct slot){ .key = address_key(volume, number),
			       .frame = arena_take(&cache->arena) };
	table_insert(&cache->pager->table, index);

	struct map_page *page = blank(volume, slot);

	cache->work += PAGE_WORK;
	if (map_page_offset(cache->config.block_bytes, number) < volume->map->stored_bytes)
		slot->errand = errand_send(volume, STORE_READ, number, 1, page);
}

static void pin_settled(struct cache_request *request)
{
	for (; request->paging.cursor < request->paging.end; request->paging.cursor++) {
		struct slot *slot = find(request->volume, request->paging.cursor);

		if (slot->errand) {
			request_sleep(request, &slot->errand->waiters, pin_settled);
			return;
		}
	}
	request->paging.next(request);
}

/* All loads start before any is waited for. */
static void pin_slice(struct cache_request *request)
{
	struct cache_volume *volume = request->volume;
	struct pager *pager = volume->cache->pager;
	struct cache_paging *paging = &request->paging;

	for (unsigned i = 0; paging->cursor < paging->end; paging->cursor++, i++) {
		struct slot *slot = find(volume, paging->cursor);

		if (i == SLICE_BLOCKS) {
			request_yield(request, pin_slice);
			return;
		}
		if (!slot && pager->saves && pager->table.count > 2 * page_limit(volume->cache)) {
			request_sleep(request, &pager->starved, pin_slice);
			return;
		}
		if (!slot) {
			fetch(volume, paging->cursor);
			slot = find(volume, paging->cursor);
		}
		slot->pins++;
		slot->used = true;
	}
	paging->cursor = paging->first;
	pin_settled(request);
}

void pager_pin(struct cache_request *request, uint64_t first, uint64_t end, request_step *next)
{
	uint32_t page_blocks = pager_page_blocks(request->volume->cache);

	request->paging = (struct cache_paging){
		.first = first / page_blocks,
		.cursor = first / page_blocks,
		.end = howmany(end, page_blocks),
		.next = next,
	};
	request->pinned = true;
	pin_slice(request);
}

void pager_unpin(struct cache_request *request)
{
	for (uint64_t number = request->paging.first; number < request->paging.end; number++)
		find(request->volume, number)->pins--;
	request->pinned = false;
	stir(request->volume->cache->pager);
}

const struct digest *pager_entry(struct cache_volume *volume, uint64_t block)
{
	uint32_t page_blocks = pager_page_blocks(volume->cache);

	return &page_of(volume, find(volume, block / page_blocks))->entries[block % page_blocks];
}

void pager_set(struct cache_volume *volume, uint64_t block, const struct digest *digest)
{
	uint32_t page_blocks = pager_page_blocks(volume->cache);
	struct slot *slot = find(volume, block / page_blocks);
	struct digest *entry = &page_of(volume, slot)->entries[block % page_blocks];

	if (volume->site) {
		directory_remove(volume, block, entry);
		directory_add(volume, block, digest, 0);
	}
	if (digest_known(digest) && digest_equal(entry, digest))
		return;
	*entry = *digest;
	slot->dirty = true;
}

void pager_clear(struct cache_volume *volume, uint64_t first, uint64_t end)
{
	for (uint64_t block = first; block < end; block++)
		pager_set(volume, block, &(struct digest){ 0 });
}

static void age(struct pager *pager, uint32_t index)
{
	struct slot *slot = slot_at(pager, index);
	struct cache_volume *volume = pager->cache->volumes[slot->key >> ADDRESS_BLOCK_BITS];

	if (slot->pins || slot->errand)
		return;
	if (slot->used)
		slot->used = false;
	else if (!slot->dirty || !volume->map)
		slot_release(pager, index);
	else if (pager->saves < MAX_SAVES)
		slot_save(volume, slot);
}

/* A cache that is shrinking gives up all its pages, which is simpler than moving them. */
bool pager_run(struct cache *cache)
{
	struct pager *pager = cache->pager;
	uint32_t limit = cache->shrink.wanted ? 0 : page_limit(cache);

	if (pager->limit != limit)
		stir(pager);
	pager->limit = limit;
	for (unsigned i = 0; i < SLICE_ENTRIES; i++, pager->patience--) {
		if (pager->table.count <= limit + pager->saves || !pager->patience)
			return false;
		if (++pager->hand >= pager->slots.count)
			pager->hand = 1;

		uint32_t count = pager->slots.count;

		age(pager, pager->hand);
		if (pager->slots.count < count)
			stir(pager);
	}
	return true;
}
