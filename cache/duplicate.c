/*
 * Passes over the table of heat take the runs that were read most often first. One copy is in
 * flight at a time, and the first transfer for anyone else ends the passes until the next idle
 * tick.
 */
#include "cache/duplicate.h"

#include "cache/transfer.h"
#include "cache/volume.h"

/* A longer run spends more time in transfer than a shorter seek would save. */
enum { MAX_RUN_BYTES = 128 << 10, FIRST_THRESHOLD = 8, LAST_THRESHOLD = 2 };

struct copy {
	struct cache_request get, put;
	struct cache_scratch *scratch;
	uint64_t place; /* in the ring, counted like its cursor */
	unsigned area;
};

bool duplicate_attach(struct cache_volume *owner, struct cache_scratch *scratch)
{
	scratch->volume = cache_add_volume(
		owner->cache,
		&(struct cache_volume_config){ .store = scratch->store,
					       .share_group = owner->config.share_group });
	if (!scratch->volume)
		return false;
	scratch->owner = owner;
	scratch->volume->site = &scratch->site;
	list_append(&owner->cache->directory->scratches, &scratch->link);
	return true;
}

void duplicate_detach(struct cache_scratch *scratch)
{
	list_remove(&scratch->link);
	cache_remove_volume(scratch->volume);
	scratch->volume = NULL;
}

void duplicate_heard(struct cache_volume *volume, uint64_t first, uint64_t end,
		     const struct digest *digest)
{
	struct cache_scratch *scratch = volume->site->scratch;

	if (!scratch || (end - first) << volume->cache->block_shift > MAX_RUN_BYTES)
		return;
	directory_warm(volume, first, end, digest);
	scratch->wanted = true;
}

static uint64_t length_of(const struct copy *copy)
{
	return copy->get.range.end - copy->get.range.first;
}

static void copy_done(struct cache_request *get)
{
	struct copy *copy = container_of(get, struct copy, get);

	copy->scratch->copying = false;
	pool_put(&get->volume->cache->pool, copy, sizeof(*copy));
}

static void put_done(struct cache_request *put)
{
	struct copy *copy = container_of(put, struct copy, put);

	/* Scratch is owed no flush. */
	volume_reset(put->volume);
	request_fail(&copy->get, put->error);
	if (!put->error)
		copy->get.volume->counters.scratch_write_bytes +=
			length_of(copy) << put->volume->cache->block_shift;
	request_transferred(&copy->get);
}

static void put_begin(struct cache_request *put)
{
	for (uint64_t block = put->range.first; block < put->range.end; block++)
		request_block(put, block)->pending = PENDING_STORE;
	transfer_pending(put, STORE_WRITE, put->range.first, put->range.end, transfer_ignored);
	request_await(put, request_finish);
}

static struct digest digest_at(const struct cache_request *get, uint64_t index)
{
	return digest_of_bytes(get->volume,
			       content_data(get->volume->cache, get->blocks[index].content));
}

static void announce(struct cache_request *get)
{
	const struct copy *copy = container_of(get, struct copy, get);
	uint64_t area_blocks = scratch_area_blocks(copy->scratch);

	for (uint64_t i = 0; i < length_of(copy) && !get->error; i++) {
		struct digest digest = digest_at(get, i);

		directory_add(copy->scratch->volume, copy->place % area_blocks + i, &digest,
			      (uint32_t)(copy->place / area_blocks));
	}
	request_finish(get);
}

static void put_next(struct cache_request *get)
{
	struct copy *copy = container_of(get, struct copy, get);
	const struct cache_scratch *scratch = copy->scratch;
	uint64_t area_blocks = scratch_area_blocks(scratch);
	uint64_t first = copy->area * area_blocks + copy->place % area_blocks;

	if (get->error || copy->area++ == scratch->areas) {
		request_yield(get, announce);
		return;
	}
	copy->put = (struct cache_request){ .op = CACHE_LEARN, .done = put_done };
	request_init(&copy->put, scratch->volume, first, first + length_of(copy), RANGE_STORE);
	copy->put.blocks = get->blocks;
	get->transfers++;
	request_enqueue(&copy->put, put_begin);
	request_await(get, put_next);
}

