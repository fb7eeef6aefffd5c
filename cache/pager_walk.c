/* Erasing, saving and abandoning a volume's pages, a slice at a time. */
#include <errno.h>

#include "cache/pager_slot.h"

/* What a walk does with each idle page. False if the request has gone to sleep instead. */
typedef bool visitor(struct cache_request *request, uint32_t index, request_step *again);

/*
 * Visits the volume's pages from `paging.first` to `paging.end`. By number if those are few; else
 * down the array, because a slot only ever moves down, into a gap: none can be missed.
 */
static bool walk(struct cache_request *request, visitor *visit, request_step *again)
{
	struct cache_volume *volume = request->volume;
	struct pager *pager = volume->cache->pager;
	struct cache_paging *paging = &request->paging;
	uint64_t count = paging->end - paging->first;
	bool by_number = count <= SLICE_ENTRIES / PAGE_WORK;

	paging->cursor = MIN(paging->cursor, by_number ? count : pager->table.count);
	for (unsigned i = 0; paging->cursor; paging->cursor--, i++, volume->cache->work++) {
		uint32_t index = by_number ? slot_index(volume, paging->first + paging->cursor - 1)
					   : (uint32_t)paging->cursor;

		if (i == SLICE_ENTRIES) {
			request_yield(request, again);
			return false;
		}
		if (!index ||
		    slot_at(pager, index)->key - address_key(volume, paging->first) >= count)
			continue;
		if (slot_at(pager, index)->errand) {
			request_sleep(request, &slot_at(pager, index)->errand->waiters, again);
			return false;
		}
		if (!visit(request, index, again))
			return false;
	}
	return true;
}

static void begin_walk(struct cache_request *request, uint64_t first, uint64_t end,
		       request_step *next)
{
	request->paging = (struct cache_paging){ first, end, UINT64_MAX, next };
}

static uint64_t page_count(const struct cache_volume *volume)
{
	return howmany(volume_blocks(volume), pager_page_blocks(volume->cache));
}

static bool visit_release(struct cache_request *request, uint32_t index, request_step *again)
{
	(void)again;
	slot_release(request->volume->cache->pager, index);
	return true;
}

static void follow(struct cache_request *request, struct errand *errand)
{
	if (errand)
		request_sleep(request, &errand->waiters, request->paging.next);
	else
		request->paging.next(request);
}

static void erase_slice(struct cache_request *request)
{
	struct cache_volume *volume = request->volume;
	uint64_t first = request->paging.first, stored_bytes;

	if (!walk(request, visit_release, erase_slice))
		return;
	stored_bytes = MAX(volume->map->stored_bytes, CACHE_MAP_HEADER_BYTES);

	uint64_t end = MIN(request->paging.end,
			   (stored_bytes - CACHE_MAP_HEADER_BYTES) >> volume->cache->block_shift);

	follow(request,
	       first < end ? errand_send(volume, STORE_DISCARD, first, end - first, NULL) : NULL);
}

void pager_erase(struct cache_request *request, uint64_t first_page, uint64_t end_page,
		 request_step *next)
{
	begin_walk(request, first_page, end_page, next);
	erase_slice(request);
}

static void abandon_slice(struct cache_request *request)
{
	if (walk(request, visit_release, abandon_slice))
		request->paging.next(request);
}

void pager_abandon(struct cache_request *request, request_step *next)
{
	begin_walk(request, 0, page_count(request->volume), next);
	abandon_slice(request);
}

static bool visit_save(struct cache_request *request, uint32_t index, request_step *again)
{
	struct pager *pager = request->volume->cache->pager;
	struct slot *slot = slot_at(pager, index);

	if (!slot->dirty)
		return true;
	if (slot->pins) {
		request_fail(request, -EBUSY);
		return true;
	}
	if (pager->saves >= MAX_SAVES) {
		request_sleep(request, &pager->starved, again);
		return false;
	}
	slot_save(request->volume, slot);
	return true;
}

/* The second walk finds nothing dirty, but waits for each page that is on its way. */
static void await_slice(struct cache_request *request)
{
	if (walk(request, visit_save, await_slice))
		follow(request, errand_send(request->volume, STORE_FLUSH, 0, 0, NULL));
}

static void save_slice(struct cache_request *request)
{
	if (!walk(request, visit_save, save_slice))
		return;
	request->paging.cursor = UINT64_MAX;
	await_slice(request);
}

void pager_save(struct cache_request *request, request_step *next)
{
	begin_walk(request, 0, page_count(request->volume), next);
	save_slice(request);
}
