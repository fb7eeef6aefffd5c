/* One run: the steps in turn, each finished before the next, over disks that take no time. */
#include <errno.h>
#include <string.h>
#include <time.h>

#include "cache/tap.h"
#include "tools/sim/disk.h"
#include "tools/sim/drive.h"
#include "tools/sim/efficiency.h"

enum { SCOUTS = 4 };

struct volume {
	struct disk_model disk;
	struct nic_volume *nic;
	struct cache_volume *base;
	struct disk_model base_disk;  /* in the first volume of each share group */
	struct stats_counters before; /* what indexing has counted */
};

struct machine {
	const struct sim_workload *workload;
	struct sim_run *run;
	struct cache *cache;
	struct nic *nic;
	struct cache_tap tap;
	struct disks disks;
	struct volume *volumes;
	struct efficiency *efficiencies; /* one for each volume */
	struct disk_model base;
	uint32_t timer_ms;
	struct buffer written;
	uint64_t invented_count;
	struct trace_digest invented[MAX_TOKENS];
};

/* Recording keeps a digest beside each content, in the cache's memory. So does its simulation. */
static void charge_loaded(struct cache_tap *tap, uint64_t block, uint32_t content)
{
	bool blank;

	(void)block;
	cache_content_memo(container_of(tap, struct machine, tap)->cache, content, &blank);
}

static void charge_finished(struct cache_tap *tap, const struct cache_request *request)
{
	for (uint32_t i = 0; request->op == CACHE_WRITE && i < request->block_count; i++)
		charge_loaded(tap, 0, request->blocks[i].content);
}

static bool place(struct machine *machine, struct disk_model *disk, struct nic_volume *volume)
{
	return !machine->disks.drive ||
	       drive_add(machine->disks.drive, disk, nic_cache_volume(volume));
}

static size_t base_count(const struct sim_workload *workload)
{
	size_t count = 0;

	for (size_t i = 0; workload->overlays && i < workload_device_count(workload); i++) {
		size_t first = 0;

		while (workload_device(workload, first)->facts.share_group !=
		       workload_device(workload, i)->facts.share_group)
			first++;
		count += first == i;
	}
	return count;
}

/* As in the daemon, each share group has its own volume for the base. */
static struct cache_volume *base_for(struct machine *machine, uint32_t index)
{
	uint16_t group = workload_device(machine->workload, index)->facts.share_group;
	struct disk_model *base = &machine->volumes[index].base_disk;
	struct nic_volume *added;

	for (uint32_t i = index; i--;)
		if (workload_device(machine->workload, i)->facts.share_group == group)
			return machine->volumes[i].base;
	*base = machine->base;
	added = nic_add_volume(machine->nic, &(struct cache_volume_config){ .store = &base->store,
									    .share_group = group });
	return added && place(machine, base, added) ? nic_cache_volume(added) : NULL;
}

static bool add_volume(struct machine *machine, uint32_t index)
{
	const struct trace_device *facts = &workload_device(machine->workload, index)->facts;
	struct volume *volume = &machine->volumes[index];
	enum sim_write write = machine->run->write;

	if (machine->workload->overlays) {
		volume->base = base_for(machine, index);
		if (!volume->base)
			return false;
	}
	disk_model_init(&volume->disk, &machine->disks, index);
	volume->nic =
		nic_add_volume(machine->nic, &(struct cache_volume_config){
						     .store = &volume->disk.store,
						     .write_back = write ? write == SIM_WRITE_BACK
									 : facts->write_back,
						     .share_group = facts->share_group,
						     .base = volume->base,
					     });
	if (!volume->nic || !place(machine, &volume->disk, volume->nic))
		return false;
	efficiency_init(&machine->efficiencies[index], nic_cache_volume(volume->nic),
			machine->workload->block_bytes);
	if (facts->sector_bytes && !machine->run->cache.textbook_blocks)
		cache_set_tap(nic_cache_volume(volume->nic), &machine->tap);
	return true;
}

