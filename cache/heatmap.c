#include "cache/heatmap.h"

#include <string.h>

#include "cache/table.h"

enum { MIN_COLUMNS = 256, MAX_COLUMNS = 1 << 16 };

/*
 * Samples, so that a small change seldom shows. The paper adds four bytes into one; with thousands
 * of blocks cached nearly all those values collide, so this hashes sixteen into two.
 */
struct signature signature_of(const void *block, size_t block_bytes)
{
	size_t part_bytes = block_bytes / SIGNATURE_PARTS;
	const char *part = block;
	struct signature signature;

	for (unsigned i = 0; i < SIGNATURE_PARTS; i++, part += part_bytes) {
		uint64_t a, b;

		memcpy(&a, part, sizeof(a));
		memcpy(&b, part + 40, sizeof(b));
		signature.parts[i] =
			a | b ? (uint16_t)(table_mix(a + b * 0x10001) % UINT16_MAX + 1) : 0;
	}
	return signature;
}

unsigned signature_matches(const struct signature *a, const struct signature *b)
{
	unsigned matches = 0;

	for (unsigned i = 0; i < SIGNATURE_PARTS; i++)
		matches += a->parts[i] == b->parts[i];
	return matches;
}

bool heatmap_init(struct heatmap *heatmap, struct arena *arena)
{
	return array_init(&heatmap->counts, arena, sizeof(uint8_t));
}

void heatmap_destroy(struct heatmap *heatmap)
{
	array_destroy(&heatmap->counts);
}

void heatmap_fit(struct heatmap *heatmap, uint32_t blocks)
{
	heatmap->columns = MIN_COLUMNS;
	while (heatmap->columns < MIN(blocks / 2, MAX_COLUMNS))
		heatmap->columns *= 2;
	heatmap->cooling = 0;
	array_fit(&heatmap->counts, heatmap->columns * SIGNATURE_PARTS);
}

static uint8_t *count_of(const struct heatmap *heatmap, const struct signature *signature,
			 unsigned part)
{
	return array_at(&heatmap->counts, part * heatmap->columns + (signature->parts[part] &
								     (heatmap->columns - 1)));
}

void heatmap_count(struct heatmap *heatmap, const struct signature *signature)
{
	for (unsigned i = 0; i < SIGNATURE_PARTS; i++) {
		uint8_t *count = count_of(heatmap, signature, i);

		if (signature->parts[i] && *count < UINT8_MAX)
			++*count;
	}
}

void heatmap_cool(struct heatmap *heatmap)
{
	*(uint8_t *)array_at(&heatmap->counts, heatmap->cooling) /= 2;
	heatmap->cooling = (heatmap->cooling + 1) & (heatmap->counts.count - 1);
}

unsigned heatmap_popularity(const struct heatmap *heatmap, const struct signature *signature)
{
	unsigned popularity = 0;

	for (unsigned i = 0; i < SIGNATURE_PARTS; i++)
		if (signature->parts[i])
			popularity += *count_of(heatmap, signature, i);
	return popularity;
}
