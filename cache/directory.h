/*
 * Hints of where on disk each content lies, and of how often it has been read from there. Both
 * tables forget, and may be wrong: whoever follows a hint checks what it finds.
 */
#pragma once

#include "cache/address.h"
#include "cache/digest.h"
#include "cache/replicas.h"

enum { DIRECTORY_WAYS = 8 };

struct hint {
	uint64_t address; /* a key, of a volume or of scratch */
	uint32_t tag;	  /* of the digest; 0 in a free entry */
	uint32_t lap;	  /* of scratch, when the copy was made */
};

struct heat {
	uint64_t address;
	uint32_t tag;
	uint16_t blocks, reads;
};

struct directory {
	struct array hints; /* DIRECTORY_WAYS in each item */
	struct array heat;
	struct list scratches;
};

/* NULL when out of memory. */
struct directory *directory_create(struct cache *cache);
/* Takes NULL. */
void directory_destroy(struct directory *directory);
/* Brings the tables a slice nearer the cache's size. True if there is more to do. */
bool directory_fit(struct cache *cache);

/* The volume's block has this content, or no longer has. A digest that is not known is ignored. */
void directory_add(const struct cache_volume *volume, uint64_t block, const struct digest *digest,
		   uint32_t lap);
void directory_remove(const struct cache_volume *volume, uint64_t block,
		      const struct digest *digest);
/* Copies out the hints for a content of the volume's share group, and returns how many. */
unsigned directory_find(const struct cache_volume *volume, const struct digest *digest,
			struct hint found[DIRECTORY_WAYS]);

/* A run of blocks that begins with this content has been read from the disk. */
void directory_warm(const struct cache_volume *volume, uint64_t first, uint64_t end,
		    const struct digest *digest);

static inline uint64_t key_block(uint64_t address)
{
	return address & ((UINT64_C(1) << ADDRESS_BLOCK_BITS) - 1);
}
