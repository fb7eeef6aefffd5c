/* A modelled store that gives back what was written to it, for maps and scratch. */
#pragma once

#include "tools/sim/disk.h"

struct shelf {
	struct store store;
	void (*used)(struct shelf *shelf, const struct store_request *request); /* or NULL */

	struct disks *disks;
	uint32_t block_bytes, payload_bytes;
	struct map places;
	struct buffer payloads;
};

/* Buffers have `payload_bytes` for each block. Its requests complete with those of `disks`. */
void shelf_init(struct shelf *shelf, struct disks *disks, uint64_t size_bytes, uint32_t block_bytes,
		uint32_t payload_bytes);
void shelf_destroy(struct shelf *shelf);
