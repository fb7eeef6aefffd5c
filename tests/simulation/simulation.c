/*
 * simulation FIRST_SEED COUNT: drives the cache and the NIC tier at random against a model, over
 * stores that delay, reorder, fail and lose what was not flushed. The seed picks the settings too.
 */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cache/reclaim.h"
#include "cache/table.h"
#include "tests/simulation/audit.h"
#include "tests/simulation/world.h"

enum { STEPS = 1500, HOT_SECTORS = 48, SMALLEST_BYTES = 128 << 10 };

static uint64_t random_bits(struct world *world)
{
	return table_mix(++world->random);
}

static size_t below(struct world *world, size_t limit)
{
	return random_bits(world) % limit;
}

static bool chance(struct world *world, unsigned percent)
{
	return below(world, 100) < percent;
}

static void completed(struct cache_request *request)
{
	model_completed(container_of(request, struct operation, request.io));
}

static void choose_range(struct world *world, struct operation *operation)
{
	size_t previous_end = operation->first + operation->count;
	size_t most = chance(world, 4) ? SECTORS : chance(world, 30) ? 64 : 16;

	if (chance(world, 25) && previous_end < SECTORS)
		operation->first = previous_end;
	else if (chance(world, 5))
		operation->first = SECTORS - 1 - below(world, 16);
	else
		operation->first = below(world, chance(world, 70) ? HOT_SECTORS : SECTORS);
	operation->count = 1 + below(world, most);
	if (chance(world, 60)) {
		operation->first -= operation->first % 8;
		operation->count = roundup(operation->count, 8);
	}
	operation->count = MIN(operation->count, SECTORS - operation->first);
}

/* Values that are there already make silent writes, and few different ones make duplicates. */
static void choose_values(struct world *world, const struct operation *operation, uint8_t *values,
			  uint8_t *data, unsigned same_percent)
{
	bool same = chance(world, same_percent);
	unsigned noise_percent = chance(world, 40) ? 20 : 0;
	size_t value = below(world, chance(world, 50) ? 3 : VALUES);

	for (size_t i = 0; i < operation->count; i++) {
		value_set readable = operation->disk->readable[operation->first + i];

		if (same)
			value = (size_t)(31 - __builtin_clz(readable));
		values[i] = (uint8_t)(chance(world, noise_percent) ? below(world, VALUES) : value);
		memset(data + i * SECTOR_BYTES, values[i], SECTOR_BYTES);
	}
}

static void choose_write(struct world *world, struct operation *operation)
{
	struct cache_request *io = &operation->request.io;

	io->op = CACHE_WRITE;
	io->flags = (chance(world, 20) ? CACHE_FUA : 0) | (chance(world, 5) ? CACHE_OR : 0);
	io->data = operation->data;
	choose_values(world, operation, operation->values, operation->data, 40);
	if (chance(world, 8)) {
		io->expected = operation->expected_data;
		choose_values(world, operation, operation->expected, operation->expected_data, 90);
	}
}

static void submit(struct operation *operation, enum cache_op op)
{
	struct cache_request *io = &operation->request.io;

	io->op = op;
	if (op == CACHE_FLUSH) {
		operation->first = 0;
		operation->count = SECTORS;
	}
	io->offset_bytes = operation->first * SECTOR_BYTES;
	io->length_bytes = operation->count * SECTOR_BYTES;
	io->done = completed;
	operation->request.ledger = &operation->ledger;
	model_submitted(operation);
	nic_submit(operation->disk->volume, &operation->request);
}

static void clear(struct operation *operation)
{
	struct cache_request *io = &operation->request.io;

	/* The cache may assume nothing of its own part. */
	memset(io, 0xa5, sizeof(*io));
	io->flags = 0;
	io->data = io->expected = NULL;
}

