/* A cache, its NIC tier and volumes in memory, driven one request at a time. For cmocka tests. */
#pragma once

#include "nicsim/nicsim.h"
#include "tests/simulation/memory_store.h"

enum { RIG_VOLUMES = 8, RIG_BLOCK_BYTES = 4096, RIG_HEADER_BYTES = 96 };

struct rig {
	struct cache *cache;
	struct nic *nic;
	struct memory_store stores[RIG_VOLUMES];
	struct nic_volume *volumes[RIG_VOLUMES];
	size_t volume_count;
};

/* Fields of `cache` left 0 get a 4 MiB cache of 4 KiB blocks. */
void rig_init(struct rig *rig, struct cache_config cache, struct nic_config nic);
void rig_destroy(struct rig *rig);
/* A block's bytes are made from a number; 0 gives zeros. Block N gets `first + N * stride`. */
void rig_add_volume(struct rig *rig, struct cache_volume_config config, uint64_t blocks,
		    uint32_t first, uint32_t stride);

/* These return the command's entry in the ledger, as if it had RIG_HEADER_BYTES of headers. */
/* The blocks read must be the ones that the store has, unless it is behind. */
struct nic_ledger rig_read(struct rig *rig, size_t volume, uint64_t block, uint64_t count);
struct nic_ledger rig_write(struct rig *rig, size_t volume, uint64_t block, uint32_t number);
/* For requests that carry no data. */
void rig_run(struct rig *rig, size_t volume, enum cache_op op, uint64_t block, uint64_t count);
/* Reads the whole volume, 64 KiB at a time. */
void rig_read_all(struct rig *rig, size_t volume);

const struct cache_counters *rig_counters(const struct rig *rig, size_t volume);