static bool is_copied(const struct copy *copy)
{
	const struct cache_scratch *scratch = copy->scratch;
	struct digest digest = digest_at(&copy->get, 0);
	struct hint hints[DIRECTORY_WAYS];

	for (unsigned count = directory_find(scratch->owner, &digest, hints); count--;)
		if (hints[count].address >> ADDRESS_BLOCK_BITS == scratch->volume->id &&
		    scratch_holds(scratch, hints[count]))
			return true;
	return false;
}

static void got(struct cache_request *get)
{
	struct copy *copy = container_of(get, struct copy, get);
	struct cache_scratch *scratch = copy->scratch;
	uint64_t area_blocks = scratch_area_blocks(scratch);

	if (get->error || is_copied(copy)) {
		request_finish(get);
		return;
	}
	if (scratch->cursor % area_blocks + length_of(copy) > area_blocks)
		scratch->cursor = roundup(scratch->cursor, area_blocks);
	copy->place = scratch->cursor;
	scratch->cursor += length_of(copy);
	put_next(get);
}

static void get_begin(struct cache_request *get)
{
	for (uint64_t block = get->range.first; block < get->range.end; block++)
		*request_block(get, block) = (struct cache_block){
			.content = content_create(get->volume->cache),
			.pending = PENDING_STORE,
		};
	transfer_pending(get, STORE_READ, get->range.first, get->range.end, transfer_ignored);
	request_await(get, got);
}

static void start_copy(struct cache_scratch *scratch, uint64_t first, uint64_t blocks)
{
	struct cache_volume *owner = scratch->owner;

	if (first + blocks > owner->size_bytes >> owner->cache->block_shift ||
	    blocks > scratch_area_blocks(scratch))
		return;

	struct copy *copy = pool_get(&owner->cache->pool, sizeof(*copy));

	if (!copy)
		return;
	*copy = (struct copy){ .get = { .op = CACHE_LEARN, .done = copy_done },
			       .scratch = scratch };
	scratch->copying = true;
	request_init(&copy->get, owner, first, first + blocks, RANGE_CACHE | RANGE_STORE);
	request_enqueue(&copy->get, request_reserve(&copy->get) ? get_begin : request_finish);
}

/* To copy what was read once would crowd out better hints; to go round the ring, better copies. */
static bool is_over(const struct cache_scratch *scratch)
{
	return scratch->threshold < LAST_THRESHOLD ||
	       scratch->cursor - scratch->cursor_at_idle >= scratch_area_blocks(scratch);
}

static void search(struct cache_scratch *scratch, const struct array *table)
{
	for (unsigned i = 0; i < SLICE_ENTRIES && !scratch->copying; i++) {
		if (is_over(scratch)) {
			scratch->threshold = 0;
			scratch->wanted = false;
			return;
		}
		if (scratch->next_heat >= table->count) {
			scratch->next_heat = 0;
			scratch->threshold /= 2;
			continue;
		}

		struct heat *heat = array_at(table, scratch->next_heat++);

		if (heat->reads >= scratch->threshold &&
		    heat->address >> ADDRESS_BLOCK_BITS == scratch->owner->id) {
			heat->reads = 0;
			start_copy(scratch, key_block(heat->address), heat->blocks);
		}
	}
}

static bool is_disturbed(const struct cache_scratch *scratch)
{
	return scratch->stopped || scratch->transfers_seen != scratch->site.spindle->transfers ||
	       !list_empty(&scratch->owner->forgetting);
}

bool duplicate_run(struct cache *cache)
{
	list_for_each(link, &cache->directory->scratches) {
		struct cache_scratch *scratch = container_of(link, struct cache_scratch, link);

		if (scratch->threshold && is_disturbed(scratch))
			scratch->threshold = 0;
		if (scratch->threshold && !scratch->copying) {
			search(scratch, &cache->directory->heat);
			return true;
		}
	}
	return false;
}

bool duplicate_wants_tick(const struct cache *cache)
{
	list_for_each(link, &cache->directory->scratches)
		if (container_of(link, struct cache_scratch, link)->wanted)
			return true;
	return false;
}

void duplicate_tick(struct cache *cache)
{
	list_for_each(link, &cache->directory->scratches) {
		struct cache_scratch *scratch = container_of(link, struct cache_scratch, link);

		if (scratch->wanted && !scratch->threshold && !is_disturbed(scratch)) {
			scratch->threshold = FIRST_THRESHOLD;
			scratch->next_heat = 0;
			scratch->cursor_at_idle = scratch->cursor;
		}
		scratch->transfers_seen = scratch->site.spindle->transfers;
	}
}