static void submit_random(struct world *world, struct operation *operation)
{
	size_t kind = below(world, 100);

	clear(operation);
	if (chance(world, 50))
		operation->disk = &world->disks[below(world, VOLUMES)];
	if (operation->disk->forgetting)
		return;
	choose_range(world, operation);
	if (kind < 4 && world->remembers) {
		submit(operation, CACHE_LEARN);
	} else if (kind < 45) {
		operation->request.io.flags = chance(world, 5) ? CACHE_INTERNAL : 0;
		submit(operation, CACHE_READ);
	} else if (kind < 87) {
		choose_write(world, operation);
		submit(operation, CACHE_WRITE);
	} else if (kind < 91) {
		memset(operation->values, 0, operation->count);
		submit(operation, CACHE_DISCARD);
	} else {
		submit(operation, kind < 96   ? CACHE_FLUSH
				  : kind < 98 ? CACHE_EXTENT
					      : CACHE_PREFETCH);
	}
}

static void release(struct operation *operation)
{
	model_check_held(operation);
	cache_release(&operation->request.io);
	operation->state = IDLE;
}

static void complete_one(struct world *world, unsigned fault_percent)
{
	struct disk *disk = &world->disks[below(world, VOLUMES + 1)];
	bool of_map = disk->map_store.pending_count && chance(world, 70);
	bool of_scratch = disk->scratch_store.pending_count && chance(world, 70);
	struct memory_store *store = of_map	  ? &disk->map_store
				     : of_scratch ? &disk->scratch_store
						  : &disk->store;
	size_t index = below(world, store->pending_count + !store->pending_count);
	int error = chance(world, of_map ? world->map_fault_percent : fault_percent) ? -EIO : 0;
	uint64_t luck = chance(world, 50) ? random_bits(world) : -below(world, 2);

	if (store->pending_count)
		memory_store_complete(store, index, error, luck);
}

static void check_crashes(const struct world *world)
{
	for (size_t i = 0; i < VOLUMES; i++)
		model_check_crash(world, &world->disks[i]);
	for (size_t i = 0; i <= VOLUMES; i++)
		model_require(world,
			      !cache_volume_counters(nic_cache_volume(world->disks[i].volume))
				       ->map_mismatches,
			      "a map never disagrees with its store");
}

/* With no more faults, every request must finish. */
static void quiesce(struct world *world)
{
	const struct cache_request *held[OPERATIONS];
	size_t count = 0;

	for (unsigned turns = 0; cache_run(world->cache) || cache_busy(world->cache); turns++) {
		model_require(world, turns < 1000000, "every request finishes");
		complete_one(world, 0);
	}
	for (size_t i = 0; i < OPERATIONS; i++) {
		model_require(world, world->operations[i].state != SUBMITTED,
			      "an idle cache owes nothing");
		if (world->operations[i].state == HOLDING)
			held[count++] = &world->operations[i].request.io;
	}
	audit_cache(world->cache, held, count);
	check_crashes(world);
}

static struct cache_volume_config fresh_disk(struct world *world, struct disk *disk)
{
	const struct disk *base = &world->disks[VOLUMES];
	bool overlay = disk != base && chance(world, 40);

	memory_store_init(&disk->store, SECTORS * SECTOR_BYTES);
	for (size_t sector = 0; sector < SECTORS; sector++) {
		size_t value = overlay ? base->store.visible[sector * SECTOR_BYTES]
				       : table_mix(sector / 12 + chance(world, 5)) % VALUES;

		memset(disk->store.visible + sector * SECTOR_BYTES, (int)value, SECTOR_BYTES);
		disk->readable[sector] = disk->survivable[sector] = (value_set)(1u << value);
	}
	memcpy(disk->store.durable, disk->store.visible, SECTORS * SECTOR_BYTES);
	disk->world = world;
	disk->failures_repaired = 0;
	disk->write_back = chance(world, 50);
	return (struct cache_volume_config){
		.store = &disk->store.store,
		.write_back = disk->write_back,
		.share_group = disk != base && !overlay && chance(world, 30),
		.base = overlay ? nic_cache_volume(base->volume) : NULL,
	};
}

/* The daemon stops or is killed, and the next one makes durable what it finds. */
static struct cache_volume_config same_disk(struct disk *disk)
{
	struct memory_store *store = &disk->store;

