/* The SHA-256 of contents, taken at most once for each, and the way back from one to a content. */
#pragma once

#include <string.h>

#include "cache/content.h"

/* All zeros stands for a digest that is not known. */
struct digest {
	uint8_t bytes[32];
};

struct digests;

/* NULL when out of memory. */
struct digests *digests_create(struct cache *cache);
/* Takes NULL. */
void digests_destroy(struct digests *digests);

/* Not known if libcrypto fails. */
struct digest digest_of_bytes(struct cache_volume *volume, const void *data);
/* Of a published content that is held. */
struct digest digest_of_content(struct cache_volume *volume, uint32_t content);
/* The content that the volume may share, with no hold; or CONTENT_NONE. */
uint32_t digest_find(const struct cache_volume *volume, const struct digest *digest);
/* For a content with CONTENT_DIGESTED that is being freed. */
void digest_forget(struct cache *cache, uint32_t content);
/* The array of contents has become shorter. */
void digests_trim(struct cache *cache);

static inline bool digest_equal(const struct digest *a, const struct digest *b)
{
	return !memcmp(a, b, sizeof(*a));
}

static inline bool digest_known(const struct digest *digest)
{
	return !digest_equal(digest, &(struct digest){ 0 });
}

/* A short name for it within the volume's share group, which no initiator can predict. */
static inline uint64_t digest_key(const struct cache *cache, uint16_t share_group,
				  const struct digest *digest)
{
	uint64_t words[2];

	memcpy(words, digest, sizeof(words));
	return table_mix(table_mix(words[0] ^ cache->hash_secret[1]) + words[1] + share_group);
}
