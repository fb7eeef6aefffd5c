#include "tools/bench/content.h"

#include <endian.h>
#include <string.h>

#include "cache/list.h"
#include "tools/bench/access.h"

void content_init(struct content *content, uint64_t seed, double duplicate_share)
{
	for (size_t i = 0; i < ARRAY_SIZE(content->noise); i++)
		content->noise[i] = htole64(random_next(&seed));
	content->seed = random_next(&seed);
	content->duplicate_share = duplicate_share;
}

/* One key over fixed noise: as fast as a copy, yet two blocks have no word in common. */
static void make_block(const struct content *restrict content, uint64_t version, uint64_t block,
		       uint8_t *restrict to)
{
	uint64_t key = scatter(scatter(content->seed + version) + block);

	if (random_fraction(key) < content->duplicate_share)
		key = scatter(content->seed ^ key % CONTENT_POOL);
	key = htole64(key);
#pragma GCC unroll 8
	for (size_t i = 0; i < ARRAY_SIZE(content->noise); i++) {
		uint64_t word = content->noise[i] ^ key;

		memcpy(to + i * sizeof(word), &word, sizeof(word));
	}
}

void content_make(const struct content *content, uint64_t version, uint64_t offset_bytes,
		  uint8_t *to, size_t bytes)
{
	for (size_t done = 0, piece; done < bytes; done += piece) {
		uint64_t block = (offset_bytes + done) / CONTENT_BLOCK_BYTES;
		size_t skip = (offset_bytes + done) % CONTENT_BLOCK_BYTES;
		uint8_t whole[CONTENT_BLOCK_BYTES];

		piece = MIN(bytes - done, CONTENT_BLOCK_BYTES - skip);
		make_block(content, version, block, piece == sizeof(whole) ? to + done : whole);
		if (piece < sizeof(whole))
			memcpy(to + done, whole + skip, piece);
	}
}

size_t content_match(const struct content *content, uint64_t version, uint64_t offset_bytes,
		     const uint8_t *data, size_t bytes)
{
	for (size_t done = 0, piece; done < bytes; done += piece) {
		size_t skip = (offset_bytes + done) % CONTENT_BLOCK_BYTES;
		uint8_t whole[CONTENT_BLOCK_BYTES];

		piece = MIN(bytes - done, CONTENT_BLOCK_BYTES - skip);
		make_block(content, version, (offset_bytes + done) / CONTENT_BLOCK_BYTES, whole);
		if (!memcmp(data + done, whole + skip, piece))
			continue;
		for (size_t i = 0; i < piece; i++)
			if (data[done + i] != whole[skip + i])
				return done + i;
	}
	return bytes;
}