	remembering_check_saved(disk);
	memcpy(store->durable, store->visible, SECTORS * SECTOR_BYTES);
	memset(store->unsynced, 0, SECTORS * sizeof(*store->unsynced));
	for (size_t sector = 0; sector < SECTORS; sector++)
		disk->readable[sector] = disk->survivable[sector] =
			(value_set)(1u << store->visible[sector * SECTOR_BYTES]);
	disk->failures_repaired = store->flush_failures;
	return disk->config;
}

static void forgotten(struct cache_request *request)
{
	struct disk *disk = container_of(request, struct disk, forget);
	struct world *world = disk->world;

	model_require(world,
		      !disk->store.pending_count && !disk->map_store.pending_count &&
			      !disk->scratch_store.pending_count,
		      "a forgotten volume leaves its stores alone");
	if (!disk->restarting)
		memory_store_destroy(&disk->store);

	struct cache_volume_config config = disk->config =
		disk->restarting ? same_disk(disk) : fresh_disk(world, disk);
	bool held = false;

	for (size_t i = 0; i < OPERATIONS; i++)
		held |= world->operations[i].disk == disk && world->operations[i].state != IDLE;
	if (held || chance(world, 50)) {
		cache_rebind_volume(nic_cache_volume(disk->volume), &config);
	} else {
		nic_remove_volume(disk->volume);
		disk->volume = nic_add_volume(world->nic, &config);
	}
	remembering_attach(disk);
	disk->forgetting = false;
}

static void forget(struct cache_request *save)
{
	struct disk *disk = container_of(save, struct disk, save);

	disk->forget = (struct cache_request){ .op = CACHE_FORGET, .done = forgotten };
	cache_submit(nic_cache_volume(disk->volume), &disk->forget);
}

static void save_map(struct cache_request *save)
{
	*save = (struct cache_request){ .op = CACHE_SAVE_MAP, .done = forget };
	cache_submit(nic_cache_volume(container_of(save, struct disk, save)->volume), save);
}

/* Cleanly, or with no flush, or by a crash. */
static void restart(struct world *world, struct disk *disk)
{
	disk->forgetting = disk->restarting = true;
	disk->save = (struct cache_request){ .op = CACHE_FLUSH, .done = save_map };
	if (chance(world, 70))
		cache_submit(nic_cache_volume(disk->volume), &disk->save);
	else if (chance(world, 50))
		save_map(&disk->save);
	else
		forget(&disk->save);
}

static void upset_map(struct world *world)
{
	struct disk *disk = &world->disks[below(world, VOLUMES)];

	if (world->replicates && chance(world, 30))
		for (unsigned ticks = 0; ticks < 2; ticks++)
			cache_tick(world->cache);
	else if (chance(world, 50))
		remembering_damage(disk, random_bits(world));
	else if (!disk->forgetting)
		restart(world, disk);
}

/* What an administrator does: replaces a disk, or changes the cache's size. */
static void administer(struct world *world)
{
	struct disk *disk = &world->disks[below(world, VOLUMES)];

	if (chance(world, 50)) {
		cache_resize(world->cache, SMALLEST_BYTES << below(world, 5));
	} else if (!disk->forgetting) {
		disk->forgetting = true;
		disk->restarting = false;
		forget(&disk->save);
	}
}

static void step(struct world *world, size_t depth)
{
	struct operation *operation = &world->operations[below(world, depth)];
	size_t kind = below(world, 1000);

	if (kind < 300 && operation->state == HOLDING)
		release(operation);
	if (kind < 300 && operation->state == IDLE)
		submit_random(world, operation);
	else if (kind < 700)
		complete_one(world, world->fault_percent);
	else if (kind < 702)
		administer(world);
	else if (kind < 712 && world->remembers)
		upset_map(world);
	else if (kind < 740 && world->replicates)
		reclaim_for(world->cache, world->cache->frame_limit); /* or few reads would miss */
	else if (kind < 975)
		cache_run(world->cache);
	else if (kind < 988)
		cache_tick(world->cache);
	else if (kind < 998)
		model_check_crash(world, &world->disks[below(world, VOLUMES)]);
	else
		quiesce(world);
}

