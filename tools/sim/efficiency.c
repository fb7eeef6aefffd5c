#include "tools/sim/efficiency.h"

#include <errno.h>

#include "cache/places.h"

enum { MIB = 1 << 20, SMALL_OBJECT_BYTES = 256 << 10 };

#define REQUEST_SECONDS 100e-6
#define WAIT_SECONDS 5e-3
#define BYTES_PER_SECOND (1024.0 * MIB)

struct object {
	uint64_t first, end;
};

void efficiency_init(struct efficiency *device, const struct cache_volume *volume,
		     uint32_t block_bytes)
{
	*device = (struct efficiency){
		.volume = volume,
		.block_bytes = block_bytes,
		.objects = MAP_OF(struct object, first),
	};
}

void efficiency_destroy(struct efficiency *device)
{
	map_clear(&device->objects);
}

/* It rises during a request that waits for the disk. Reading ahead holds up no read. */
static uint64_t waits_of(const struct efficiency *device, const struct step *step)
{
	const struct cache_counters *counters = cache_volume_counters(device->volume);

	return step->op == CACHE_READ ? counters->read_requests - counters->read_request_hits
				      : counters->backend_reads + counters->backend_writes;
}

void efficiency_begin(struct efficiency *device, const struct step *step)
{
	device->waits = waits_of(device, step);
}

int efficiency_end(struct efficiency *device, const struct step *step)
{
	if ((step->op != CACHE_READ && step->op != CACHE_WRITE) || step->flags & CACHE_INTERNAL)
		return 0;
	device->seconds += REQUEST_SECONDS + (double)step->length_bytes / BYTES_PER_SECOND +
			   (waits_of(device, step) != device->waits ? WAIT_SECONDS : 0);

	const struct stream *run = streams_follow(
		step->op == CACHE_READ ? &device->reads : &device->writes,
		step->offset_bytes / device->block_bytes,
		howmany(step->offset_bytes + step->length_bytes, device->block_bytes));

	if (run->end - run->first < 2)
		return 0;

	struct object *object = map_put(&device->objects, &run->first, NULL);

	if (!object)
		return -ENOMEM;
	object->end = MAX(object->end, run->end);
	return 0;
}

/* Among the blocks that are in one queue with the first cached one; 0 if they are not several. */
static double block_distance(const struct cache_place *places, const struct cache_volume *volume,
			     const struct object *object)
{
	uint32_t queue = 0, newest = UINT32_MAX, oldest = 0, count = 0;

	for (uint64_t block = object->first; block < object->end; block++) {
		struct cache_place place = cache_place_of(places, volume, block);

		queue = queue ?: place.queue;
		if (!queue || place.queue != queue)
			continue;
		newest = MIN(newest, place.depth);
		oldest = MAX(oldest, place.depth);
		count++;
	}
	return count > 1 ? (double)(oldest - newest) / (count - 1) : 0;
}

static double mean_block_distance(const struct cache_place *places,
				  const struct efficiency *devices, size_t count)
{
	double sum = 0, objects = 0;

	for (const struct efficiency *device = devices; device < devices + count; device++) {
		const struct object *object;

		for (size_t cursor = 0; (object = map_next(&device->objects, &cursor));) {
			if (object->end - object->first > SMALL_OBJECT_BYTES / device->block_bytes)
				continue;

			double distance = block_distance(places, device->volume, object);

			sum += distance;
			objects += distance > 0;
		}
	}
	return objects > 0 ? sum / objects : 0;
}

int efficiency_collect(struct sim_run *run, const struct cache *cache,
		       const struct efficiency *devices, size_t count)
{
	const struct cache_counters *total = &run->total.cache;
	uint64_t inserted_blocks = total->read_miss_content_misses + total->private_writes +
				   total->shared_write_content_misses +
				   total->unmapped_write_content_misses;
	double inserted_mib = (double)inserted_blocks * run->cache.block_bytes / MIB;
	double all_seconds = 0, most_seconds = 0;
	struct cache_place *places = cache_places(cache);

	if (!places)
		return -ENOMEM;
	run->abd = mean_block_distance(places, devices, count);
	free(places);
	for (size_t i = 0; i < count; i++) {
		all_seconds += devices[i].seconds;
		most_seconds = MAX(most_seconds, devices[i].seconds);
	}
	run->ecdal = run->ecdab = 0;
	if (inserted_blocks && all_seconds > 0) {
		run->ecdal = 1 / (all_seconds * inserted_mib);
		run->ecdab = (double)run->payload_bytes / MIB / (most_seconds * inserted_mib);
	}
	return 0;
}
