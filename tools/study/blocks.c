/*
 * An unmap can span a whole disk, so it does not visit its blocks. It is cut into aligned runs
 * whose lengths are powers of two, and a block looks for the runs above it when that matters.
 */
#include "tools/study/blocks.h"

#include "cache/list.h"
#include "tools/study/figures.h"
#include "tools/study/sharing.h"

enum { UNKNOWN = 0, SEVERAL = 0 };

struct seen_address {
	uint64_t key;
	uint32_t item;
	uint32_t content; /* the item + 1 of what it last held, or UNKNOWN */
	uint64_t unmaps;  /* how many came before that */
};

struct seen_content {
	struct trace_digest digest;
	uint32_t item;
	uint32_t address; /* the item + 1 of the only one that has held it, or SEVERAL */
	uint64_t devices;
};

struct run_key {
	uint64_t first_address, level;
};

struct unmapped_run {
	struct run_key key;
	uint64_t unmaps; /* with the latest that covered it */
};

void blocks_init(struct blocks *blocks)
{
	*blocks = (struct blocks){
		.addresses = MAP_OF(struct seen_address, key),
		.contents = MAP_OF(struct seen_content, digest),
		.unmapped = MAP_OF(struct unmapped_run, key),
	};
}

void blocks_clear(struct blocks *blocks)
{
	map_clear(&blocks->addresses);
	map_clear(&blocks->contents);
	map_clear(&blocks->unmapped);
	usage_clear(&blocks->by_address);
	usage_clear(&blocks->by_content);
}

static bool unmapped_since_use(const struct blocks *blocks, const struct seen_address *address)
{
	if (address->unmaps == blocks->unmaps)
		return false;
	for (uint64_t levels = blocks->unmapped_levels; levels; levels &= levels - 1) {
		unsigned level = (unsigned)__builtin_ctzll(levels);
		struct run_key key = { address->key >> level << level, level };
		const struct unmapped_run *run = map_find(&blocks->unmapped, &key);

		if (run && run->unmaps > address->unmaps)
			return true;
	}
	return false;
}

static void forget(struct blocks *blocks, uint64_t key)
{
	struct seen_address *address = map_find(&blocks->addresses, &key);

	if (address && !unmapped_since_use(blocks, address))
		address->content = UNKNOWN;
}

bool blocks_unmap(struct blocks *blocks, const struct trace_record *record)
{
	uint64_t base = trace_address(record->device->index, 0);
	uint64_t end_bytes = record->offset_bytes + record->length_bytes;
	uint64_t block = howmany(record->offset_bytes, TRACE_BLOCK_BYTES);
	uint64_t end = end_bytes / TRACE_BLOCK_BYTES;

	if (record->offset_bytes % TRACE_BLOCK_BYTES)
		forget(blocks, base + block - 1);
	if (end_bytes % TRACE_BLOCK_BYTES)
		forget(blocks, base + end);
	blocks->unmaps++;
	while (block < end) {
		uint64_t longest = UINT64_C(1) << (63 - __builtin_clzll(end - block));
		struct run_key key = { base + block, (uint64_t)__builtin_ctzll(block | longest) };
		struct unmapped_run *run = map_put(&blocks->unmapped, &key, NULL);

		if (!run)
			return false;
		run->unmaps = blocks->unmaps;
		blocks->unmapped_levels |= UINT64_C(1) << key.level;
		block += UINT64_C(1) << key.level;
	}
	return true;
}

static bool holds(const struct blocks *blocks, const struct seen_address *address,
		  const struct seen_content *content)
{
	if (address->content == content->item + 1)
		return trace_digest_is_zero(content->digest) ||
		       !unmapped_since_use(blocks, address);
	return trace_digest_is_zero(content->digest) && unmapped_since_use(blocks, address);
}

static const struct seen_content *use_content(struct blocks *blocks,
					      const struct trace_record *record,
					      const struct seen_address *address,
					      struct trace_digest digest, struct traffic *traffic)
{
	bool added, write = record->op == TRACE_WRITE;
	struct seen_content *content = map_put(&blocks->contents, &digest, &added);

