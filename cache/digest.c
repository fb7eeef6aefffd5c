#include "cache/digest.h"

#include <openssl/evp.h>
#include <stdlib.h>

/* A digest takes about as long as so many blocks' worth of other work. */
enum { DIGEST_WORK = 6 };

struct digested {
	uint32_t chain;
	struct digest digest;
};

struct digests {
	struct cache *cache;
	struct array items; /* for each content */
	struct table table;
	EVP_MD *sha256;
	EVP_MD_CTX *context;
	struct digest zero;
};

static uint32_t key_of(const struct cache *cache, const struct digest *digest)
{
	return (uint32_t)digest_key(cache, 0, digest);
}

static uint32_t hash_of(const struct table *table, const void *item)
{
	return key_of(container_of(table, struct digests, table)->cache,
		      &((const struct digested *)item)->digest);
}

static struct digest compute(const struct digests *digests, const void *data)
{
	const struct cache *cache = digests->cache;
	struct digest digest = { 0 };

	if (cache->config.tokens) {
		memcpy(digest.bytes, data, CACHE_TOKEN_BYTES);
		digest.bytes[CACHE_TOKEN_BYTES] = 1;
	} else if (!EVP_DigestInit_ex2(digests->context, digests->sha256, NULL) ||
		   !EVP_DigestUpdate(digests->context, data, cache->payload_bytes) ||
		   !EVP_DigestFinal_ex(digests->context, digest.bytes, NULL)) {
		return (struct digest){ 0 };
	}
	return digest;
}

struct digests *digests_create(struct cache *cache)
{
	struct digests *digests = calloc(1, sizeof(*digests));

	if (!digests)
		return NULL;
	digests->cache = cache;
	digests->sha256 = EVP_MD_fetch(NULL, "SHA256", NULL);
	digests->context = EVP_MD_CTX_new();
	if (!digests->sha256 || !digests->context ||
	    !array_init(&digests->items, &cache->arena, sizeof(struct digested)) ||
	    !table_init(&digests->table, &digests->items, hash_of)) {
		digests_destroy(digests);
		return NULL;
	}
	digests->zero = compute(digests, zero_block);
	return digests;
}

void digests_destroy(struct digests *digests)
{
	if (!digests)
		return;
	table_destroy(&digests->table);
	array_destroy(&digests->items);
	EVP_MD_CTX_free(digests->context);
	EVP_MD_free(digests->sha256);
	free(digests);
}

struct digest digest_of_bytes(struct cache_volume *volume, const void *data)
{
	volume->counters.digests++;
	volume->cache->work += DIGEST_WORK;
	return compute(volume->cache->digests, data);
}

struct digest digest_of_content(struct cache_volume *volume, uint32_t content)
{
	struct cache *cache = volume->cache;
	struct digests *digests = cache->digests;

	if (content == CONTENT_ZERO)
		return digests->zero;
	if (digests->items.count <= content)
		array_fit(&digests->items, content + 1);

	struct digested *item = array_at(&digests->items, content);

	if (content_at(cache, content)->flags & CONTENT_DIGESTED)
		return item->digest;
	item->digest = digest_of_bytes(volume, content_data(cache, content));
	if (digest_known(&item->digest)) {
		content_at(cache, content)->flags |= CONTENT_DIGESTED;
		table_insert(&digests->table, content);
	}
	return item->digest;
}

uint32_t digest_find(const struct cache_volume *volume, const struct digest *digest)
{
	const struct cache *cache = volume->cache;
	const struct digests *digests = cache->digests;

	if (!digest_known(digest))
		return CONTENT_NONE;
	if (digest_equal(digest, &digests->zero))
		return CONTENT_ZERO;
	for (uint32_t id = *table_bucket(&digests->table, key_of(cache, digest)); id;) {
		const struct digested *item = array_at(&digests->items, id);

		if (digest_equal(&item->digest, digest) &&
		    content_at(cache, id)->share_group == volume->config.share_group)
			return id;
		id = item->chain;
	}
	return CONTENT_NONE;
}

void digest_forget(struct cache *cache, uint32_t content)
{
	table_remove(&cache->digests->table, content);
}

void digests_trim(struct cache *cache)
{
	if (cache->digests->items.count > cache->contents.count)
		array_fit(&cache->digests->items, cache->contents.count);
}
