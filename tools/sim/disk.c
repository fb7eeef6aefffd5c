#include "tools/sim/disk.h"

#include <errno.h>
#include <search.h>
#include <string.h>

#include "cache/table.h"
#include "tools/sim/drive.h"

/* Whichever of a change and an unmap came later holds; `unmap_count` tells. */
struct change {
	uint64_t address;
	struct trace_digest token;
	uint64_t unmap_count;
};

struct owned {
	uint64_t address;
};

/* In place of a device's index. */
#define BASE UINT32_MAX

struct unmapped {
	uint64_t first, last; /* addresses */
	uint64_t unmap_count;
};

void disks_init(struct disks *disks, const struct sim_workload *workload)
{
	*disks = (struct disks){
		.workload = workload,
		.changes = MAP_OF(struct change, address),
		.owned = MAP_OF(struct owned, address),
		.last_done = &disks->first_done,
	};
}

void disks_destroy(struct disks *disks)
{
	map_clear(&disks->changes);
	map_clear(&disks->owned);
	tdestroy(disks->unmapped, free);
}

/* Ranges that overlap are equal. */
static int compare_ranges(const void *left, const void *right)
{
	const struct unmapped *a = left, *b = right;

	return (a->first > b->last) - (a->last < b->first);
}

static struct unmapped *find_unmapped(const struct disks *disks, uint64_t first, uint64_t last)
{
	struct unmapped **found = tfind(&(struct unmapped){ .first = first, .last = last },
					&disks->unmapped, compare_ranges);

	return found ? *found : NULL;
}

static bool add_unmapped(struct disks *disks, struct unmapped range)
{
	struct unmapped *copy = malloc(sizeof(*copy));

	if (copy) {
		*copy = range;
		if (tsearch(copy, &disks->unmapped, compare_ranges))
			return true;
	}
	free(copy);
	return false;
}

static bool unmap(struct disks *disks, uint64_t first, uint64_t last)
{
	for (struct unmapped *found; (found = find_unmapped(disks, first, last));) {
		struct unmapped old = *found;

		tdelete(found, &disks->unmapped, compare_ranges);
		free(found);
		if (old.first < first &&
		    !add_unmapped(disks,
				  (struct unmapped){ old.first, first - 1, old.unmap_count }))
			return false;
		if (old.last > last &&
		    !add_unmapped(disks, (struct unmapped){ last + 1, old.last, old.unmap_count }))
			return false;
	}
	return add_unmapped(disks, (struct unmapped){ first, last, ++disks->unmap_count });
}

static bool has_content(const struct disks *disks, uint32_t device)
{
	return workload_device(disks->workload, device)->facts.has_content;
}

static void own(struct disks *disks, uint32_t device, uint64_t offset_bytes, uint64_t length_bytes)
{
	uint32_t block_bytes = disks->workload->block_bytes;

	for (uint64_t at = 0; at < length_bytes && disks->workload->overlays; at += block_bytes) {
		uint64_t address = trace_address(device, (offset_bytes + at) / block_bytes);

		if (!map_put(&disks->owned, &address, NULL))
			disks->error = -ENOMEM;
	}
}

void disks_prepare(struct disks *disks, const struct step *step)
{
	disks->step = step;
	if (step->flags & STEP_CHANGES)
		map_prefetch(&disks->changes, &(uint64_t){ step_address(disks->workload, step) });
}

int disks_apply(struct disks *disks, const struct step *step)
{
	uint32_t block_bytes = disks->workload->block_bytes;

	disks->step = NULL;
	if (step->flags & STEP_CHANGES && step->op != CACHE_WRITE)
		own(disks, step->device, step->offset_bytes, step->token_count * block_bytes);
	if (step->op == CACHE_DISCARD) {
		uint64_t first = howmany(step->offset_bytes, block_bytes);
		uint64_t end = (step->offset_bytes + step->length_bytes) / block_bytes;

		if (first >= end ||
		    !(has_content(disks, step->device) || disks->workload->overlays))
			return 0;
		return unmap(disks, trace_address(step->device, first),
			     trace_address(step->device, end - 1))
			       ? 0
			       : -ENOMEM;
	}
	if (!(step->flags & STEP_CHANGES))
		return 0;
	for (size_t i = 0; i < step->token_count; i++) {
		uint64_t address = step_address(disks->workload, step) + i;
		struct change *change = map_put(&disks->changes, &address, NULL);

		if (!change)
			return -ENOMEM;
		change->token = step_tokens(step)[i];
		change->unmap_count = disks->unmap_count;
	}
	return 0;
}

static struct trace_digest look_up(const struct disks *disks, uint64_t address)
{
	const struct change *change = map_find(&disks->changes, &address);
	const struct unmapped *unmapped = find_unmapped(disks, address, address);
	const struct first_content *first;

	if (unmapped && (!change || change->unmap_count < unmapped->unmap_count))
		return (struct trace_digest){ 0 };
	if (change)
		return change->token;
	first = map_find(&disks->workload->first_contents, &address);
	return first ? first->token : workload_unknown_token(address);
}

static struct trace_digest base_token(const struct disks *disks, uint64_t block)
{
	const struct base_content *base = map_find(&disks->workload->base_contents, &block);

