/*
 * Data goes to its own offset in the file. A sector's bit is set, in memory and then in the file,
 * only once its data is durable, so no crash can leave a bit over data that never arrived.
 *
 * A commit does that for all requests that wait: one sync, then the changed pages of the map. The
 * pages become durable with the next sync. A write to owned sectors needs no commit.
 */
#include "target/store/overlay.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Bounds the time that one extent query spends in the map. */
#define MAX_EXTENT_BYTES (UINT64_C(16) << 30)

enum { IDLE_POOL_BYTES = 16 << 10 };

/* The overlay's side of one request. */
struct task {
	struct store_request io;
	struct store_request *request;
	struct overlay *overlay;
	struct list link;
	uint32_t sync_failures; /* when it began */
	int error;
	/* Of a mixed read: the range as the file has it, then as the base has it. */
	char *both;
	struct iovec iov;
};

/* Lives in the scratch space of a request that there was no memory for. */
struct __attribute__((may_alias)) refusal {
	struct list link;
};

static void commit(struct overlay *overlay);

static struct task *task_at(struct list *link)
{
	return container_of(link, struct task, link);
}

static void finish(struct task *task, int error)
{
	struct store_request *request = task->request;

	free(task->both);
	pool_put(&task->overlay->pool, task, sizeof(*task));
	request->done(request, error);
}

static void move_all(struct list *to, struct list *from)
{
	for (struct list *link; (link = list_pop(from));)
		list_append(to, link);
}

/* A flush that is still here without an error has had pages written that it must yet sync. */
static void end_commit(struct overlay *overlay)
{
	overlay->behind = overlay->page_error;
	for (struct list *link; (link = list_pop(&overlay->batch));) {
		struct task *task = task_at(link);
		int error = task->error ?: overlay->page_error;

		if (!error && task->request->op == STORE_FLUSH)
			list_append(&overlay->waiting, link);
		else
			finish(task, error);
	}
	overlay->committing = false;
	commit(overlay);
}

static void page_written(struct store_request *io, int error)
{
	struct overlay_page *page = container_of(io, struct overlay_page, io);
	struct overlay *overlay = page->writer;

	list_append(error ? &overlay->map->dirty : &overlay->unsynced, &page->link);
	overlay->page_error = overlay->page_error ?: error;
	if (!--overlay->pages_in_flight)
		end_commit(overlay);
}

static void write_pages(struct overlay *overlay)
{
	overlay->page_error = 0;
	for (struct list *link; (link = list_pop(&overlay->map->dirty));) {
		struct overlay_page *page = container_of(link, struct overlay_page, link);

		page->writer = overlay;
		page->iov = (struct iovec){ page->words, OVERLAY_PAGE_BYTES };
		page->io = (struct store_request){
			.op = STORE_WRITE,
			.offset_bytes = overlay_page_offset(page->number),
			.length_bytes = OVERLAY_PAGE_BYTES,
			.iov = &page->iov,
			.iov_count = 1,
			.done = page_written,
		};
		overlay->pages_in_flight++;
		overlay->file->submit(overlay->file, &page->io);
	}
	if (!overlay->pages_in_flight)
		end_commit(overlay);
}

static void judge_flush(struct overlay *overlay, struct task *task)
{
	if (overlay->flush_owed) {
		overlay->flush_owed = false;
		task->error = overlay->sync_error;
	} else if (!overlay->behind) {
		list_remove(&task->link);
		finish(task, 0);
	}
}

/* Any sync that failed since the change began may have dropped its data. */
static void judge_change(struct overlay *overlay, struct task *task)
{
	const struct store_request *request = task->request;

	if (task->sync_failures != overlay->sync_failures)
		task->error = overlay->sync_error;
	else
		task->error =
			overlay_map_own(overlay->map, request->offset_bytes, request->length_bytes);
}

