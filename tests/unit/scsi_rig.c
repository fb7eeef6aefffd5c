#include "tests/unit/scsi_rig.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "target/scsi/field.h"

static void wake(void *context)
{
	((struct rig *)context)->woken = true;
}

static void save(void *context, struct scsi_save *request)
{
	struct rig_lun *lun = context;

	assert(!lun->save && request->size_bytes <= SCSI_MAX_SAVED_BYTES);
	lun->save = request;
}

void rig_finish_save(struct rig_lun *lun, int error)
{
	struct scsi_save *request = lun->save;

	lun->save = NULL;
	request->done(request, error);
}

void rig_abort(struct rig_task *task)
{
	task->aborted = true;
	scsi_task_abort(&task->scsi);
}

static bool abort_tasks(void *context, const struct scsi_lun *lun, const void *except)
{
	struct rig_host *host = context;
	bool any = false;

	list_for_each(node, &host->tasks) {
		struct rig_task *task = container_of(node, struct rig_task, link);

		if (task->done || &task->scsi == except || (lun && task->scsi.lun != lun))
			continue;
		rig_abort(task);
		any = true;
	}
	return any;
}

static void task_done(struct scsi_task *scsi)
{
	struct rig_task *task = container_of(scsi, struct rig_task, scsi);

	assert(!task->done);
	assert((scsi->status == SCSI_CHECK_CONDITION) == (scsi->sense_bytes != 0));
	task->done = true;
	free(task->data_out);
}

struct rig_task *rig_start(struct rig_host *host, unsigned lun, const uint8_t cdb[SCSI_CDB_BYTES],
			   const void *data, uint32_t data_bytes)
{
	struct rig_task *task = calloc(1, sizeof(*task));

	assert(task);
	task->host = host;
	task->scsi = (struct scsi_task){ .nexus = host->nexus,
					 .lun_id = { 0, (uint8_t)lun },
					 .offered_out_bytes = data_bytes,
					 .offered_in_bytes = SCSI_MAX_TRANSFER_BYTES,
					 .done = task_done };
	memcpy(task->scsi.cdb, cdb, SCSI_CDB_BYTES);
	memset(task->scsi.scratch, 0xa5, sizeof(task->scsi.scratch));
	list_append(&host->tasks, &task->link);
	scsi_task_prepare(&task->scsi);

	/* No larger and no longer lived than promised, so that a sanitizer sees any excess. */
	data_bytes = MIN(data_bytes, task->scsi.data_out_bytes);
	if (data_bytes) {
		task->data_out = malloc(data_bytes);
		assert(task->data_out);
		task->scsi.data_out = memcpy(task->data_out, data, data_bytes);
	}
	scsi_task_execute(&task->scsi);
	return task;
}

void rig_data_in(const struct rig_task *task, uint8_t *out, size_t room_bytes)
{
	size_t size_bytes = MIN(room_bytes, task->scsi.data_in_bytes), run_bytes;

	for (uint32_t at_bytes = 0; at_bytes < size_bytes; at_bytes += run_bytes) {
		const void *data = scsi_task_data_in(&task->scsi, at_bytes, &run_bytes);

		assert(run_bytes);
		memcpy(out + at_bytes, data, MIN(run_bytes, size_bytes - at_bytes));
	}
}

void rig_release(struct rig_task *task)
{
	assert(task->done);
	scsi_task_release(&task->scsi, 0, task->scsi.data_in_bytes);
	list_remove(&task->link);
	free(task);
}

uint32_t rig_outcome(const struct rig_task *task)
{
	enum { DESCRIPTOR_FORMAT = 0x72, FIXED_KEY_AT = 2, FIXED_CODE_AT = 12 };
	const uint8_t *sense = task->scsi.sense;

	assert(task->done);
	if (!task->scsi.sense_bytes)
		return task->scsi.status;
	if (sense[0] == DESCRIPTOR_FORMAT)
		return field_load(sense + 1, 3);
	return sense[FIXED_KEY_AT] << 16 | field_load(sense + FIXED_CODE_AT, 2);
}

void rig_turn(struct rig *rig)
{
	if (rig->woken) {
		rig->woken = false;
		scsi_run(rig->scsi);
	}
	cache_run(rig->cache);
}

void rig_settle(struct rig *rig)
{
	bool saved;

	do {
		rig_turn(rig);
		saved = false;
		for (unsigned i = 0; i < RIG_LUNS; i++) {
			saved |= rig->luns[i].save != NULL;
			if (rig->luns[i].save)
				rig_finish_save(&rig->luns[i], 0);
		}
		memory_store_settle(rig->stores, RIG_LUNS, rig->cache);
	} while (rig->woken || saved);
}

