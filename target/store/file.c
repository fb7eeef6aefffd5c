#include "target/store/file.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <string.h>

#include "target/store/ceph.h"

enum {
	STALL_MS = 5000,
	MAX_JOBS = 4, /* each takes a worker thread, for as long as the store stalls */
};

/* Lives in a request's scratch space. */
struct __attribute__((may_alias)) transfer {
	struct file_store *file;
	union {
		struct loop_op op;
		struct loop_job job;
		struct ceph_io ceph;
	};
	struct iovec *iov; /* what is left */
	unsigned iov_count;
	int error; /* of a job */
	uint64_t done_bytes;
};

_Static_assert(sizeof(struct transfer) <= sizeof(((struct store_request *)0)->scratch),
	       "a transfer fits in its request");

static const char *const op_names[] = {
	[STORE_READ] = "read",	     [STORE_WRITE] = "write",	      [STORE_FLUSH] = "flush",
	[STORE_DISCARD] = "discard", [STORE_EXTENT] = "extent query",
};

static struct store_request *request_of(struct transfer *transfer)
{
	return container_of(transfer, struct store_request, scratch);
}

static const char *explain(int error)
{
	return error == -ENODATA     ? "it has become shorter than the LUN"
	       : error == -ESHUTDOWN ? "this gateway has been fenced"
	       : error == -ETXTBSY
		       ? "this base was changed while in use; stop dejad, and put the old one back"
		       : strerror(-error);
}

static void log_change(struct file_store *file, const struct store_request *request, int error)
{
	const char *name = op_names[request->op];
	const char *cause = explain(error);

	if (!error)
		log_limited(&file->log_limit, "%s: a %s succeeded again", file->path, name);
	else if (request->op == STORE_FLUSH)
		log_limited(&file->log_limit, "%s: flush failed: %s", file->path, cause);
	else
		log_limited(&file->log_limit, "%s: %s at byte %" PRIu64 " failed: %s", file->path,
			    name, request->offset_bytes, cause);
}

/*
 * It asks no file server, so it does not block. Once a turn is enough: the completions of a turn
 * were all there when it began.
 */
static void look(struct file_store *file)
{
	struct statx status;

	if (file->backing.ceph || file->looked_ns == loop_now_ns(file->loop))
		return;
	file->looked_ns = loop_now_ns(file->loop);
	if (statx(file->backing.fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC,
		  STATX_SIZE | (file->frozen ? STATX_MTIME : 0), &status))
		return;
	file->mtime = status.stx_mtime;
	file->cut_short = !file->backing.device && status.stx_size < file->backing.size_bytes;
}

/* A write sets the mtime before it changes a byte, so a look after the read is enough. */
static bool has_thawed(struct file_store *file)
{
	look(file);
	return file->faults[STORE_READ] == -ETXTBSY ||
	       file->mtime.tv_sec != file->frozen_mtime.tv_sec ||
	       file->mtime.tv_nsec != file->frozen_mtime.tv_nsec;
}

/*
 * A write past the end would lengthen the file again, and what was cut off would read as zeros. So
 * none begins, and since one may have been on its way, nothing that ends is trusted either.
 */
static bool is_cut_short(struct file_store *file)
{
	look(file);
	return file->cut_short;
}

static void look_for_stall(struct loop_timer *timer)
{
	struct file_store *file = container_of(timer, struct file_store, watch);

	if (!file->in_flight)
		return;
	if (!file->answered && !file->stalled)
		log_limited(&file->log_limit, "%s has not answered for %d s; its commands wait",
			    file->path, STALL_MS / 1000);
	file->stalled = !file->answered;
	file->answered = false;
	loop_timer_start(file->loop, timer, STALL_MS);
}

static void note_answer(struct file_store *file)
{
	if (file->stalled)
		log_limited(&file->log_limit, "%s answers again", file->path);
	file->stalled = false;
	file->answered = true;
	file->in_flight--;
}

/* A short file is one fault, whichever operations meet it. */
static bool is_news(const struct file_store *file, enum store_op op, int error)
{
	for (size_t other = 0; error == -ENODATA && other < ARRAY_SIZE(file->faults); other++)
		if (file->faults[other] == error)
			return false;
	return error != file->faults[op];
}

static void finish(struct transfer *transfer, int error)
{
	struct store_request *request = request_of(transfer);
	struct file_store *file = transfer->file;

	note_answer(file);
	if (!error && is_cut_short(file))
		error = -ENODATA;
	if (file->frozen && has_thawed(file))
		error = -ETXTBSY;
	if (is_news(file, request->op, error))
		log_change(file, request, error);
	file->faults[request->op] = error;
	request->done(request, error == -ENODATA || error == -ETXTBSY ? -EIO : error);
}

/*
 * io_uring tries a transfer on our own thread first if the file can be polled, as on FUSE, even
 * where it cannot be told not to wait. The probe is for a byte past the end, so it moves no data.
 */
static bool may_block(struct file_store *file)
{
	char byte;

	if (!file->probed)
		file->may_block = preadv2(file->backing.fd, &(struct iovec){ &byte, 1 }, 1,
					  INT64_MAX - 1, RWF_NOWAIT) < 0 &&
				  errno == EOPNOTSUPP;
	file->probed = true;
	return file->may_block;
}