static bool assemble(struct machine *machine)
{
	size_t count = workload_device_count(machine->workload);
	struct cache_config config = machine->run->cache;

	config.delta &= machine->workload->blocks.places.count && !config.textbook_blocks &&
			config.index == CACHE_INDEX_CONTENT;
	machine->run->cache.delta = machine->disks.real_data = config.delta;
	config.tokens = !config.delta;
	machine->tap = (struct cache_tap){ .loaded = charge_loaded, .finished = charge_finished };
	machine->volumes = calloc(count + 1, sizeof(*machine->volumes));
	machine->efficiencies = calloc(count + 1, sizeof(*machine->efficiencies));
	machine->cache = cache_create(&config);
	machine->nic = machine->cache ? nic_create(machine->cache, &machine->run->nic) : NULL;
	if (!machine->nic || !machine->volumes || !machine->efficiencies)
		return false;
	if (machine->run->remember || machine->run->drive_bytes) {
		machine->disks.drive = drive_create(&machine->disks, machine->run,
						    count + base_count(machine->workload));
		if (!machine->disks.drive)
			return false;
	}
	disk_model_init_base(&machine->base, &machine->disks);
	for (uint32_t i = 0; i < count; i++)
		if (!add_volume(machine, i))
			return false;
	return true;
}

static void settle(struct machine *machine)
{
	for (bool more = true; more;) {
		more = disks_complete(&machine->disks);
		more = cache_run(machine->cache) || (more && cache_busy(machine->cache)) ||
		       machine->disks.first_done;
	}
}

static void settle_any(void *machine)
{
	settle(machine);
}

static bool prepare(struct machine *machine)
{
	if (!assemble(machine))
		return false;
	if (!machine->run->remember)
		return true;
	drive_index(machine->disks.drive, settle_any, machine);
	for (size_t i = 0; i < workload_device_count(machine->workload); i++)
		machine->volumes[i].before = stats_of_volume(machine->volumes[i].nic);
	return true;
}

/* As in the daemon, the timer starts when the cache first wants it. */
static void pass_time(struct machine *machine, uint32_t elapsed_ms)
{
	machine->timer_ms += elapsed_ms;
	while (cache_wants_tick(machine->cache)) {
		if (machine->timer_ms < CACHE_TICK_MS)
			return;
		machine->timer_ms -= CACHE_TICK_MS;
		cache_tick(machine->cache);
		settle(machine);
	}
	machine->timer_ms = 0;
}

/* With no content in the trace, each write brings content like no other. NULL: no memory. */
static const void *data_to_write(struct machine *machine, const struct step *step)
{
	const struct trace_digest *tokens = step_tokens(step);
	uint32_t block_bytes = machine->workload->block_bytes;
	size_t lead_bytes = step->offset_bytes & (block_bytes - 1);
	size_t count = howmany(lead_bytes + step->length_bytes, block_bytes);

	if (!step->token_count) {
		for (size_t i = 0; i < count; i++)
			machine->invented[i] =
				(struct trace_digest){ UINT64_MAX - 1, machine->invented_count++ };
		tokens = machine->invented;
	}
	if (!machine->disks.real_data)
		return tokens;
	if (!buffer_resize(&machine->written, count * block_bytes))
		return NULL;
	for (size_t i = 0; i < count; i++)
		disks_bytes_of(&machine->disks, tokens[i], machine->written.data + i * block_bytes);
	return machine->written.data + lead_bytes;
}

static void request_done(struct cache_request *request)
{
	(void)request;
}

static int make_request(struct machine *machine, const struct step *step, struct nic_ledger *ledger)
{
	struct nic_request request;

	request.ledger = ledger;
	request.io.op = step->op;
	request.io.flags = step->flags & ~(unsigned)STEP_FLAGS;
	request.io.offset_bytes = step->offset_bytes;
	request.io.length_bytes = step->length_bytes;
	request.io.data = step->op == CACHE_WRITE ? data_to_write(machine, step) : NULL;
	if (step->op == CACHE_WRITE && !request.io.data)
		return -ENOMEM;
	request.io.expected = NULL;
	request.io.done = request_done;
	nic_submit(machine->volumes[step->device].nic, &request);
	settle(machine);
	cache_release(&request.io);
	if ((step->op == CACHE_READ || step->op == CACHE_WRITE) && !(step->flags & CACHE_INTERNAL))
		machine->run->payload_bytes += step->length_bytes;
	return request.io.error ? request.io.error : machine->disks.error;
}