	if (!content)
		return NULL;
	if (added) {
		content->item = (uint32_t)blocks->contents.count - 1;
		content->address = address->item + 1;
	} else if (content->address != address->item + 1) {
		content->address = SEVERAL;
		++*(write ? &traffic->duplicate_writes : &traffic->duplicate_reads);
	}
	content->devices |= sharing_bit(record->device->index);
	traffic->content_blocks++;
	traffic->zero_blocks += trace_digest_is_zero(digest);
	traffic->silent_writes += write && holds(blocks, address, content);
	return content;
}

static bool use_block(struct blocks *blocks, const struct trace_record *record, uint64_t block,
		      unsigned period, struct traffic *traffic)
{
	uint64_t key = trace_address(record->device->index, block);
	bool added, write = record->op == TRACE_WRITE;
	struct seen_address *address = map_put(&blocks->addresses, &key, &added);
	struct trace_digest digest;

	if (!address)
		return false;
	if (added)
		address->item = (uint32_t)blocks->addresses.count - 1;
	traffic->new_addresses += added;
	if (trace_block_digest(record, TRACE_BLOCK_BYTES, block, &digest) != TRACE_COVER_NONE) {
		const struct seen_content *content =
			use_content(blocks, record, address, digest, traffic);

		if (!content || !usage_add(&blocks->by_content, content->item, write, period))
			return false;
		address->content = content->item + 1;
		address->unmaps = blocks->unmaps;
	} else if (write) {
		address->content = UNKNOWN;
		address->unmaps = blocks->unmaps;
	}
	return usage_add(&blocks->by_address, address->item, write, period);
}

bool blocks_use(struct blocks *blocks, const struct trace_record *record, unsigned period,
		struct traffic *traffic)
{
	uint64_t first = trace_first_block(record, TRACE_BLOCK_BYTES);
	uint64_t end = trace_end_block(record, TRACE_BLOCK_BYTES);

	*(record->op == TRACE_WRITE ? &traffic->write_blocks : &traffic->read_blocks) +=
		end - first;
	for (uint64_t block = first; block < end; block++)
		if (!use_block(blocks, record, block, period, traffic))
			return false;
	return true;
}

static json_t *common_json(const struct blocks *blocks, uint32_t device_count)
{
	struct map sets = SHARING_EMPTY;
	size_t cursor = 0;
	bool good = true;
	json_t *matrix;

	for (const struct seen_content *content;
	     good && (content = map_next(&blocks->contents, &cursor));)
		good = trace_digest_is_zero(content->digest) ||
		       sharing_add(&sets, content->devices);
	matrix = good ? sharing_json(&sets, device_count) : NULL;
	map_clear(&sets);
	return matrix;
}

/* Copies of each content among the blocks that the trace touched, at its end and zeros aside. */
static json_t *static_similarity_json(const struct blocks *blocks)
{
	const struct seen_content *zeros = map_find(&blocks->contents, &(struct trace_digest){ 0 });
	bool *held = calloc(blocks->contents.count + 1, sizeof(*held));
	uint64_t copies = 0, contents = 0;
	size_t cursor = 0;

	if (!held)
		return NULL;
	for (const struct seen_address *address;
	     (address = map_next(&blocks->addresses, &cursor));) {
		if (address->content == UNKNOWN || (zeros && address->content == zeros->item + 1) ||
		    unmapped_since_use(blocks, address))
			continue;
		copies++;
		contents += !held[address->content];
		held[address->content] = true;
	}
	free(held);
	return figure_ratio(copies, contents);
}

json_t *blocks_json(const struct blocks *blocks, unsigned periods, uint32_t device_count)
{
	bool known = blocks->contents.count;

	return json_pack("{so so so so so}", "distinct_contents",
			 known ? figure_count(blocks->contents.count) : json_null(),
			 "static_similarity", static_similarity_json(blocks), "common_contents",
			 known ? common_json(blocks, device_count) : json_null(), "by_address",
			 usage_json(&blocks->by_address, periods), "by_content",
			 known ? usage_json(&blocks->by_content, periods) : json_null());
}
