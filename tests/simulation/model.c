/* The promises about data, as checks. Changes of one block complete in the order of submission. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tests/simulation/world.h"

void model_require(const struct world *world, bool holds, const char *promise)
{
	if (holds)
		return;
	fprintf(stderr, "seed %llu broke a promise: %s\n", (unsigned long long)world->seed,
		promise);
	_Exit(EXIT_FAILURE);
}

static value_set only(unsigned value)
{
	return (value_set)(1u << value);
}

static bool among(const uint8_t *sector, value_set values)
{
	return sector[0] < VALUES && values & only(sector[0]) &&
	       !memcmp(sector, sector + 1, SECTOR_BYTES - 1);
}

static bool is_change(const struct operation *operation)
{
	return operation->request.io.op == CACHE_WRITE || operation->request.io.op == CACHE_DISCARD;
}

/* The values that a sector has, or may get from changes in flight. */
static value_set in_play(const struct world *world, const struct disk *disk, size_t sector)
{
	value_set values = disk->readable[sector];

	for (const struct operation *other = world->operations;
	     other < world->operations + OPERATIONS; other++)
		if (other->state == SUBMITTED && other->disk == disk && is_change(other) &&
		    sector - other->first < other->count)
			values |= other->possible[sector - other->first];
	return values;
}

static value_set results(const struct operation *operation, size_t i, value_set before)
{
	value_set after = 0;

	if (!(operation->request.io.flags & CACHE_OR))
		return only(operation->values[i]);
	for (unsigned value = 0; value < VALUES; value++)
		if (before & only(value))
			after |= only(value | operation->values[i]);
	return after;
}

static void admit_value(struct operation *operation, size_t sector, value_set values)
{
	struct world *world = operation->world;

	operation->disk->survivable[sector] |= values;
	for (struct operation *other = world->operations; other < world->operations + OPERATIONS;
	     other++)
		if (other->state == SUBMITTED && other->disk == operation->disk &&
		    !is_change(other) && sector - other->first < other->count)
			other->possible[sector - other->first] |= values;
}

void model_submitted(struct operation *operation)
{
	for (size_t i = 0; i < operation->count; i++) {
		size_t sector = operation->first + i;

		operation->possible[i] = in_play(operation->world, operation->disk, sector);
		if (is_change(operation)) {
			operation->possible[i] = results(operation, i, operation->possible[i]);
			admit_value(operation, sector, operation->possible[i]);
		}
	}
	operation->flush_failures = operation->disk->store.flush_failures;
	operation->state = SUBMITTED;
}

static const uint8_t *read_sector(const struct operation *operation, size_t i)
{
	size_t run_bytes;
	const uint8_t *data = cache_read_data(&operation->request.io, i * SECTOR_BYTES, &run_bytes);
	size_t last = i + run_bytes / SECTOR_BYTES - 1;

	model_require(operation->world,
		      run_bytes && last < operation->count &&
			      data + (last - i) * SECTOR_BYTES ==
				      cache_read_data(&operation->request.io, last * SECTOR_BYTES,
						      &run_bytes),
		      "a run of data lies within the request, and in one piece");
	return data;
}

static void read_completed(struct operation *operation)
{
	for (size_t i = 0; i < operation->count; i++) {
		const uint8_t *data = read_sector(operation, i);

		model_require(operation->world,
			      among(data, operation->disk->readable[operation->first + i]),
			      "a read returns what was last written");
		operation->values[i] = data[0];
	}
	operation->state = HOLDING;
}

void model_check_held(const struct operation *operation)
{
	for (size_t i = 0; i < operation->count; i++)
		model_require(operation->world,
			      among(read_sector(operation, i), only(operation->values[i])),
			      "data stays as it is until it is released");
}

static void check_comparison(const struct operation *operation)
{
	const struct cache_request *io = &operation->request.io;
	const value_set *readable = operation->disk->readable + operation->first;
	size_t equal = io->error ? io->mismatch_bytes / SECTOR_BYTES : operation->count;

	for (size_t i = 0; i < equal; i++)
		model_require(operation->world, readable[i] & only(operation->expected[i]),
			      "a comparison finds the first difference");
	model_require(operation->world,
		      !io->error || readable[equal] != only(operation->expected[equal]),
		      "a comparison finds no difference where there is none");
}

static void change_completed(struct operation *operation)
{
	const struct cache_request *io = &operation->request.io;
	struct disk *disk = operation->disk;

	if (io->expected && (!io->error || io->error == -EILSEQ))
		check_comparison(operation);
	if (io->error == -EILSEQ)
		return;
	for (size_t i = 0; i < operation->count; i++) {
		size_t sector = operation->first + i;
		value_set after = results(operation, i, disk->readable[sector]);

		disk->readable[sector] = io->error ? disk->readable[sector] | after : after;
		if (!io->error && (io->flags & CACHE_FUA || io->op == CACHE_DISCARD))
			disk->survivable[sector] = in_play(operation->world, disk, sector);
	}
}

static void flush_completed(struct operation *operation)
{
	struct disk *disk = operation->disk;

	for (size_t sector = 0; sector < SECTORS; sector++)
		disk->survivable[sector] &= operation->possible[sector];
	disk->failures_repaired = MAX(disk->failures_repaired, operation->flush_failures);
}

static void extent_completed(const struct operation *operation)
{
	const struct cache_request *io = &operation->request.io;
	const struct disk *disk = operation->disk;

	/* Until it is repaired, a failed flush may show older bytes to the store's own eyes. */
	if (io->mapped || disk->store.flush_failures != operation->flush_failures)
		return;
	for (size_t i = 0; i < io->length_bytes / SECTOR_BYTES; i++)
		model_require(operation->world, operation->possible[i] & only(0),
			      "what is called unmapped reads as zeros");
}

void model_completed(struct operation *operation)
{
	const struct cache_request *io = &operation->request.io;

	operation->state = IDLE;
	model_require(operation->world,
		      !io->error || (io->error == -EILSEQ && io->expected) ||
			      (io->error == -EIO && operation->world->fault_percent),
		      "a request fails only when the store does");
	if (is_change(operation))
		change_completed(operation);
	else if (!io->error && io->op == CACHE_READ)
		read_completed(operation);
	else if (!io->error && io->op == CACHE_FLUSH)
		flush_completed(operation);
	else if (!io->error && io->op == CACHE_EXTENT)
		extent_completed(operation);
}

void model_check_crash(const struct world *world, const struct disk *disk)
{
	const struct memory_store *store = &disk->store;
	bool through = !disk->write_back && store->flush_failures == disk->failures_repaired;

	for (size_t sector = 0; sector < SECTORS; sector++) {
		const uint8_t *visible = store->visible + sector * SECTOR_BYTES;

		model_require(
			world,
			among(store->durable + sector * SECTOR_BYTES, disk->survivable[sector]),
			"a power cut loses nothing that was flushed or FUA");
		model_require(world, among(visible, disk->survivable[sector]),
			      "a kill loses nothing that was flushed or FUA");
		model_require(world,
			      !through || among(visible, disk->readable[sector]) ||
				      among(visible, in_play(world, disk, sector)),
			      "in write-through, a kill loses no acknowledged write");
	}
}