static int take_step(struct machine *machine, const struct step *step)
{
	struct efficiency *efficiency = &machine->efficiencies[step->device];
	struct nic_ledger ledger = { 0 };
	int error = 0;

	pass_time(machine, step->elapsed_ms);
	disks_prepare(&machine->disks, step);
	if (step->op < STEP_COMMAND) {
		efficiency_begin(efficiency, step);
		error = make_request(machine, step, &ledger) ?: efficiency_end(efficiency, step);
	}
	nic_account(machine->volumes[step->device].nic, &ledger, step->header_bytes,
		    step->wire_bytes);
	return error ? error : disks_apply(&machine->disks, step);
}

static ssize_t take_steps(void *context, const char *start, const char *end)
{
	struct machine *machine = context;
	const char *at = start;
	int shift = __builtin_ctz(machine->workload->block_bytes), error = 0;
	const char *scouts[SCOUTS];

	/* A large cache mostly waits for memory, so scouts run ahead and have it fetched. */
	for (unsigned stage = 0; stage < SCOUTS; stage++) {
		scouts[stage] = start;
		for (unsigned lead = stage; lead < SCOUTS; lead++)
			next_step(&scouts[stage], end);
	}
	for (const struct step *step; !error && (step = next_step(&at, end));) {
		for (unsigned stage = 0; stage < SCOUTS; stage++) {
			const struct step *later = next_step(&scouts[stage], end);

			if (later)
				cache_expect(nic_cache_volume(machine->volumes[later->device].nic),
					     later->offset_bytes >> shift, stage);
		}
		error = take_step(machine, step);
	}
	return error ? error : at - start;
}

static int collect(struct machine *machine)
{
	struct sim_run *run = machine->run;
	size_t count = workload_device_count(machine->workload);

	/* Data that is still dirty would reach the disk soon after. */
	pass_time(machine, UINT16_MAX);
	for (size_t i = 0; i < count; i++) {
		struct stats_counters counters = stats_of_volume(machine->volumes[i].nic);

#define SUBTRACT(name, meaning) counters.cache.name -= machine->volumes[i].before.cache.name;
		CACHE_COUNTERS(SUBTRACT)
		stats_add(&run->total, &counters);
		if (run->devices)
			run->devices[i] = counters;
	}
	if (run->drive_bytes)
		run->drive_read_seconds = drive_read_seconds(machine->disks.drive);
	run->gauges = cache_gauges(machine->cache);
	return efficiency_collect(run, machine->cache, machine->efficiencies, count);
}

static uint64_t thread_cpu_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
	return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

int workload_run(const struct sim_workload *workload, struct sim_run *run,
		 _Atomic uint64_t *done_bytes)
{
	struct machine *machine = calloc(1, sizeof(*machine));
	uint64_t start_ns = thread_cpu_ns();
	int error;

	if (!machine)
		return -ENOMEM;
	machine->workload = workload;
	machine->run = run;
	run->total = (struct stats_counters){ 0 };
	run->payload_bytes = 0;
	disks_init(&machine->disks, workload);
	error = prepare(machine) ? workload_walk(workload, take_steps, machine, done_bytes)
				 : -ENOMEM;
	if (!error)
		error = collect(machine);
	nic_destroy(machine->nic);
	cache_destroy(machine->cache);
	drive_destroy(machine->disks.drive);
	disks_destroy(&machine->disks);
	buffer_clear(&machine->written);
	for (size_t i = 0; machine->efficiencies && i < workload_device_count(workload); i++)
		efficiency_destroy(&machine->efficiencies[i]);
	free(machine->efficiencies);
	free(machine->volumes);
	free(machine);
	run->cpu_ns = thread_cpu_ns() - start_ns;
	return error;
}