static void synced(struct store_request *io, int error)
{
	struct overlay *overlay = container_of(io, struct overlay, sync);

	if (error) {
		overlay->sync_failures++;
		overlay->sync_error = error;
		overlay->behind = overlay->flush_owed = true;
		move_all(&overlay->map->dirty, &overlay->unsynced);
	}
	while (list_pop(&overlay->unsynced))
		;
	list_for_each(link, &overlay->batch) {
		if (task_at(link)->request->op == STORE_FLUSH)
			judge_flush(overlay, task_at(link));
		else
			judge_change(overlay, task_at(link));
	}
	write_pages(overlay);
}

static void commit(struct overlay *overlay)
{
	if (overlay->committing || list_empty(&overlay->waiting))
		return;
	overlay->committing = true;
	move_all(&overlay->batch, &overlay->waiting);
	overlay->sync = (struct store_request){ .op = STORE_FLUSH, .done = synced };
	overlay->file->submit(overlay->file, &overlay->sync);
}

static void await_commit(struct task *task)
{
	list_append(&task->overlay->waiting, &task->link);
	commit(task->overlay);
}

static bool owns(const struct overlay *overlay, const struct store_request *request)
{
	return overlay_map_all(overlay->map, request->offset_bytes, request->length_bytes, true);
}

static void changed(struct store_request *io, int error)
{
	struct task *task = container_of(io, struct task, io);

	if (error || (!task->overlay->behind && owns(task->overlay, task->request)))
		finish(task, error);
	else
		await_commit(task);
}

static void passed(struct store_request *io, int error)
{
	struct task *task = container_of(io, struct task, io);

	if (io->op == STORE_EXTENT && !error) {
		task->request->mapped = io->mapped;
		task->request->length_bytes = io->length_bytes;
	}
	finish(task, error);
}

static void pass(struct task *task, struct store *store, void (*done)(struct store_request *, int))
{
	const struct overlay *overlay = task->overlay;

	task->io.offset_bytes = task->request->offset_bytes;
	if (store == overlay->file)
		task->io.offset_bytes += overlay->map->layout.data_offset_bytes;
	task->io.done = done;
	store->submit(store, &task->io);
}

/* Of `both`. */
static uint64_t half_bytes(const struct store_request *request)
{
	return howmany(request->length_bytes, OVERLAY_PAGE_BYTES) * OVERLAY_PAGE_BYTES;
}

static void blend(const struct task *task)
{
	const struct store_request *request = task->request;
	uint64_t at = 0;

	for (unsigned i = 0; i < request->iov_count; i++) {
		const struct iovec *iov = &request->iov[i];

		for (uint64_t done = 0, run; done < iov->iov_len; done += run, at += run) {
			bool owned;

			run = iov->iov_len - done;
			owned = overlay_map_run(task->overlay->map, request->offset_bytes + at,
						&run);
			memcpy((char *)iov->iov_base + done,
			       task->both + at + (owned ? 0 : half_bytes(request)), run);
		}
	}
}

static void base_part_read(struct store_request *io, int error)
{
	struct task *task = container_of(io, struct task, io);

	if (!error)
		blend(task);
	finish(task, error);
}

static void aim(struct task *task, char *buffer, uint64_t length_bytes)
{
	task->iov = (struct iovec){ buffer, length_bytes };
	task->io.iov = &task->iov;
	task->io.iov_count = 1;
	task->io.length_bytes = length_bytes;
}

static void own_part_read(struct store_request *io, int error)
{
	struct task *task = container_of(io, struct task, io);
	const struct store_request *request = task->request;
	struct store *base = task->overlay->base;

	if (error) {
		finish(task, error);
		return;
	}
	aim(task, task->both + half_bytes(request),
	    MIN(request->length_bytes, base->size_bytes - request->offset_bytes));
	pass(task, base, base_part_read);
}

static bool inherits(const struct store *store, uint64_t offset_bytes, uint64_t length_bytes)
{
	return overlay_map_all(container_of(store, struct overlay, store)->map, offset_bytes,
			       length_bytes, false);
}

