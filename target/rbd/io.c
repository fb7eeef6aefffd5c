/* A store's requests as librbd's calls. With its cache off, what completes is on the OSDs. */
#include <errno.h>

#include "target/rbd/session.h"

static void finish(struct ceph_io *io, int error)
{
	/* Ceph's word for a client that it has fenced. */
	if (error == -ESHUTDOWN)
		io->image->session->lost = true;
	io->error = error;
	io->image->finished(io);
}

static void completed(rbd_completion_t completion, void *argument)
{
	struct ceph_io *io = argument;
	const struct store_request *request = io->request;
	ssize_t result = rbd_aio_get_return_value(completion);

	rbd_aio_release(completion);
	if (result >= 0 && request->op == STORE_READ && (uint64_t)result != request->length_bytes)
		result = -ENODATA;
	if (io->image->session->snapshot_removed)
		result = -ENOENT;
	finish(io, result < 0 ? (int)result : 0);
}

static int start(rbd_image_t image, const struct store_request *request,
		 rbd_completion_t completion)
{
	int count = (int)request->iov_count;

	switch (request->op) {
	case STORE_READ:
		return rbd_aio_readv(image, request->iov, count, request->offset_bytes, completion);
	case STORE_WRITE:
		return rbd_aio_writev(image, request->iov, count, request->offset_bytes,
				      completion);
	case STORE_DISCARD:
		/* rbd_aio_discard() would skip the ends of a range. */
		return rbd_aio_write_zeroes(image, request->offset_bytes, request->length_bytes,
					    completion, 0, 0);
	default:
		return rbd_aio_flush(image, completion);
	}
}

void io_submit(struct ceph_io *io)
{
	struct ceph_session *session = io->image->session;
	rbd_completion_t completion;
	int error;

	if (!io->image->snapshot && lease_standing(session) == CEPH_LOST) {
		finish(io, -ESHUTDOWN);
		return;
	}
	/* librbd has no asynchronous way to ask, and "mapped" is never wrong. */
	if (io->request->op == STORE_EXTENT) {
		io->request->mapped = true;
		finish(io, 0);
		return;
	}
	error = rbd_aio_create_completion(io, completed, &completion);
	if (!error && (error = start(session->image, io->request, completion)))
		rbd_aio_release(completion);
	if (error)
		finish(io, error);
}

int io_read(struct ceph_session *session, void *data, uint64_t offset_bytes, size_t bytes)
{
	ssize_t result = rbd_read(session->image, offset_bytes, bytes, data);

	if (session->snapshot_removed)
		return -ENOENT;
	return result < 0 ? (int)result : (size_t)result == bytes ? 0 : -ENODATA;
}
