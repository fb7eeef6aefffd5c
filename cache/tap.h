/* Lets a recorder see the blocks that pass through a volume. A tap changes no outcome. */
#pragma once

#include "cache/cache.h"

struct cache_tap {
	/* A block came from the store: for a read, ahead of one, or under a partial write. */
	void (*loaded)(struct cache_tap *tap, uint64_t block, uint32_t content);
	/*
	 * A read, other than an internal one, or a write has succeeded; its `done` comes next.
	 * `blocks` has an entry for each of `block_count` blocks from `range.first` on. A write's
	 * contents are the whole blocks as it left them.
	 */
	void (*finished)(struct cache_tap *tap, const struct cache_request *request);
};

/* Where a recorder keeps a content's digest, so that a hit need not hash the block again. */
struct cache_memo {
	uint8_t bytes[CACHE_TOKEN_BYTES];
};

/* NULL removes the tap. */
void cache_set_tap(struct cache_volume *volume, struct cache_tap *tap);

/* These are for the contents that a tap is shown, and only during its call. */
const void *cache_content_data(const struct cache *cache, uint32_t content);
/* If `*blank` is set, the caller must fill the memo in. Memos count as metadata. */
struct cache_memo *cache_content_memo(struct cache *cache, uint32_t content, bool *blank);