	return base ? base->token : (struct trace_digest){ UINT64_MAX - 2, block };
}

static bool same_token(struct trace_digest a, struct trace_digest b)
{
	return a.high == b.high && a.low == b.low;
}

/* The cache asks about one block at a time. */
static bool inherits(const struct store *store, uint64_t offset_bytes, uint64_t length_bytes)
{
	const struct disk_model *disk = container_of(store, struct disk_model, store);
	const struct disks *disks = disk->disks;
	uint64_t block = offset_bytes / disks->workload->block_bytes;
	uint64_t address = trace_address(disk->device, block);
	const struct first_content *first = map_find(&disks->workload->first_contents, &address);

	(void)length_bytes;
	if (map_find(&disks->owned, &address) || find_unmapped(disks, address, address))
		return false;
	return !first || same_token(first->token, workload_unknown_token(address)) ||
	       same_token(first->token, base_token(disks, block));
}

struct trace_digest disks_token_at(const struct disks *disks, uint32_t device, uint64_t block)
{
	const struct step *step = disks->step;
	uint64_t address = trace_address(device, block);

	if (device == BASE)
		return base_token(disks, block);
	if (!has_content(disks, device))
		return workload_unknown_token(address);
	/* A read brings its own tokens, which saves the look-up. */
	if (step && step->op == CACHE_READ && !(step->flags & STEP_PARTIAL) &&
	    address - step_address(disks->workload, step) < step->token_count)
		return step_tokens(step)[address - step_address(disks->workload, step)];
	return look_up(disks, address);
}

void disks_bytes_of(struct disks *disks, struct trace_digest token, void *block)
{
	uint32_t block_bytes = disks->workload->block_bytes;
	int error = block_file_get(&disks->workload->blocks, token, block, block_bytes);
	uint64_t seed = table_mix(table_mix(token.high) + token.low);

	for (size_t i = 0; error == -ENOENT && i < block_bytes / sizeof(uint64_t); i++)
		((uint64_t *)block)[i] = table_mix(seed + i);
	if (error && error != -ENOENT)
		disks->error = error;
}

static void read_blocks(const struct disk_model *disk, const struct store_request *request)
{
	struct disks *disks = disk->disks;
	size_t stride_bytes = disks->real_data ? disks->workload->block_bytes : CACHE_TOKEN_BYTES;
	uint64_t block = request->offset_bytes / disks->workload->block_bytes;
	uint64_t bytes[TRACE_BLOCK_BYTES / sizeof(uint64_t)];

	for (unsigned i = 0; i < request->iov_count; i++) {
		const struct iovec *iov = &request->iov[i];

		for (size_t at = 0; at < iov->iov_len; at += stride_bytes) {
			struct trace_digest token = disks_token_at(disks, disk->device, block++);
			char *to = (char *)iov->iov_base + at;

			if (disks->real_data) {
				disks_bytes_of(disks, token, bytes);
				memcpy(to, bytes, MIN(stride_bytes, iov->iov_len - at));
			} else {
				memcpy(to, &token, sizeof(token));
			}
		}
	}
}

static struct store_request **link_of(struct store_request *request)
{
	return (struct store_request **)request->scratch;
}

static void submit(struct store *store, struct store_request *request)
{
	struct disk_model *disk = container_of(store, struct disk_model, store);
	struct disks *disks = disk->disks;

	if (request->op == STORE_READ)
		read_blocks(disk, request);
	else if (request->op == STORE_WRITE)
		own(disks, disk->device, request->offset_bytes, request->length_bytes);
	if (disks->drive)
		drive_access(disks->drive, disk, request);
	disks_accept(disks, request);
}

void disks_accept(struct disks *disks, struct store_request *request)
{
	*link_of(request) = NULL;
	*disks->last_done = request;
	disks->last_done = link_of(request);
}

bool disks_complete(struct disks *disks)
{
	struct store_request *request = disks->first_done;
	bool any = request;

	disks->first_done = NULL;
	disks->last_done = &disks->first_done;
	for (struct store_request *next; request; request = next) {
		next = *link_of(request);
		request->done(request, 0);
	}
	return any;
}

void disk_model_init(struct disk_model *disk, struct disks *disks, uint32_t device)
{
	const struct workload_device *known = workload_device(disks->workload, device);
	uint64_t size_bytes = known->facts.size_bytes & -(uint64_t)TRACE_SECTOR_BYTES;

	if (size_bytes < known->end_bytes)
		size_bytes = roundup(known->end_bytes, disks->workload->block_bytes);
	*disk = (struct disk_model){
		{ .size_bytes = size_bytes, .submit = submit, .inherits = inherits },
		disks,
		device,
		0
	};
}

void disk_model_init_base(struct disk_model *base, struct disks *disks)
{
	uint64_t size_bytes = 0;

	for (uint32_t device = 0; device < workload_device_count(disks->workload); device++) {
		disk_model_init(base, disks, device);
		size_bytes = MAX(size_bytes, base->store.size_bytes);
	}
	*base = (struct disk_model){
		{ .size_bytes = size_bytes, .submit = submit }, disks, BASE, 0
	};
}
