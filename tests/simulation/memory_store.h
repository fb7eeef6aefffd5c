/*
 * A store in memory that completes requests only when told to. It keeps what a process would read
 * apart from what a power cut would leave, and fails as disks and kernels do. It aborts if the
 * cache breaks the contract in cache/store.h.
 */
#pragma once

#include <stddef.h>

#include "cache/cache.h"

enum { SECTOR_BYTES = 512 };

struct memory_store {
	struct store store;
	uint8_t *visible, *durable;
	bool *unsynced, *changed; /* for each sector; as an overlay, it inherits the unchanged */
	unsigned flush_failures;

	struct store_request **pending;
	size_t pending_count;
	uint8_t *flush_bytes; /* as the flush in flight found them */
	enum __attribute__((packed)) { NOT_FLUSHING, FLUSHING, FLUSHING_OUTDATED } * flushing;
};

/* All zeros at first. */
void memory_store_init(struct memory_store *store, uint64_t size_bytes);
void memory_store_destroy(struct memory_store *store);

/* Completes pending request number `index`. With an error, bits of `luck` say what it leaves. */
void memory_store_complete(struct memory_store *store, size_t index, int error, uint64_t luck);
/* Runs the cache, and completes requests in order, until neither has anything to do. */
void memory_store_settle(struct memory_store *stores, size_t count, struct cache *cache);