static void log_in(struct rig_host *host)
{
	static const uint8_t test_unit_ready[SCSI_CDB_BYTES];
	char name[sizeof("iqn.2026-01.test:0")];
	struct scsi_nexus_config config = { .initiator_name = name,
					    .isid = { 0x80, 0, 0, 0, 0, 1 },
					    .context = host,
					    .abort_tasks = abort_tasks };

	snprintf(name, sizeof(name), "iqn.2026-01.test:%c",
		 (char)('a' + (host - host->rig->hosts)));
	list_init(&host->tasks);
	host->nexus = scsi_nexus_open(host->rig->target, &config);
	for (unsigned lun = 0; lun < RIG_LUNS; lun++)
		rig_release(rig_start(host, lun, test_unit_ready, NULL, 0));
}

static void log_out(struct rig_host *host)
{
	scsi_nexus_lost(host->nexus);
	rig_settle(host->rig);
	list_for_each(node, &host->tasks)
		rig_release(container_of(node, struct rig_task, link));
	scsi_nexus_close(host->nexus);
}

void rig_reconnect(struct rig_host *host)
{
	abort_tasks(host, NULL, NULL);
	log_out(host);
	log_in(host);
}

static void add_lun(struct rig *rig, unsigned number)
{
	const char serial[] = { 'S', (char)('0' + number), 0 };
	struct scsi_lun_config config = { .number = number,
					  .volume = rig->luns[number].volume,
					  .sector_bytes = number == 2 ? 4096 : 512,
					  .read_only = number == 3,
					  .serial = serial,
					  .save = save,
					  .context = &rig->luns[number] };

	rig->luns[number].lun = scsi_add_lun(rig->target, &config);
}

static void learn_naa(struct rig *rig, unsigned lun)
{
	enum { NAA_AT = 8 };
	static const uint8_t identify[SCSI_CDB_BYTES] = { 0x12, 1, 0x83, 0, 0xff };
	struct rig_task *task = rig_start(&rig->hosts[0], lun, identify, NULL, 0);
	uint8_t page[NAA_AT + RIG_NAA_BYTES];

	rig_data_in(task, page, sizeof(page));
	memcpy(rig->luns[lun].naa, page + NAA_AT, RIG_NAA_BYTES);
	rig_release(task);
}

static void start_scsi(struct rig *rig)
{
	rig->scsi = scsi_create(&(struct scsi_config){ .wake = wake, .context = rig });
	rig->target = scsi_add_target(rig->scsi, "iqn.2026-01.test:target");
	for (unsigned i = 0; i < RIG_LUNS; i++)
		add_lun(rig, i);
	for (unsigned i = 0; i < RIG_HOSTS; i++) {
		rig->hosts[i].rig = rig;
		log_in(&rig->hosts[i]);
	}
	for (unsigned i = 0; i < RIG_LUNS; i++)
		learn_naa(rig, i);
}

static void stop_scsi(struct rig *rig)
{
	for (unsigned i = 0; i < RIG_HOSTS; i++)
		log_out(&rig->hosts[i]);
	scsi_destroy(rig->scsi);
}

struct rig *rig_create(uint64_t lun_bytes)
{
	struct rig *rig = calloc(1, sizeof(*rig));

	assert(rig);
	rig->cache = cache_create(&(struct cache_config){
		.size_bytes = MAX(2 * lun_bytes, 256 << 10), .block_bytes = 4096 });
	rig->nic = nic_create(rig->cache, &(struct nic_config){ .size_bytes = 64 << 10 });
	for (unsigned i = 0; i < RIG_LUNS; i++) {
		struct cache_volume_config volume = { .store = &rig->stores[i].store,
						      .write_back = i == 1 };

		memory_store_init(&rig->stores[i], lun_bytes);
		rig->luns[i].volume = nic_add_volume(rig->nic, &volume);
	}
	start_scsi(rig);
	return rig;
}

void rig_restart(struct rig *rig)
{
	stop_scsi(rig);
	start_scsi(rig);
}

void rig_destroy(struct rig *rig)
{
	stop_scsi(rig);
	nic_destroy(rig->nic);
	cache_destroy(rig->cache);
	for (unsigned i = 0; i < RIG_LUNS; i++)
		memory_store_destroy(&rig->stores[i]);
	free(rig);
}
