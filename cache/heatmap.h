/*
 * LPU's measure of how common a block's parts are. Each part has a signature, the heatmap counts
 * accesses by signature, and a block's popularity is the sum of its parts' counts.
 */
#pragma once

#include "cache/array.h"

enum { SIGNATURE_PARTS = 8 };

/* 0 for a part that looks blank: those are everywhere, and say nothing. */
struct signature {
	uint16_t parts[SIGNATURE_PARTS];
};

struct heatmap {
	struct array counts;
	uint32_t columns;
	uint32_t cooling; /* the next count to be halved */
};

struct signature signature_of(const void *block, size_t block_bytes);
unsigned signature_matches(const struct signature *a, const struct signature *b);

bool heatmap_init(struct heatmap *heatmap, struct arena *arena);
void heatmap_destroy(struct heatmap *heatmap);
/* Sizes it for a cache of so many blocks. Call it before use. */
void heatmap_fit(struct heatmap *heatmap, uint32_t blocks);

void heatmap_count(struct heatmap *heatmap, const struct signature *signature);
/* Halves one count, so that old accesses fade. */
void heatmap_cool(struct heatmap *heatmap);
unsigned heatmap_popularity(const struct heatmap *heatmap, const struct signature *signature);
