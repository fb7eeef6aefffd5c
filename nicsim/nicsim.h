/*
 * An emulated read-only tier in NIC memory, included in the host cache, and the ledger of the
 * PCI transfers that requests would cost with it and without it. Every figure is modelled.
 *
 * All requests for a cache with a tier go through nic_submit().
 */
#pragma once

#include "cache/cache.h"

/* X(name, meaning), for each volume. They only grow. */
#define NIC_COUNTERS(X)                                                               \
	X(nic_read_hits, "Blocks sent from the modelled NIC tier")                    \
	X(host_read_hits, "Blocks sent from the host cache")                          \
	X(host_read_misses, "Blocks sent after a store read")                         \
	X(host_write_hits, "Blocks written that were cached")                         \
	X(host_write_misses, "Blocks written that were not cached")                   \
	X(nic_moves, "Blocks kept by the NIC tier as they passed through it")         \
	X(nic_updates, "Written blocks copied to the NIC tier")                       \
	X(nic_invalidations, "Blocks dropped from the NIC tier because they changed") \
	X(reads_after_read, "Reads of a block that was last read")                    \
	X(reads_after_write, "Reads of a block that was last written")                \
	X(writes_after_read, "Writes of a block that was last read")                  \
	X(writes_after_write, "Writes of a block that was last written")              \
	X(pci_bytes, "Modelled PCI bytes")                                            \
	X(pci_baseline_bytes, "Modelled PCI bytes with no NIC tier")

struct nic_counters {
	NIC_COUNTERS(COUNTER_FIELD)
};

#define NIC_MAX_BYTES (UINT64_C(64) << 30)

enum { NIC_MAX_THRESHOLD = 62 };

enum nic_placement { NIC_PLACEMENT_SLAP, NIC_PLACEMENT_LRU };

struct nic_config {
	uint64_t size_bytes; /* 0 for no tier; the ledger still counts */
	enum nic_placement placement;
	enum cache_index index;
	unsigned mov_threshold; /* a write updates the tier only after more reads than this */
};

/* One command's entry. Zero it, let the command's requests add to it, then nic_account() it. */
struct nic_ledger {
	uint64_t hit_bytes;
	uint64_t update_bytes;
	/* Set by nic_account(). */
	uint64_t pci_bytes;
	uint64_t baseline_bytes;
};

struct nic_request {
	struct cache_request io;
	struct nic_ledger *ledger;
};

struct nic;
struct nic_volume;

/* NULL when out of memory. Create it on an empty cache, and destroy it before the cache. */
struct nic *nic_create(struct cache *cache, const struct nic_config *config);
void nic_destroy(struct nic *nic);
/* Starts afresh with an empty tier. False, and no change, when out of memory. */
bool nic_configure(struct nic *nic, const struct nic_config *config);

/* These act on the cache too, under its rules. Every volume, a base too, is added here. */
struct nic_volume *nic_add_volume(struct nic *nic, const struct cache_volume_config *config);
void nic_remove_volume(struct nic_volume *volume);
struct cache_volume *nic_cache_volume(const struct nic_volume *volume);
const struct nic_counters *nic_volume_counters(const struct nic_volume *volume);

/* As cache_submit(). Use cache_read_data() and cache_release() on `request->io`. */
void nic_submit(struct nic_volume *volume, struct nic_request *request);

/* Closes a command's entry, given the PDU headers and the data that crossed the wire. */
void nic_account(struct nic_volume *volume, struct nic_ledger *ledger, uint64_t header_bytes,
		 uint64_t data_bytes);
