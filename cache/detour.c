/*
 * A detour is a request of the volume that has the replica, and fills in the entries of the one
 * that asked. That holds its own blocks meanwhile, so a detour takes only blocks that are free: if
 * it waited, two reads could wait for each other.
 */
#include "cache/detour.h"

#include <assert.h>

#include "cache/directory.h"
#include "cache/duplicate.h"
#include "cache/pager.h"
#include "cache/read.h"
#include "cache/reclaim.h"
#include "cache/transfer.h"

/* To turn back is to be served after all that lies ahead. */
enum { TURNING_FACTOR = 2 };

struct detour {
	struct cache_request request;
	struct cache_request *parent;
	bool wanted[SLICE_BLOCKS];
};

struct choice {
	struct cache_volume *volume;
	uint64_t first, cost;
};

bool cache_attach_site(struct cache_volume *volume, struct cache_site *site)
{
	struct cache *cache = volume->cache;

	assert(volume->map && !volume->site && !volume->unfinished);
	cache->directory = cache->directory ?: directory_create(cache);
	if (!cache->directory || (site->scratch && !duplicate_attach(volume, site->scratch)))
		return false;
	volume->site = site;
	return true;
}

void detour_detach(struct cache_volume *volume)
{
	if (volume->site->scratch)
		duplicate_detach(volume->site->scratch);
	volume->site = NULL;
}

static uint64_t position_of(const struct cache_volume *volume, uint64_t block)
{
	return volume->site->locate(volume->site, volume_offset(volume, block));
}

void detour_moved(const struct cache_request *request, uint64_t first, uint64_t end)
{
	const struct cache_volume *volume = request->volume;
	struct cache_spindle *spindle = volume->site->spindle;
	uint64_t position = first < end ? position_of(volume, end - 1) : CACHE_NOWHERE;

	spindle->transfers += request->op != CACHE_LEARN;
	if (position == CACHE_NOWHERE)
		return;
	position += volume->cache->config.block_bytes;
	spindle->descending = position < spindle->head_bytes;
	spindle->head_bytes = position;
}

static bool is_busy(const struct cache_volume *volume, uint64_t first, uint64_t end)
{
	return range_contended(
		&volume->ranges,
		&(struct range){ .first = first, .end = end, .uses = RANGE_CACHE | RANGE_STORE });
}

bool detour_would_seek(const struct cache_request *request)
{
	const struct cache_request *asker = request->asker;
	uint64_t first = asker->range.first, end = asker->range.end;

	return !asker->ahead && asker->run_first == first && end - first <= SLICE_BLOCKS &&
	       !(first && is_busy(asker->volume, first - 1, first)) &&
	       !is_busy(asker->volume, end, end + 1);
}

static uint64_t cost_of(const struct cache_volume *volume, uint64_t block)
{
	const struct cache_spindle *spindle = volume->site->spindle;
	uint64_t position = position_of(volume, block), head = spindle->head_bytes;

	if (position == CACHE_NOWHERE)
		return CACHE_NOWHERE;
	return (MAX(position, head) - MIN(position, head)) *
	       ((position < head) == spindle->descending ? 1 : TURNING_FACTOR);
}

static bool is_pending(const struct cache_request *request, uint64_t block)
{
	return request_block(request, block)->pending == PENDING_STORE;
}

/* Whether hints say that all the pending blocks lie there, from the one for the range's first. */
static bool holds_all(const struct cache_request *request, uint64_t address, uint32_t lap)
{
	struct hint hints[DIRECTORY_WAYS];

	for (uint64_t block = request->range.first; block < request->range.end;
	     block++, address++) {
		if (!is_pending(request, block))
			continue;

		unsigned count =
			directory_find(request->volume, pager_entry(request->volume, block), hints);

		request->volume->cache->work++;
		while (count &&
		       (hints[count - 1].address != address || hints[count - 1].lap != lap))
			count--;
		if (!count)
			return false;
	}
	return true;
}

static void weigh(const struct cache_request *request, struct choice *best,
		  struct cache_volume *volume, uint64_t first)
{
	uint64_t end = first + request->range.end - request->range.first;

	if (end > volume->size_bytes >> volume->cache->block_shift || is_busy(volume, first, end))
		return;

	uint64_t cost = cost_of(volume, first);

	if (cost < best->cost)
		*best = (struct choice){ volume, first, cost };
}

