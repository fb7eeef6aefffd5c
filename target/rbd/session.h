/*
 * Inside the module. Each image has a connection of its own, since Ceph fences a whole connection.
 * target/store/ceph.h says what the calls promise.
 */
#pragma once

#include <rbd/librbd.h>
#include <semaphore.h>

#include "target/store/ceph.h"

enum { IMAGE_ID_BYTES = 128, ADDRESS_BYTES = 256 };

struct ceph_session {
	rados_t cluster;
	rados_ioctx_t pool;
	rbd_image_t image;
	char image_id[IMAGE_ID_BYTES];
	uint64_t snapshot_id, update_watch;
	bool watching;
	_Atomic bool snapshot_removed;

	/* lease.c's own. */
	char address[ADDRESS_BYTES]; /* ours, as the lock names it */
	uint64_t locked_ms, size_bytes;
	_Atomic uint64_t proved_ms; /* when the last proof that succeeded was sent */
	_Atomic bool lost;
	bool renewing;
	pthread_t renewer;
	sem_t stop;
};

/* lock.c */
/* The address of the lock's holder; -ENOENT if there is none. It asks the OSD each time. */
int lock_find_holder(struct ceph_session *session, char address[ADDRESS_BYTES]);
int lock_take(struct ceph_session *session);

/* lease.c */
int lease_begin(struct ceph_session *session);
void lease_outwait(struct ceph_session *session);
enum ceph_standing lease_standing(struct ceph_session *session);
/* Takes a session that has no lease, too. */
void lease_end(struct ceph_session *session);

/* io.c */
void io_submit(struct ceph_io *io);
int io_read(struct ceph_session *session, void *data, uint64_t offset_bytes, size_t bytes);
