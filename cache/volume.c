#include "cache/volume.h"

#include <assert.h>
#include <stdlib.h>

#include "cache/sync.h"
#include "cache/writeback.h"

/* -1 if there is none. */
static int free_id(struct cache *cache)
{
	uint32_t id = 0;

	if (cache->volume_count < cache->volume_slots) {
		while (cache->volumes[id])
			id++;
		return (int)id;
	}
	if (cache->volume_slots == CACHE_MAX_VOLUMES)
		return -1;

	struct cache_volume **volumes =
		reallocarray(cache->volumes, cache->volume_slots + 1, sizeof(void *));

	if (!volumes)
		return -1;
	cache->volumes = volumes;
	volumes[cache->volume_slots] = NULL;
	return (int)cache->volume_slots++;
}

struct cache_volume *cache_add_volume(struct cache *cache, const struct cache_volume_config *config)
{
	int id = free_id(cache);
	struct cache_volume *volume = id < 0 ? NULL : calloc(1, sizeof(*volume));

	if (!volume)
		return NULL;
	volume->cache = cache;
	volume->id = (uint16_t)id;
	list_init(&volume->forgetting);
	list_init(&volume->awake_link);
	list_init(&volume->unsettled_link);
	volume_reset(volume);
	cache_rebind_volume(volume, config);
	cache->volumes[id] = volume;
	cache->volume_count++;
	return volume;
}

void cache_rebind_volume(struct cache_volume *volume, const struct cache_volume_config *config)
{
	const struct cache_volume *base = config->base;

	assert(!volume->unfinished && config->store->size_bytes <= CACHE_MAX_VOLUME_BYTES);
	assert(!base || (config->store->inherits && !base->config.base &&
			 base->config.share_group == config->share_group));
	volume->config = *config;
	volume->size_bytes = config->store->size_bytes;
}

void cache_remove_volume(struct cache_volume *volume)
{
	assert(!volume->unfinished);
	volume_reset(volume);
	volume->cache->volumes[volume->id] = NULL;
	volume->cache->volume_count--;
	free(volume);
}

void volume_reset(struct cache_volume *volume)
{
	writeback_reset(volume);
	sync_reset(volume);
	list_remove(&volume->awake_link);
	list_remove(&volume->unsettled_link);
}

void volume_run(struct cache_volume *volume)
{
	sync_run(volume);
	writeback_run(volume);
	if (!list_empty(&volume->forgetting) && volume_idle_but_one(volume))
		request_wake(container_of(volume->forgetting.next, struct cache_request, link));
}

static struct address *short_last_block(const struct cache_request *request)
{
	return request->range.first < request->range.end
		       ? address_find(request->volume, request->range.first)
		       : NULL;
}

static void grow(struct cache_request *request)
{
	struct cache_volume *volume = request->volume;
	struct address *address = short_last_block(request);

	/* It was padded with zeros, where the store now has bytes of its own. */
	if (address && request->error)
		writeback_distrust(volume, address);
	else if (address)
		address_remove(volume->cache, address, true);
	request->error = 0;
	assert(volume->config.store->size_bytes >= volume->size_bytes);
	volume->size_bytes = MIN(volume->config.store->size_bytes, CACHE_MAX_VOLUME_BYTES);
	request_finish(request);
}

static void grow_drained(struct cache_request *request)
{
	sync_wait(request, grow);
}

/* A short last block must be stored at its old length, or its padding would be stored too. */
void grow_begin(struct cache_request *request)
{
	const struct address *address = short_last_block(request);

	if (address && address->state != ADDRESS_CLEAN)
		writeback_drain(request, grow_drained);
	else
		grow(request);
}

void cache_set_tap(struct cache_volume *volume, struct cache_tap *tap)
{
	volume->tap = tap;
}

void cache_set_observer(struct cache_volume *volume, struct cache_observer *observer)
{
	volume->observer = observer;
}

const struct cache_counters *cache_volume_counters(const struct cache_volume *volume)
{
	return &volume->counters;
}

uint64_t cache_volume_bytes(const struct cache_volume *volume)
{
	return volume->size_bytes;
}