/* Scratch is read only for its owner, so it is idle whenever that is. */
static struct choice nearest_at(const struct cache_request *request, struct hint hint,
				uint64_t lead)
{
	const struct cache_volume *own = request->volume;
	const struct cache_scratch *scratch = own->site->scratch;
	struct cache_volume *volume = own->cache->volumes[hint.address >> ADDRESS_BLOCK_BITS];
	uint64_t first = key_block(hint.address) - lead;
	struct choice best = { .cost = CACHE_NOWHERE };

	if (!volume || key_block(hint.address) < lead)
		return best;
	if (scratch && volume == scratch->volume) {
		/* A removed volume's hints outlive its id, and may lead across an area's end. */
		if (!scratch_holds(scratch, hint) ||
		    first + request->range.end - request->range.first >
			    scratch_area_blocks(scratch))
			return best;
		for (unsigned i = 0; i < scratch->areas; i++)
			weigh(request, &best, volume, first + i * scratch_area_blocks(scratch));
	} else if (volume->map && volume->site && volume->site->spindle == own->site->spindle &&
		   volume->config.share_group == own->config.share_group &&
		   list_empty(&volume->forgetting)) {
		weigh(request, &best, volume, first);
	}
	return best;
}

static struct choice choose(const struct cache_request *request)
{
	struct cache_volume *own = request->volume;
	uint64_t first = request->range.first, lead = 0;
	struct choice best = { .cost = cost_of(own, first) };
	struct hint hints[DIRECTORY_WAYS];

	while (!is_pending(request, first + lead))
		lead++;
	if (best.cost == CACHE_NOWHERE)
		return best;
	for (unsigned count = directory_find(own, pager_entry(own, first + lead), hints);
	     count--;) {
		struct choice choice = nearest_at(request, hints[count], lead);

		if (choice.cost < best.cost &&
		    holds_all(request, hints[count].address - lead, hints[count].lap))
			best = choice;
	}
	return best;
}

static void detour_done(struct cache_request *request)
{
	struct cache_request *parent = container_of(request, struct detour, request)->parent;

	pool_put(&parent->volume->cache->pool, request, sizeof(struct detour));
	request_transferred(parent);
}

static bool is_right(const struct detour *detour, uint64_t index)
{
	const struct cache_request *parent = detour->parent;
	struct cache_volume *source = detour->request.volume;
	const struct digest *expected = pager_entry(parent->volume, parent->range.first + index);
	struct digest digest = digest_of_bytes(
		parent->asker->volume, content_data(source->cache, parent->blocks[index].content));
	uint64_t block = detour->request.range.first + index;

	if (!detour->request.error && digest_known(expected) && digest_equal(&digest, expected))
		return true;
	if (!source->map)
		block %= scratch_area_blocks(parent->volume->site->scratch);
	directory_remove(source, block, expected);
	return false;
}

static void verify(struct cache_request *request)
{
	const struct detour *detour = container_of(request, struct detour, request);
	struct cache_request *parent = detour->parent;
	struct cache_counters *counters = &parent->asker->volume->counters;

	for (uint64_t i = 0; i < request->range.end - request->range.first; i++) {
		uint64_t block = parent->range.first + i;

		if (!detour->wanted[i])
			continue;
		if (is_right(detour, i)) {
			counters->replica_reads++;
			counters->scratch_reads += !request->volume->map;
			read_loaded(parent, block, block + 1, 0);
		} else {
			counters->replica_mismatches++;
			content_release(request->volume->cache, parent->blocks[i].content);
			parent->blocks[i] = (struct cache_block){ .pending = PENDING_STORE };
		}
	}
	request_finish(request);
}

/* Digests are slow, so they wait for cache_run(), which rations its work. */
static void verify_soon(struct cache_request *request)
{
	request_yield(request, verify);
}

static void detour_begin(struct cache_request *request)
{
	struct detour *detour = container_of(request, struct detour, request);
	struct cache *cache = request->volume->cache;
	uint64_t first = request->range.first, end = request->range.end;

	reclaim_for(cache, (uint32_t)(end - first));
	for (uint64_t block = first; block < end; block++) {
		detour->wanted[block - first] = is_pending(request, block);
		if (is_pending(request, block))
			request_block(request, block)->content = content_create(cache);
	}
	transfer_pending(request, STORE_READ, first, end, transfer_ignored);
	request_await(request, verify_soon);
}

void detour_try(struct cache_request *request)
{
	struct choice choice = choose(request);
	struct detour *detour =
		choice.volume ? pool_get(&request->volume->cache->pool, sizeof(*detour)) : NULL;

	if (!detour)
		return;
	*detour = (struct detour){ .request = { .op = CACHE_PREFETCH, .done = detour_done },
				   .parent = request };
	request_init(&detour->request, choice.volume, choice.first,
		     choice.first + request->range.end - request->range.first,
		     RANGE_CACHE | RANGE_STORE);
	detour->request.asker = request->asker;
	detour->request.blocks = request->blocks;
	request->transfers++;
	request_enqueue(&detour->request, detour_begin);
}
