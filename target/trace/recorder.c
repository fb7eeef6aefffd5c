/* The loop's half of recording: from the cache's tap and the SCSI layer's watcher to entries. */
#include "target/trace/recorder.h"

#include <string.h>
#include <time.h>

#include "cache/tap.h"
#include "target/trace/backlog.h"

/* Each entry leaves room for a mark of loss before it, and a name after it. */
enum { NAME_BYTES = TRACE_MAX_NAME_BYTES + 1, SLACK_BYTES = sizeof(struct entry) + NAME_BYTES };

_Static_assert(sizeof(struct trace_digest) == sizeof(struct cache_memo), "a memo is a digest");
_Static_assert((int)CACHE_MAX_REQUEST_BYTES <= (int)FORMAT_MAX_REQUEST_BYTES, "readers take it");

struct recorder {
	struct backlog backlog;
	struct cache *cache;
	struct list luns;
	bool started;
	uint64_t epoch_ns;  /* Unix time, less the monotonic clock's */
	uint64_t last_ns;   /* of the latest entry */
	struct entry *last; /* the latest entry, while `filling` is its batch */
};

struct recorded_lun {
	struct scsi_watcher watcher;
	struct cache_tap tap;
	struct recorder *recorder;
	struct entry *tapped; /* what the tap made of the request that is finishing, or NULL */
	const char *name;     /* the latest initiator's, in batch `name_batch` */
	uint64_t name_batch;
	uint64_t lost_records, unmarked_lost;
	struct log_limit log_limit;
	struct cache_volume *volume;
	struct trace_lun facts; /* a copy, away from the memory that the writer changes */
	struct trace_file *file;
	struct list link;
	bool started;
};