static void create(struct world *world)
{
	const struct nic_config nic = {
		.size_bytes = below(world, 4) * 16384,
		.placement = chance(world, 70) ? NIC_PLACEMENT_SLAP : NIC_PLACEMENT_LRU,
		.index = chance(world, 50) ? CACHE_INDEX_CONTENT : CACHE_INDEX_ADDRESS,
		.mov_threshold = (unsigned)below(world, 4),
	};

	world->config = (struct cache_config){
		.size_bytes = SMALLEST_BYTES << below(world, 5),
		.max_size_bytes = CACHE_MIN_BYTES << 6,
		/* Consecutive seeds go through every mix of these. */
		.block_bytes = world->seed % 2 ? 4096 : 512,
		.delta = world->seed / 2 % 2,
		.group_bytes = world->seed / 4 % 2 ? 8192 << below(world, 8) : 0,
		.policy = (enum cache_policy)(world->seed / 8 % 3),
		.index = world->seed / 24 % 4 ? CACHE_INDEX_CONTENT : CACHE_INDEX_ADDRESS,
		.seed = random_bits(world),
		.hash_blind_mask = chance(world, 50) ? UINT32_MAX << below(world, 4) : 0,
	};
	world->fault_percent = chance(world, 60) ? 1 + (unsigned)below(world, 15) : 0;
	world->remembers = world->config.index == CACHE_INDEX_CONTENT && chance(world, 50);
	world->replicates = world->remembers && chance(world, 60);
	world->map_fault_percent = chance(world, 50) ? 1 + (unsigned)below(world, 20) : 0;
	world->cache = cache_create(&world->config);
	world->nic = nic_create(world->cache, &nic);
	for (size_t i = VOLUMES + 1; i--;) {
		struct disk *disk = &world->disks[i];

		disk->config = fresh_disk(world, disk);
		disk->volume = nic_add_volume(world->nic, &disk->config);
		remembering_attach(disk);
	}
	for (size_t i = 0; i < OPERATIONS; i++) {
		world->operations[i].world = world;
		world->operations[i].disk = world->disks;
	}
}

/* Either as SIGTERM does, or by letting time pass: nothing may stay dirty, or beyond the size. */
static void drain(struct world *world)
{
	struct operation *operation = world->operations;

	quiesce(world);
	for (size_t i = 0; i < OPERATIONS; i++)
		if (world->operations[i].state == HOLDING)
			release(&world->operations[i]);
	world->fault_percent = 0;
	if (chance(world, 50)) {
		for (unsigned ticks = 0; cache_wants_tick(world->cache); ticks++) {
			model_require(world, ticks < 20, "old data is stored in the background");
			cache_tick(world->cache);
			quiesce(world);
		}
		model_require(world, !cache_gauges(world->cache).dirty_bytes, "idle means clean");
	}
	for (size_t i = 0; i < VOLUMES; i++) {
		clear(operation);
		operation->disk = &world->disks[i];
		submit(operation, CACHE_FLUSH);
		quiesce(world);
	}

	struct cache_gauges gauges = cache_gauges(world->cache);

	model_require(world, !gauges.dirty_bytes, "a flush leaves nothing dirty");
	model_require(world, gauges.data_bytes + gauges.metadata_bytes <= gauges.size_bytes,
		      "the size bounds data and metadata");
}

static void run(uint64_t seed)
{
	struct world *world = calloc(1, sizeof(*world));

	if (!world)
		abort();
	world->seed = seed;
	world->random = seed << 32;
	create(world);

	size_t depth = 1 + below(world, OPERATIONS);

	for (unsigned i = 0; i < STEPS; i++)
		step(world, depth);
	drain(world);
	nic_destroy(world->nic);
	cache_destroy(world->cache);
	for (size_t i = 0; i <= VOLUMES; i++) {
		memory_store_destroy(&world->disks[i].store);
		memory_store_destroy(&world->disks[i].map_store);
		memory_store_destroy(&world->disks[i].scratch_store);
	}
	free(world);
}

int main(int argc, char **argv)
{
	if (argc != 3) {
		fputs("usage: simulation FIRST_SEED COUNT\n", stderr);
		return 2;
	}

	uint64_t first = strtoull(argv[1], NULL, 10);
	uint64_t count = strtoull(argv[2], NULL, 10);

	for (uint64_t seed = first; seed < first + count; seed++)
		run(seed);
	return 0;
}
