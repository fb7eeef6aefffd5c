/* The part of a map's owner in the simulation. */
#include <openssl/sha.h>

#include "cache/map_page.h"
#include "tests/simulation/world.h"

enum { MAP_BYTES = CACHE_MAP_HEADER_BYTES + (64 << 10) };

enum { AREAS = 2, SCRATCH_BYTES = 128 << 10 };

/* All over the place, so that any copy may be the nearest. */
static uint64_t locate(const struct cache_site *site, uint64_t offset_bytes)
{
	return table_mix(offset_bytes + site->spindle->transfers + !site->scratch) >> 32;
}

static void attach_site(struct disk *disk)
{
	struct cache_site site = { .spindle = &disk->world->spindle, .locate = locate };

	if (!disk->scratch_store.visible)
		memory_store_init(&disk->scratch_store, SCRATCH_BYTES);
	disk->scratch = (struct cache_scratch){ .store = &disk->scratch_store.store,
						.site = site,
						.areas = AREAS };
	disk->site = site;
	disk->site.scratch = disk->write_back ? NULL : &disk->scratch;
	model_require(disk->world, cache_attach_site(nic_cache_volume(disk->volume), &disk->site),
		      "a site can be attached");
}

void remembering_attach(struct disk *disk)
{
	struct memory_store *store = &disk->map_store;

	if (!disk->world->remembers)
		return;
	if (!store->visible)
		memory_store_init(store, MAP_BYTES);
	/* A power cut. The old pages stay, so only their generation tells that they are stale. */
	memcpy(store->visible, store->durable, MAP_BYTES);
	disk->map = (struct cache_map){
		.store = &store->store,
		.generation = disk->map.generation + !(disk->restarting && disk->map.saved),
		.stored_bytes = MAP_BYTES,
	};
	model_require(disk->world, cache_attach_map(nic_cache_volume(disk->volume), &disk->map),
		      "a map can be attached");
	if (disk->world->replicates)
		attach_site(disk);
}

void remembering_damage(struct disk *disk, uint64_t luck)
{
	size_t page_bytes = disk->world->config.block_bytes;
	uint8_t *pages = disk->map_store.visible + CACHE_MAP_HEADER_BYTES;
	uint8_t *page = pages + luck % 2 * page_bytes;

	if (disk->scratch_store.visible)
		memset(disk->scratch_store.visible + luck / 4 % AREAS * SCRATCH_BYTES / AREAS, 0xee,
		       SCRATCH_BYTES / 8);
	/* Only downwards: a page that came home again would be a lost write, which none can see. */
	if (luck / 2 % 2)
		memcpy(page, page + page_bytes, page_bytes);
	else
		memmove(page + 32, page + 64, page_bytes - 64);
}

static bool describes(const struct digest *entry, const uint8_t *block, size_t block_bytes)
{
	struct digest actual;

	if (!digest_known(entry))
		return true;
	SHA256(block, block_bytes, actual.bytes);
	return digest_equal(entry, &actual);
}

void remembering_check_saved(const struct disk *disk)
{
	uint32_t block_bytes = disk->world->config.block_bytes;
	uint32_t entries = map_page_entries(block_bytes);
	size_t blocks = SECTORS * SECTOR_BYTES / block_bytes;

	for (size_t first = 0; disk->map.saved && first < blocks; first += entries) {
		const struct map_page *page =
			(const void *)(disk->map_store.durable +
				       map_page_offset(block_bytes, first / entries));

		if (!map_page_valid(page, block_bytes, disk->map.generation, first / entries))
			continue;
		for (size_t block = first; block < MIN(first + entries, blocks); block++)
			model_require(disk->world,
				      describes(&page->entries[block - first],
						disk->store.durable + block * block_bytes,
						block_bytes),
				      "a saved map is true");
	}
}