static uint64_t clock_ns(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

static uint64_t now_ns(const struct recorder *recorder)
{
	return recorder->epoch_ns + clock_ns(CLOCK_MONOTONIC);
}

/* Lengthens the latest entry. The batch has the room. */
static void *extend(struct recorder *recorder, size_t bytes)
{
	struct batch *batch = recorder->backlog.filling;
	void *added = batch->entries + batch->used_bytes;

	batch->used_bytes += bytes;
	recorder->last->bytes += (uint32_t)bytes;
	return added;
}

static struct entry *place_entry(struct recorded_lun *lun, enum trace_op op)
{
	struct recorder *recorder = lun->recorder;
	struct batch *batch = recorder->backlog.filling;
	uint64_t time_ns = now_ns(recorder);

	/* Times alone then put the records of all LUNs back in order. */
	recorder->last_ns = MAX(time_ns, recorder->last_ns + 1);
	recorder->last = (struct entry *)(batch->entries + batch->used_bytes);
	*recorder->last = (struct entry){ .file = lun->file,
					  .initiator = "",
					  .finish_ns = recorder->last_ns,
					  .op = (uint8_t)op };
	return extend(recorder, sizeof(struct entry));
}

/* NULL if it is lost. */
static struct entry *add_entry(struct recorded_lun *lun, enum trace_op op, size_t unit_count)
{
	struct backlog *backlog = &lun->recorder->backlog;
	size_t bytes =
		sizeof(struct entry) + unit_count * unit_stride_bytes(&lun->facts) + SLACK_BYTES;

	if (!backlog_has_room(backlog, bytes) && !backlog_make_room(backlog, bytes)) {
		if (!lun->unmarked_lost++)
			log_limited(
				&lun->log_limit,
				"LUN %s: the trace cannot be written fast enough, so records are lost",
				lun->facts.name);
		lun->lost_records++;
		return NULL;
	}
	if (lun->unmarked_lost)
		place_entry(lun, TRACE_LOST)->length_bytes = lun->unmarked_lost;
	lun->unmarked_lost = 0;
	return place_entry(lun, op);
}

static void add_unit(struct recorded_lun *lun, uint32_t content, enum trace_outcome outcome)
{
	struct recorder *recorder = lun->recorder;
	const struct trace_lun *facts = &lun->facts;
	struct unit *unit = extend(recorder, unit_stride_bytes(facts));
	bool blank;
	struct cache_memo *memo = cache_content_memo(recorder->cache, content, &blank);

	if (blank) {
		unit->digest = trace_digest_of(cache_content_data(recorder->cache, content),
					       facts->block_bytes);
		memcpy(memo, &unit->digest, sizeof(*memo));
	} else {
		memcpy(&unit->digest, memo, sizeof(*memo));
	}
	unit->outcome = outcome;
	if (facts->keeps_data)
		memcpy(unit + 1, cache_content_data(recorder->cache, content), facts->block_bytes);
	recorder->last->unit_count++;
}

/* The blocks of one disk read share an entry. */
static void block_loaded(struct cache_tap *tap, uint64_t block, uint32_t content)
{
	struct recorded_lun *lun = container_of(tap, struct recorded_lun, tap);
	const struct trace_lun *facts = &lun->facts;
	uint64_t offset_bytes = block * facts->block_bytes;
	struct entry *entry = lun->recorder->last;

	if (!backlog_has_room(&lun->recorder->backlog, unit_stride_bytes(facts)) ||
	    entry->op != TRACE_LOAD || entry->file != lun->file ||
	    entry->offset_bytes + entry->length_bytes != offset_bytes ||
	    entry->length_bytes >=
		    MIN(FORMAT_MAX_REQUEST_BYTES, lun->file->cap_bytes / CHUNKS_IN_CAP)) {
		entry = add_entry(lun, TRACE_LOAD, 1);
		if (!entry)
			return;
		entry->offset_bytes = offset_bytes;
	}
	entry->length_bytes +=
		MIN(facts->block_bytes, cache_volume_bytes(lun->volume) - offset_bytes);
	add_unit(lun, content, TRACE_MISS);
}

static void request_finished(struct cache_tap *tap, const struct cache_request *request)
{
	static const uint8_t outcomes[] = {
		[CACHE_HIT] = TRACE_HIT,
		[CACHE_MISS] = TRACE_MISS,
		[CACHE_READ_AHEAD] = TRACE_READ_AHEAD,
		[CACHE_NIC_HIT] = TRACE_NIC_HIT,
		[CACHE_SILENT] = TRACE_SILENT,
	};
	struct recorded_lun *lun = container_of(tap, struct recorded_lun, tap);

	lun->tapped = add_entry(lun, request->op == CACHE_READ ? TRACE_READ : TRACE_WRITE,
				request->block_count);
	for (uint32_t i = 0; lun->tapped && i < request->block_count; i++)
		add_unit(lun, request->blocks[i].content, outcomes[request->blocks[i].outcome]);
}

static struct recorded_lun *lun_of(const struct scsi_watcher *watcher)
{
	return container_of(watcher, struct recorded_lun, watcher);
}

static void command_began(struct scsi_watcher *watcher, struct scsi_notes *notes)
{
	notes->start_ns = now_ns(lun_of(watcher)->recorder);
}

/* Says in the latest entry which command it belongs to. */
static void describe(struct recorded_lun *lun, const struct scsi_sighting *sighting)
{
	struct recorder *recorder = lun->recorder;
	uint64_t batch_number = recorder->backlog.filling->number;
	struct entry *entry = recorder->last;

	if (lun->name_batch != batch_number || strcmp(lun->name, sighting->initiator_name) != 0) {
		size_t length = strnlen(sighting->initiator_name, TRACE_MAX_NAME_BYTES);
		char *name = extend(recorder, roundup(length + 1, _Alignof(struct entry)));

		*(char *)mempcpy(name, sighting->initiator_name, length) = '\0';
		lun->name = name;
		lun->name_batch = batch_number;
	}
	entry->initiator = lun->name;
	entry->opcode = sighting->task->cdb[0];
	if (sighting->notes->start_ns)
		entry->latency_ns = entry->finish_ns - sighting->notes->start_ns;
	if (sighting->notes->ticket)
		entry->flags |= TRACE_CONTINUED;
}

/* The command's latest entry, if the writer does not have it yet. Close it after use. */
static struct entry *open_entry(const struct recorder *recorder, const struct scsi_notes *notes)
{
	return notes->ticket > recorder->backlog.given_count ? notes->entry : NULL;
}

static void close_entry(struct recorder *recorder, const struct scsi_notes *notes)
{
	struct batch *batch = notes->batch;

	if (open_entry(recorder, notes) && !--batch->open_count &&
	    batch != recorder->backlog.filling)
		backlog_pass_on(&recorder->backlog);
}

static struct entry *entry_for(struct recorded_lun *lun, const struct cache_request *request)
{
	static const uint8_t ops[] = {
		[CACHE_READ] = TRACE_READ,	   [CACHE_WRITE] = TRACE_WRITE,
		[CACHE_FLUSH] = TRACE_FLUSH,	   [CACHE_DISCARD] = TRACE_UNMAP,
		[CACHE_PREFETCH] = TRACE_PREFETCH,
	};
	bool moves_data = request->op == CACHE_WRITE ||
			  (request->op == CACHE_READ && !(request->flags & CACHE_INTERNAL));

	if (request->op == CACHE_EXTENT)
		return NULL;
	return moves_data && !request->error ? lun->tapped : add_entry(lun, ops[request->op], 0);
}

static void command_transferred(struct scsi_watcher *watcher, const struct scsi_sighting *sighting,
				const struct cache_request *request, bool own)
{
	struct recorded_lun *lun = lun_of(watcher);
	struct recorder *recorder = lun->recorder;
	struct entry *entry = entry_for(lun, request);
	struct scsi_notes *notes = sighting->notes;

	notes->lost = !entry && request->op != CACHE_EXTENT && own;
	if (!entry)
		return;
	entry->offset_bytes = request->offset_bytes;
	entry->length_bytes = request->length_bytes;
	entry->flags = (request->flags & CACHE_FUA ? TRACE_FUA : 0) |
		       (request->flags & CACHE_INTERNAL ? TRACE_INTERNAL : 0) |
		       (request->error ? TRACE_FAILED : 0);
	describe(lun, sighting);
	if (!own)
		return;
	close_entry(recorder, notes);
	notes->ticket = recorder->backlog.filling->number;
	notes->batch = recorder->backlog.filling;
	notes->entry = entry;
	recorder->backlog.filling->open_count++;
}

/* For a command that has no entry, or whose entry could not wait for its end. */
static struct entry *add_ending(struct recorded_lun *lun, const struct scsi_sighting *sighting,
				const struct scsi_ending *ending)
{
	uint8_t status = sighting->task->status;
	bool failed = status != SCSI_GOOD && status != SCSI_CONDITION_MET;
	bool refused = failed && !sighting->notes->ticket && ending->length_bytes;
	enum trace_op op = ending->writes ? TRACE_WRITE : TRACE_READ;
	struct entry *entry = add_entry(lun, refused ? op : TRACE_OTHER, 0);

	if (!entry)
		return NULL;
	if (refused) {
		entry->offset_bytes = ending->offset_bytes;
		entry->length_bytes = ending->length_bytes;
	}
	entry->flags = failed ? TRACE_FAILED : 0;
	describe(lun, sighting);
	return entry;
}

static void command_released(struct scsi_watcher *watcher, const struct scsi_sighting *sighting,
			     const struct scsi_ending *ending)
{
	struct recorded_lun *lun = lun_of(watcher);
	struct entry *entry = open_entry(lun->recorder, sighting->notes);

	if (!entry && !sighting->notes->lost)
		entry = add_ending(lun, sighting, ending);
	if (!entry)
		return;
	entry->status = sighting->task->status;
	entry->header_bytes = ending->header_bytes;
	entry->wire_bytes = ending->data_bytes;
	entry->pci_bytes = (uint32_t)MIN(ending->pci_bytes, UINT32_MAX);
	close_entry(lun->recorder, sighting->notes);
}

struct recorder *recorder_create(struct loop *loop, struct cache *cache)
{
	struct recorder *recorder = calloc(1, sizeof(*recorder));

	if (!recorder)
		return NULL;
	backlog_init(&recorder->backlog, loop);
	list_init(&recorder->luns);
	recorder->cache = cache;
	recorder->epoch_ns = clock_ns(CLOCK_REALTIME) - clock_ns(CLOCK_MONOTONIC);
	return recorder;
}

struct scsi_watcher *recorder_add(struct recorder *recorder, struct cache_volume *volume,
				  const struct trace_lun *facts, const char *folder,
				  uint64_t cap_bytes)
{
	struct recorded_lun *lun = calloc(1, sizeof(*lun));

	if (lun)
		lun->file = trace_file_create(facts, folder, cap_bytes);
	if (!lun || !lun->file) {
		free(lun);
		return NULL;
	}
	lun->watcher =
		(struct scsi_watcher){ command_began, command_transferred, command_released };
	lun->tap = (struct cache_tap){ .loaded = block_loaded, .finished = request_finished };
	lun->recorder = recorder;
	lun->volume = volume;
	lun->facts = lun->file->lun;
	list_append(&recorder->luns, &lun->link);
	cache_set_tap(volume, &lun->tap);
	return &lun->watcher;
}

int recorder_start(struct recorder *recorder)
{
	int error = recorder->started ? 0 : writer_start(&recorder->backlog.writer);

	if (error)
		return error;
	recorder->started = true;
	list_for_each(link, &recorder->luns) {
		struct recorded_lun *lun = container_of(link, struct recorded_lun, link);

		if (!lun->started)
			writer_add_file(&recorder->backlog.writer, lun->file);
		lun->started = true;
	}
	return 0;
}

void recorder_remove(struct scsi_watcher *watcher)
{
	struct recorded_lun *lun = lun_of(watcher);
	struct backlog *backlog = &lun->recorder->backlog;

	cache_set_tap(lun->volume, NULL);
	if (lun->started) {
		backlog_give_all(backlog);
		lun->file->last_batch = backlog->given_count;
		lun->file->loop_lost = lun->lost_records;
		lun->file->loop_unmarked_lost = lun->unmarked_lost;
		writer_remove_file(&backlog->writer, lun->file);
	} else {
		free(lun->file);
	}
	list_remove(&lun->link);
	free(lun);
}

void recorder_destroy(struct recorder *recorder)
{
	if (!recorder)
		return;
	list_for_each(link, &recorder->luns)
		recorder_remove(&container_of(link, struct recorded_lun, link)->watcher);
	if (backlog_finish(&recorder->backlog, recorder->started))
		free(recorder);
	else
		log_line("the disk that holds the traces does not answer, so their ends are lost");
}

struct recorder_counters recorder_counters(const struct scsi_watcher *watcher)
{
	const struct recorded_lun *lun = lun_of(watcher);

	return (struct recorder_counters){
		.records = lun->file->written_records,
		.lost_records = lun->lost_records + lun->file->lost_records,
		.written_bytes = lun->file->written_bytes,
	};
}