/*
 * Direct I/O may be unable to read single sectors, so a mixed range is read whole from both. That
 * is rare: the cache asks for inherited blocks elsewhere, and writes only whole ones.
 */
static bool start_read(struct task *task)
{
	const struct store_request *request = task->request;
	struct overlay *overlay = task->overlay;

	if (owns(overlay, request)) {
		pass(task, overlay->file, passed);
	} else if (inherits(&overlay->store, request->offset_bytes, request->length_bytes)) {
		pass(task, overlay->base, passed);
	} else {
		task->both = aligned_alloc(OVERLAY_PAGE_BYTES, 2 * half_bytes(request));
		if (!task->both)
			return false;
		aim(task, task->both, request->length_bytes);
		pass(task, overlay->file, own_part_read);
	}
	return true;
}

static void start_extent(struct task *task)
{
	struct overlay *overlay = task->overlay;
	struct store_request *io = &task->io;
	bool owned;

	if (io->offset_bytes < overlay->map->base_bytes)
		io->length_bytes = MIN(io->length_bytes, MAX_EXTENT_BYTES);
	owned = overlay_map_run(overlay->map, io->offset_bytes, &io->length_bytes);
	pass(task, owned ? overlay->file : overlay->base, passed);
}

/* False when out of memory. */
static bool start(struct overlay *overlay, struct task *task, struct store_request *request)
{
	*task = (struct task){
		.io = *request,
		.request = request,
		.overlay = overlay,
		.sync_failures = overlay->sync_failures,
	};
	if (request->op == STORE_READ)
		return start_read(task);
	if (request->op == STORE_EXTENT)
		start_extent(task);
	else if (request->op == STORE_FLUSH)
		await_commit(task);
	else
		pass(task, overlay->file, changed);
	return true;
}

static void nudged(struct store_request *io, int error)
{
	struct overlay *overlay = container_of(io, struct overlay, nudge);
	struct list refused;

	(void)error;
	list_init(&refused);
	move_all(&refused, &overlay->refused);
	for (struct list *link; (link = list_pop(&refused));) {
		struct store_request *request = container_of(link, struct store_request, scratch);

		request->done(request, -ENOMEM);
	}
}

/* No request may complete within submit, so a harmless query of the file carries the refusal. */
static void refuse(struct overlay *overlay, struct store_request *request)
{
	bool first = list_empty(&overlay->refused);

	list_append(&overlay->refused, &((struct refusal *)request->scratch)->link);
	if (!first)
		return;
	overlay->nudge = (struct store_request){
		.op = STORE_EXTENT,
		.length_bytes = OVERLAY_SECTOR_BYTES,
		.done = nudged,
	};
	overlay->file->submit(overlay->file, &overlay->nudge);
}

static void submit(struct store *store, struct store_request *request)
{
	struct overlay *overlay = container_of(store, struct overlay, store);
	struct task *task = pool_get(&overlay->pool, sizeof(*task));

	if (task && start(overlay, task, request))
		return;
	pool_put(&overlay->pool, task, sizeof(*task));
	refuse(overlay, request);
}

void overlay_init(struct overlay *overlay, struct store *file, struct store *base,
		  struct overlay_map *map)
{
	*overlay = (struct overlay){
		.store = { .size_bytes = file->size_bytes - map->layout.data_offset_bytes,
			   .submit = submit,
			   .inherits = inherits },
		.file = file,
		.base = base,
		.map = map,
		.pool.idle_limit_bytes = IDLE_POOL_BYTES,
	};
	list_init(&overlay->waiting);
	list_init(&overlay->batch);
	list_init(&overlay->unsynced);
	list_init(&overlay->refused);
}

void overlay_destroy(struct overlay *overlay)
{
	if (overlay->map)
		move_all(&overlay->map->dirty, &overlay->unsynced);
	pool_trim(&overlay->pool);
}
