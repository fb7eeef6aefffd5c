/*
 * One simulated run. Every sector is filled with one of VALUES bytes, so the model of a volume is,
 * for each sector, the set of values that it may have: a set, because a failed or unfinished write
 * may or may not have landed.
 */
#pragma once

#include "cache/remember.h"
#include "cache/replicas.h"
#include "nicsim/nicsim.h"
#include "tests/simulation/memory_store.h"

enum { VOLUMES = 3, SECTORS = 1500, VALUES = 16, OPERATIONS = 12 };

typedef uint16_t value_set;

struct disk {
	struct memory_store store, map_store, scratch_store;
	struct cache_site site;
	struct cache_scratch scratch;
	struct cache_map map;
	struct nic_volume *volume;
	bool write_back;
	bool forgetting;
	struct cache_request save, forget;
	struct cache_volume_config config;
	bool restarting; /* it is being forgotten, but its store and its map will be used again */
	struct world *world;
	value_set readable[SECTORS];
	value_set survivable[SECTORS]; /* after a power cut */
	unsigned failures_repaired;    /* of the store's flushes, by a later flush of the volume */
};

struct operation {
	struct nic_request request;
	struct nic_ledger ledger;
	struct world *world;
	struct disk *disk;
	enum { IDLE, SUBMITTED, HOLDING } state;
	size_t first, count; /* sectors */
	uint8_t values[SECTORS], expected[SECTORS];
	/* For a change, what it may write; for a flush or a query, what it may find. */
	value_set possible[SECTORS];
	unsigned flush_failures;
	uint8_t data[SECTORS * SECTOR_BYTES], expected_data[SECTORS * SECTOR_BYTES];
};

struct world {
	uint64_t seed, random;
	struct cache_config config;
	struct cache *cache;
	struct nic *nic;
	unsigned fault_percent, map_fault_percent;
	bool remembers, replicates;
	struct cache_spindle spindle;
	struct disk disks[VOLUMES + 1]; /* the last is the base of those that are overlays */
	struct operation operations[OPERATIONS];
};

/* remembering.c */
/* Attaches a blank map; or the old one, if the disk is restarting and that was saved. */
void remembering_attach(struct disk *disk);
/* Spoils a page of the map's store, or puts another there; and spoils some scratch. */
void remembering_damage(struct disk *disk, uint64_t luck);
/* Every stored entry of a saved map must be true, even after a power cut. */
void remembering_check_saved(const struct disk *disk);

/* Each exits, naming the seed, if the cache has broken a promise. */
void model_submitted(struct operation *operation);
void model_completed(struct operation *operation);
/* The data of a read that is still held must not have changed. */
void model_check_held(const struct operation *operation);
/* What would be left if the daemon were killed, or the power cut, at this moment. */
void model_check_crash(const struct world *world, const struct disk *disk);
void model_require(const struct world *world, bool holds, const char *promise);
