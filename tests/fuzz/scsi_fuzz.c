/*
 * CDBs with their parameter lists, from several initiators at once, over the real cache, among
 * aborts, resets, lost sessions and failing stores. Every task must finish exactly once, and the
 * read-only LUN must never be asked to change.
 */
#include <assert.h>
#include <errno.h>
#include <string.h>

#include "target/scsi/field.h"
#include "tests/unit/scsi_rig.h"

/* No multiples of the cache block. The larger takes a long command more than one piece. */
enum { SMALL_LUN_BYTES = (12 << 10) + 512, LUN_BYTES = (264 << 10) + 512 };
enum { OWN_CACHE_MARK = 0xfc, MAX_EVENTS = 32, READ_ONLY_LUN = 3 };

enum event { SETTLE, TURN, COMPLETE, FAIL, ABORT, RESET, RECONNECT, RESTORE, EVENT_KINDS };

struct record {
	uint8_t host, lun, then;
	uint8_t given_bytes; /* of the data, in fours; they follow the record, and repeat */
	uint8_t data_bytes[2];
	uint8_t cdb[SCSI_CDB_BYTES];
};

/* No fuzzer would guess an identifier, so a device descriptor names a LUN by number instead. */
static void name_copy_devices(const struct rig *rig, uint8_t *list, size_t size_bytes)
{
	enum { HEADER_BYTES = 16, DEVICE_BYTES = 32, NAA_AT = 8 };

	for (size_t at = HEADER_BYTES; at + DEVICE_BYTES <= size_bytes && list[at] == 0xe4;
	     at += DEVICE_BYTES)
		if (list[at + NAA_AT] < RIG_LUNS)
			memcpy(list + at + NAA_AT, rig->luns[list[at + NAA_AT]].naa, RIG_NAA_BYTES);
}

static void complete_one(struct rig *rig, unsigned lun, int error)
{
	struct memory_store *store = &rig->stores[lun];

	rig_turn(rig);
	if (rig->luns[lun].save)
		rig_finish_save(&rig->luns[lun], error);
	else if (store->pending_count)
		memory_store_complete(store, store->pending_count - 1, error, store->pending_count);
}

static void reset(struct rig_task *task, unsigned kind)
{
	if (kind < 2 || !task->scsi.lun)
		scsi_reset_target(task->scsi.nexus, kind & 1);
	else if (kind & 1)
		scsi_reset_lun(task->scsi.nexus, task->scsi.lun);
	else
		scsi_clear_task_set(task->scsi.nexus, task->scsi.lun);
}

static void happen(struct rig *rig, const struct record *record, struct rig_task *task)
{
	static const int errors[] = { -EIO, -ENOSPC, -ENOMEM, -EILSEQ };
	unsigned lun = record->lun % RIG_LUNS, detail = record->then / EVENT_KINDS % 4;

	switch (record->then % EVENT_KINDS) {
	case SETTLE:
		rig_settle(rig);
		break;
	case TURN:
		rig_turn(rig);
		break;
	case COMPLETE:
		complete_one(rig, lun, 0);
		break;
	case FAIL:
		/* A store's failure would outlast this input in the shared cache. */
		if (rig->luns[lun].save || rig->stores[lun].store.size_bytes == LUN_BYTES)
			complete_one(rig, lun, errors[detail]);
		break;
	case ABORT:
		if (!task->done)
			rig_abort(task);
		break;
	case RESET:
		reset(task, detail);
		break;
	default:
		rig_reconnect(task->host);
	}
}

static void collect(struct rig *rig)
{
	static uint8_t data_in[LUN_BYTES];

	for (unsigned i = 0; i < RIG_HOSTS; i++) {
		list_for_each(node, &rig->hosts[i].tasks) {
			struct rig_task *task = container_of(node, struct rig_task, link);

			if (!task->done)
				continue;
			assert(task->aborted || task->scsi.status != SCSI_TASK_ABORTED);
			rig_data_in(task, data_in, sizeof(data_in));
			rig_release(task);
		}
	}
}

static void play(struct rig *rig, const struct record *record, size_t given_bytes)
{
	static uint8_t data[UINT16_MAX];
	const uint8_t *given = (const uint8_t *)(record + 1);
	size_t data_bytes = field_get(record->data_bytes);

	if (record->then % EVENT_KINDS == RESTORE) {
		scsi_lun_restore(rig->luns[record->lun % RIG_LUNS].lun, given, given_bytes);
		return;
	}
	if (!given_bytes)
		memset(data, 0, data_bytes);
	for (size_t at = 0; given_bytes && at < data_bytes; at += given_bytes)
		memcpy(data + at, given, MIN(given_bytes, data_bytes - at));
	if (record->cdb[0] == 0x83)
		name_copy_devices(rig, data, data_bytes);
	happen(rig, record,
	       rig_start(&rig->hosts[record->host % RIG_HOSTS], record->lun % (RIG_LUNS + 1),
			 record->cdb, data, data_bytes));
	collect(rig);
}

static void play_all(struct rig *rig, const uint8_t *input, size_t size_bytes)
{
	static const uint8_t zeros[LUN_BYTES];
	size_t lun_bytes = rig->stores[READ_ONLY_LUN].store.size_bytes;
	uint8_t *protected = rig->stores[READ_ONLY_LUN].visible;

	protected[0] = 1; /* so that a discard would show */
	for (unsigned i = 0; i < MAX_EVENTS && size_bytes >= sizeof(struct record); i++) {
		const struct record *record = (const struct record *)input;
		size_t given_bytes = MIN(4u * record->given_bytes, size_bytes - sizeof(*record));

		play(rig, record, given_bytes);
		input += sizeof(*record) + given_bytes;
		size_bytes -= sizeof(*record) + given_bytes;
	}
	rig_settle(rig);
	assert(protected[0] == 1 && memcmp(protected + 1, zeros, lun_bytes - 1) == 0);
}

/* The shared cache's pool links its idle buffers through poisoned memory; they are no leak. */
const char *__lsan_default_options(void)
{
	return "use_poisoned=1";
}

/* A new cache costs far more than an input, so only marked inputs get one of their own. */
int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size_bytes)
{
	static struct rig *shared;

	if (size_bytes && input[0] == OWN_CACHE_MARK) {
		struct rig *rig = rig_create(LUN_BYTES);

		play_all(rig, input, size_bytes);
		rig_destroy(rig);
		return 0;
	}
	if (!shared)
		shared = rig_create(SMALL_LUN_BYTES);
	play_all(shared, input, size_bytes);
	rig_restart(shared);
	return 0;
}