static void start(struct transfer *transfer)
{
	const struct store_request *request = request_of(transfer);
	struct io_uring_sqe *sqe = loop_prepare(transfer->file->loop, &transfer->op);
	uint64_t offset_bytes = request->offset_bytes + transfer->done_bytes;
	unsigned count = MIN(transfer->iov_count, IOV_MAX);
	int fd = transfer->file->backing.fd;

	if (request->op == STORE_FLUSH)
		io_uring_prep_fsync(sqe, fd, IORING_FSYNC_DATASYNC);
	else if (request->op == STORE_READ)
		io_uring_prep_readv(sqe, fd, transfer->iov, count, offset_bytes);
	else
		io_uring_prep_writev(sqe, fd, transfer->iov, count, offset_bytes);
	if (may_block(transfer->file))
		sqe->flags |= IOSQE_ASYNC;
}

static void advance(struct transfer *transfer, size_t bytes)
{
	transfer->done_bytes += bytes;
	for (; bytes >= transfer->iov->iov_len; transfer->iov++, transfer->iov_count--)
		bytes -= transfer->iov->iov_len;
	transfer->iov->iov_base = (char *)transfer->iov->iov_base + bytes;
	transfer->iov->iov_len -= bytes;
}

/* A short transfer goes on from where it stopped; if a fault stopped it, the next one names it. */
static void transferred(struct loop_op *op, int result)
{
	struct transfer *transfer = container_of(op, struct transfer, op);
	const struct store_request *request = request_of(transfer);

	if (result == -EINTR) {
		start(transfer);
	} else if (result < 0 || request->op == STORE_FLUSH) {
		finish(transfer, result);
	} else if (transfer->done_bytes + (unsigned)result >= request->length_bytes) {
		finish(transfer, 0);
	} else if (!result || (unsigned)result % transfer->file->backing.align_bytes) {
		finish(transfer, request->op == STORE_READ ? -ENODATA : -EIO);
	} else {
		advance(transfer, (unsigned)result);
		start(transfer);
	}
}

static void refused(struct loop_op *op, int result)
{
	(void)result;
	finish(container_of(op, struct transfer, op), -ENODATA);
}

static void work(struct loop_job *job)
{
	struct transfer *transfer = container_of(job, struct transfer, job);
	struct store_request *request = request_of(transfer);
	const struct backing *backing = &transfer->file->backing;

	if (request->op == STORE_DISCARD)
		transfer->error =
			backing_discard(backing, request->offset_bytes, request->length_bytes);
	else
		transfer->error = backing_extent(backing, request->offset_bytes,
						 &request->length_bytes, &request->mapped);
}

static void start_jobs(struct file_store *file)
{
	for (; file->jobs < MAX_JOBS && !list_empty(&file->waiting_jobs); file->jobs++)
		loop_offload(file->loop,
			     container_of(list_pop(&file->waiting_jobs), struct loop_job, link));
}

static void worked(struct loop_job *job)
{
	struct transfer *transfer = container_of(job, struct transfer, job);

	transfer->file->jobs--;
	start_jobs(transfer->file);
	finish(transfer, transfer->error);
}

static void answered(struct ceph_io *io, int error)
{
	finish(container_of(io, struct transfer, ceph), error);
}

static void submit(struct store *store, struct store_request *request)
{
	struct transfer *transfer = (struct transfer *)request->scratch;
	struct file_store *file = container_of(store, struct file_store, store);

	file->in_flight++;
	if (list_empty(&file->watch.link)) {
		file->answered = false;
		loop_timer_start(file->loop, &file->watch, STALL_MS);
	}
	*transfer = (struct transfer){
		.file = file,
		.iov = request->iov,
		.iov_count = request->iov_count,
	};
	if (file->backing.ceph) {
		transfer->ceph = (struct ceph_io){ .request = request, .done = answered };
		ceph_submit(file->backing.ceph, file->loop, &transfer->ceph);
	} else if (request->op == STORE_DISCARD || request->op == STORE_EXTENT) {
		transfer->job = (struct loop_job){ .work = work, .done = worked };
		list_append(&file->waiting_jobs, &transfer->job.link);
		start_jobs(file);
	} else if (request->op == STORE_WRITE && is_cut_short(file)) {
		transfer->op.done = refused;
		io_uring_prep_nop(loop_prepare(file->loop, &transfer->op));
	} else {
		transfer->op.done = transferred;
		start(transfer);
		loop_hurry(file->loop);
	}
}

void file_store_init(struct file_store *file, struct loop *loop, const char *path,
		     uint64_t size_bytes)
{
	*file = (struct file_store){
		.store = { .size_bytes = size_bytes, .submit = submit },
		.backing = file->backing,
		.loop = loop,
		.path = path,
		.watch.fire = look_for_stall,
	};
	list_init(&file->watch.link);
	list_init(&file->waiting_jobs);
}

void file_store_freeze(struct file_store *file)
{
	file->frozen = !file->backing.device;
	file->looked_ns = 0;
	look(file);
	file->frozen_mtime = file->mtime;
}

const char *file_store_fault(const struct file_store *file)
{
	if (file->trouble)
		return file->trouble;
	for (size_t op = 0; op < ARRAY_SIZE(file->faults); op++)
		if (file->faults[op])
			return explain(file->faults[op]);
	return file->stalled ? "it does not answer" : NULL;
}

void file_store_stop(struct file_store *file)
{
	if (file->watch.fire)
		loop_timer_stop(&file->watch);
}
