/*
 * Belady's bound. Accesses to blocks are numbered, and one pass finds for each the read that could
 * next hit what it leaves cached. A second keeps those whose read comes soonest.
 */
#include <errno.h>

#include "cache/table.h"
#include "tools/sim/disk.h"

/* Access 0 does not exist. */
enum { NEVER, NUMBER_BITS = 61 };

#define NUMBER_MASK ((UINT64_C(1) << NUMBER_BITS) - 1)

struct last_use {
	uint64_t key, access;
};

struct access {
	uint64_t next : NUMBER_BITS; /* or NEVER */
	uint64_t is_kept : 1;	     /* what it reads is in the cache */
	uint64_t is_zero : 1;	     /* its block takes no room */
	uint64_t ends_request : 1;
};

struct future {
	struct sim_run *run;
	struct disks disks;
	struct map addresses; /* that have been used */
	struct map last_uses;
	struct buffer accesses;
	uint64_t count;
};

/* The accesses for which something is kept, the latest on top. Past ones linger at the bottom. */
struct heap {
	uint64_t *items;
	size_t count;
};

static struct access *access_at(const struct future *future, uint64_t number)
{
	return (struct access *)future->accesses.data + number;
}

/* 0 for the zero block, which takes no room. */
static uint64_t content_key(const struct future *future, uint32_t device, struct trace_digest token)
{
	uint16_t group = workload_device(future->disks.workload, device)->facts.share_group;

	return token.high | token.low ? table_mix(table_mix(token.high + group) + token.low) : 0;
}

static int add_access(struct future *future, const struct step *step, uint64_t block)
{
	uint64_t address = trace_address(step->device, block), key = address;
	uint64_t number = ++future->count;
	bool by_content = future->run->cache.index == CACHE_INDEX_CONTENT, first;
	struct access *access = buffer_item(&future->accesses, number, sizeof(*access));

	if (!access || !map_put(&future->addresses, &address, &first))
		return -ENOMEM;

	/* Nothing says what an address holds before its first use. */
	bool may_hit = step->op == CACHE_READ && !first && !(step->flags & CACHE_INTERNAL);

	if (by_content)
		key = content_key(future, step->device,
				  disks_token_at(&future->disks, step->device, block));
	if (by_content && !key) {
		access->is_zero = true;
		access->is_kept = may_hit;
		return 0;
	}

	struct last_use *last = map_put(&future->last_uses, &key, NULL);

	if (!last)
		return -ENOMEM;
	if (may_hit && last->access)
		access_at(future, last->access)->next = number & NUMBER_MASK;
	last->access = number;
	return 0;
}

static int add_step(struct future *future, const struct step *step)
{
	struct cache_counters *total = &future->run->total.cache;
	uint32_t block_bytes = future->run->cache.block_bytes;
	uint64_t first = step->offset_bytes / block_bytes;
	uint64_t end = howmany(step->offset_bytes + step->length_bytes, block_bytes);
	int error = disks_apply(&future->disks, step);

	if (step->op != CACHE_READ && step->op != CACHE_WRITE)
		return error;
	future->disks.step = step;
	for (uint64_t block = first; block < end && !error; block++)
		error = add_access(future, step, block);
	future->disks.step = NULL;
	if (error)
		return error;
	access_at(future, future->count)->ends_request = true;
	if (step->op == CACHE_WRITE) {
		total->write_requests++;
		total->write_blocks += end - first;
	} else if (!(step->flags & CACHE_INTERNAL)) {
		total->read_requests++;
		total->read_blocks += end - first;
	}
	return 0;
}

static ssize_t add_steps(void *context, const char *start, const char *end)
{
	const char *at = start;
	int error = 0;

	for (const struct step *step; !error && (step = next_step(&at, end));)
		error = add_step(context, step);
	return error ? error : at - start;
}

static void push(struct heap *heap, uint64_t item)
{
	size_t at = heap->count++;

	for (; at && heap->items[(at - 1) / 2] < item; at = (at - 1) / 2)
		heap->items[at] = heap->items[(at - 1) / 2];
	heap->items[at] = item;
}

static uint64_t pop(struct heap *heap)
{
	uint64_t *items = heap->items, top = items[0], last = items[--heap->count];
	size_t at = 0;

	for (size_t child; (child = 2 * at + 1) < heap->count; at = child) {
		child += child + 1 < heap->count && items[child + 1] > items[child];
		if (items[child] < last)
			break;
		items[at] = items[child];
	}
	items[at] = last;
	return top;
}

static void drop_past(struct heap *heap, uint64_t now)
{
	size_t count = heap->count;

	heap->count = 0;
	for (size_t i = 0; i < count; i++)
		if (heap->items[i] > now)
			push(heap, heap->items[i]);
}

/* As in the cache, a request holds all its blocks while it runs, and its last one stays. */
static int count_hits(struct future *future, uint64_t room)
{
	size_t most = 2 * MIN(room + MAX_TOKENS, future->count);
	struct heap heap = { .items = calloc(most + 1, sizeof(*heap.items)) };
	uint64_t kept = 0;

	if (!heap.items)
		return -ENOMEM;
	for (uint64_t now = 1; now <= future->count; now++) {
		const struct access *access = access_at(future, now);

		future->run->total.cache.read_hits += access->is_kept;
		kept -= access->is_kept && !access->is_zero;
		for (; access->ends_request && kept + !access->is_zero > room; kept--)
			access_at(future, pop(&heap))->is_kept = false;
		if (access->next == NEVER)
			continue;
		if (heap.count == most)
			drop_past(&heap, now);
		push(&heap, access->next);
		access_at(future, access->next)->is_kept = true;
		kept++;
	}
	free(heap.items);
	return 0;
}

int optimal_run(const struct sim_workload *workload, struct sim_run *run,
		_Atomic uint64_t *done_bytes)
{
	struct future future = {
		.run = run,
		.addresses = { .key_bytes = sizeof(uint64_t), .entry_bytes = sizeof(uint64_t) },
		.last_uses = MAP_OF(struct last_use, key),
	};
	int error;

	run->cache.delta = false;
	run->total = (struct stats_counters){ 0 };
	disks_init(&future.disks, workload);
	error = workload_walk(workload, add_steps, &future, done_bytes);
	disks_destroy(&future.disks);
	map_clear(&future.addresses);
	map_clear(&future.last_uses);
	if (!error)
		error = count_hits(&future, run->cache.size_bytes / run->cache.block_bytes);
	buffer_clear(&future.accesses);
	return error;
}
