#include "tests/simulation/rig.h"

#include <assert.h>
#include <string.h>

static void fill(void *block, uint32_t number)
{
	for (size_t at = 0; at < RIG_BLOCK_BYTES; at += sizeof(number))
		memcpy((char *)block + at, &number, sizeof(number));
}

void rig_init(struct rig *rig, struct cache_config cache, struct nic_config nic)
{
	cache.size_bytes = cache.size_bytes ? cache.size_bytes : 4 << 20;
	cache.block_bytes = RIG_BLOCK_BYTES;
	*rig = (struct rig){ .cache = cache_create(&cache) };
	assert(rig->cache);
	rig->nic = nic_create(rig->cache, &nic);
	assert(rig->nic);
}

void rig_destroy(struct rig *rig)
{
	nic_destroy(rig->nic);
	cache_destroy(rig->cache);
	for (size_t i = 0; i < rig->volume_count; i++)
		memory_store_destroy(&rig->stores[i]);
}

void rig_add_volume(struct rig *rig, struct cache_volume_config config, uint64_t blocks,
		    uint32_t first, uint32_t stride)
{
	struct memory_store *store = &rig->stores[rig->volume_count];

	memory_store_init(store, blocks * RIG_BLOCK_BYTES);
	for (uint32_t block = 0; block < blocks && (first || stride); block++)
		fill(store->visible + (size_t)block * RIG_BLOCK_BYTES, first + block * stride);
	config.store = &store->store;
	rig->volumes[rig->volume_count++] = nic_add_volume(rig->nic, &config);
}

static void ignore(struct cache_request *request)
{
	(void)request;
}

static void check_data(const struct memory_store *store, const struct cache_request *request)
{
	for (size_t at = 0, run_bytes; at < request->length_bytes; at += run_bytes) {
		const void *data = cache_read_data(request, at, &run_bytes);

		assert(!memcmp(data, store->visible + request->offset_bytes + at, run_bytes));
	}
}

static struct nic_ledger run(struct rig *rig, size_t volume, enum cache_op op, uint64_t block,
			     uint64_t count, const void *data)
{
	struct nic_ledger ledger = { 0 };
	struct nic_request request = {
		.io = { .op = op,
			.offset_bytes = block * RIG_BLOCK_BYTES,
			.length_bytes =
				MIN(count * RIG_BLOCK_BYTES,
				    rig->stores[volume].store.size_bytes - block * RIG_BLOCK_BYTES),
			.data = data,
			.done = ignore },
		.ledger = &ledger,
	};

	nic_submit(rig->volumes[volume], &request);
	memory_store_settle(rig->stores, rig->volume_count, rig->cache);
	assert(!cache_busy(rig->cache) && !request.io.error);
	if (op == CACHE_READ && !cache_gauges(rig->cache).dirty_bytes)
		check_data(&rig->stores[volume], &request.io);
	cache_release(&request.io);
	nic_account(rig->volumes[volume], &ledger, RIG_HEADER_BYTES,
		    op == CACHE_READ || data ? request.io.length_bytes : 0);
	return ledger;
}

struct nic_ledger rig_read(struct rig *rig, size_t volume, uint64_t block, uint64_t count)
{
	return run(rig, volume, CACHE_READ, block, count, NULL);
}

struct nic_ledger rig_write(struct rig *rig, size_t volume, uint64_t block, uint32_t number)
{
	char data[RIG_BLOCK_BYTES];

	fill(data, number);
	return run(rig, volume, CACHE_WRITE, block, 1, data);
}

void rig_run(struct rig *rig, size_t volume, enum cache_op op, uint64_t block, uint64_t count)
{
	run(rig, volume, op, block, count, NULL);
}

void rig_read_all(struct rig *rig, size_t volume)
{
	for (uint64_t block = 0; block * RIG_BLOCK_BYTES < rig->stores[volume].store.size_bytes;
	     block += 16)
		rig_read(rig, volume, block, 16);
}

const struct cache_counters *rig_counters(const struct rig *rig, size_t volume)
{
	return cache_volume_counters(nic_cache_volume(rig->volumes[volume]));
}
