#include "tools/sim/drive.h"

#include <math.h>

#include "cache/remember.h"
#include "cache/replicas.h"
#include "tools/sim/shelf.h"

/* Seek time is SETTLE + ROOT * sqrt(x) + LINE * x for a part x of the full stroke. */
#define SETTLE_MS 1.0
#define ROOT_MS (70.0 / 3)
#define LINE_MS (-13.0 / 3)
#define HALF_TURN_MS (30000.0 / 7200)
#define BYTES_PER_MS 47900.0

enum { AREAS = 8 };

struct tenant {
	struct drive *drive;
	struct disk_model *disk;
	struct cache_volume *volume;
	uint64_t start_bytes;
	struct shelf map_store, scratch_store;
	struct cache_map map;
	struct cache_site site;
	struct cache_scratch scratch;
};

struct drive {
	struct disks *disks;
	const struct sim_run *run;
	struct cache_spindle spindle;
	uint64_t head_bytes, area_bytes;
	double read_ms;
	size_t count, room;
	struct tenant tenants[];
};

struct drive *drive_create(struct disks *disks, const struct sim_run *run, size_t devices)
{
	struct drive *drive = calloc(1, sizeof(*drive) + devices * sizeof(struct tenant));

	if (!drive)
		return NULL;
	drive->disks = disks;
	drive->run = run;
	drive->room = devices;
	drive->area_bytes = run->scratch_bytes / AREAS / TRACE_BLOCK_BYTES * TRACE_BLOCK_BYTES;
	return drive;
}

void drive_destroy(struct drive *drive)
{
	for (size_t i = 0; drive && i < drive->count; i++) {
		shelf_destroy(&drive->tenants[i].map_store);
		shelf_destroy(&drive->tenants[i].scratch_store);
	}
	free(drive);
}

/* The head may also just wait for a short gap to pass under it. */
static double positioning_ms(const struct drive *drive, uint64_t position)
{
	double gap_bytes = (double)position - (double)drive->head_bytes;
	double stroke = MIN(fabs(gap_bytes) / (double)drive->run->drive_bytes, 1);
	double seek_ms = SETTLE_MS + ROOT_MS * sqrt(stroke) + LINE_MS * stroke + HALF_TURN_MS;

	return gap_bytes < 0 ? seek_ms : MIN(seek_ms, gap_bytes / BYTES_PER_MS);
}

static void transfer(struct drive *drive, uint64_t position, const struct store_request *request)
{
	if (request->op != STORE_READ && request->op != STORE_WRITE)
		return;
	if (request->op == STORE_READ && drive->disks->step)
		drive->read_ms += positioning_ms(drive, position) +
				  (double)request->length_bytes / BYTES_PER_MS;
	drive->head_bytes = position + request->length_bytes;
}

static uint64_t locate(const struct cache_site *site, uint64_t offset_bytes)
{
	return container_of(site, struct tenant, site)->start_bytes + offset_bytes;
}

/* Areas lie in the middle of each of AREAS equal bands, as if room had been left for them. */
static uint64_t locate_copy(const struct cache_site *site, uint64_t offset_bytes)
{
	const struct tenant *tenant = container_of(site, struct tenant, scratch.site);
	const struct drive *drive = tenant->drive;
	uint64_t band_bytes = drive->run->drive_bytes / AREAS;

	return offset_bytes / drive->area_bytes * band_bytes + band_bytes / 2 +
	       (uint64_t)(tenant - drive->tenants) * drive->area_bytes +
	       offset_bytes % drive->area_bytes;
}

static void scratch_used(struct shelf *shelf, const struct store_request *request)
{
	struct tenant *tenant = container_of(shelf, struct tenant, scratch_store);

	transfer(tenant->drive, locate_copy(&tenant->scratch.site, request->offset_bytes), request);
}

void drive_access(struct drive *drive, const struct disk_model *disk,
		  const struct store_request *request)
{
	transfer(drive, drive->tenants[disk->place].start_bytes + request->offset_bytes, request);
}

bool drive_add(struct drive *drive, struct disk_model *disk, struct cache_volume *volume)
{
	const struct sim_run *run = drive->run;
	struct tenant *tenant = &drive->tenants[drive->count];
	uint32_t block_bytes = run->cache.block_bytes;

	*tenant = (struct tenant){
		.drive = drive,
		.disk = disk,
		.volume = volume,
		.start_bytes = run->drive_bytes / drive->room * drive->count,
		.map = { .store = &tenant->map_store.store, .generation = 1 },
		.site = { .spindle = &drive->spindle, .locate = locate },
		.scratch = { .store = &tenant->scratch_store.store,
			     .site = { .spindle = &drive->spindle, .locate = locate_copy },
			     .areas = AREAS },
	};
	disk->place = drive->count++;
	shelf_init(&tenant->map_store, drive->disks, UINT64_MAX, block_bytes, block_bytes);
	shelf_init(&tenant->scratch_store, drive->disks, drive->area_bytes * AREAS, block_bytes,
		   drive->disks->real_data ? block_bytes : CACHE_TOKEN_BYTES);
	tenant->scratch_store.used = scratch_used;
	if (run->replicas == CONF_REPLICAS_SCRATCH)
		tenant->site.scratch = &tenant->scratch;
	return !run->remember ||
	       (cache_attach_map(volume, &tenant->map) &&
		(run->replicas == CONF_REPLICAS_OFF || cache_attach_site(volume, &tenant->site)));
}

static void learned(struct cache_request *request)
{
	(void)request;
}

struct indexer {
	struct drive *drive;
	void (*settle)(void *context);
	void *context;
};

static void learn(const struct indexer *indexer, struct cache_volume *volume, uint64_t block)
{
	uint32_t block_bytes = indexer->drive->run->cache.block_bytes;
	struct cache_request request = { .op = CACHE_LEARN,
					 .offset_bytes = block * block_bytes,
					 .length_bytes = block_bytes,
					 .done = learned };

	if (request.offset_bytes + block_bytes > cache_volume_bytes(volume))
		return;
	cache_submit(volume, &request);
	indexer->settle(indexer->context);
}

static ssize_t learn_steps(void *context, const char *start, const char *end)
{
	const struct indexer *indexer = context;
	const struct drive *drive = indexer->drive;
	uint32_t block_bytes = drive->run->cache.block_bytes;
	const char *at = start;

	for (const struct step *step; (step = next_step(&at, end));) {
		for (size_t i = 0; i < drive->count; i++) {
			const struct tenant *tenant = &drive->tenants[i];

			if (tenant->disk->device != step->device && tenant->disk->store.inherits)
				continue;
			for (uint64_t block = 0; block < step->token_count; block++)
				learn(indexer, tenant->volume,
				      step->offset_bytes / block_bytes + block);
		}
	}
	return at - start;
}

void drive_index(struct drive *drive, void (*settle)(void *context), void *context)
{
	_Atomic uint64_t done_bytes = 0;
	int error;

	settle(context);
	error = workload_walk(drive->disks->workload, learn_steps,
			      &(struct indexer){ drive, settle, context }, &done_bytes);
	if (error)
		drive->disks->error = error;
}

double drive_read_seconds(const struct drive *drive)
{
	return drive->read_ms / 1000;
}
