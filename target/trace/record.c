#include "target/trace/record.h"

#include <string.h>
#include <xxhash.h>
#ifdef HAVE_XXH_DISPATCH
#include <xxh_x86dispatch.h>
#endif

#include "cache/list.h"

#define NAME_ROW(constant, name) [constant] = name,

const char *trace_op_name(enum trace_op op)
{
	static const char *const names[] = { TRACE_OPS(NAME_ROW) };

	return names[op];
}

const char *trace_outcome_name(enum trace_outcome outcome)
{
	static const char *const names[] = { TRACE_OUTCOMES(NAME_ROW) };

	return names[outcome];
}

static struct trace_digest seeded_digest(const void *data, size_t bytes, uint64_t seed)
{
	const uint8_t *first = data;
	XXH128_hash_t hash;

	if (!bytes || (!*first && !memcmp(first, first + 1, bytes - 1)))
		return (struct trace_digest){ 0 };
	hash = XXH3_128bits_withSeed(data, bytes, seed);
	return (struct trace_digest){ hash.high64, hash.low64 };
}

struct trace_digest trace_digest_of(const void *data, size_t bytes)
{
	return seeded_digest(data, bytes, 0);
}

enum trace_cover trace_block_digest(const struct trace_record *record, uint32_t block_bytes,
				    uint64_t block, struct trace_digest *digest)
{
	uint64_t base = record->unit_offset_bytes, start = block * block_bytes;
	uint64_t from = MAX(start, base), first, count, position;
	uint64_t to =
		MIN(start + block_bytes, base + (uint64_t)record->unit_count * record->unit_bytes);
	int shift;

	if (from >= to)
		return TRACE_COVER_NONE;
	shift = __builtin_ctz(record->unit_bytes);
	first = (from - base) >> shift;
	count = ((to - 1 - base) >> shift) - first + 1;
	/* Where the first unit lies in relation to the block. */
	position = base + (first << shift) - start;
	if (record->unit_bytes == block_bytes && !position)
		*digest = record->digests[first];
	else
		*digest = seeded_digest(record->digests + first, count * sizeof(*digest), position);
	return to - from == block_bytes ? TRACE_COVER_WHOLE : TRACE_COVER_PART;
}
