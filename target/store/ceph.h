/*
 * An open Ceph RBD image. All that calls librbd is in a module, target/rbd/, which the first open
 * loads. An int is 0, a negative errno, or a negative ceph_error.
 */
#pragma once

#include <pthread.h>

#include "cache/store.h"
#include "conf/rbd_path.h"
#include "target/loop.h"

enum { CEPH_STACK_BYTES = 8 << 20 };

/* Past every errno. */
enum ceph_error {
	CEPH_BAD_PATH = 4096,
	CEPH_NO_MODULE,
	CEPH_NO_CONFIG,
	CEPH_NO_CLUSTER,
	CEPH_DENIED,
	CEPH_NO_POOL,
	CEPH_NO_IMAGE,
	CEPH_OVERRIDDEN,
	CEPH_NO_LOCKING,
	CEPH_LOCKED,
};

enum ceph_standing {
	CEPH_HELD,   /* nobody else can have written to it; a snapshot always is */
	CEPH_UNSURE, /* the lease has run out, and may yet be renewed */
	CEPH_LOST,   /* for good */
};

/* It must stay in place until `done` has run, on the loop. */
struct ceph_io {
	struct ceph_image *image;
	struct store_request *request;
	void (*done)(struct ceph_io *io, int error);
	struct list link;
	int error;
};

struct ceph_image {
	const struct ceph_module *module;
	struct ceph_session *session; /* the module's */
	/* Of the cluster, pool, image and snapshot, not of their names: the same on every host. */
	uint64_t identity[2];
	bool snapshot;

	/* For the module to call, on any thread, with `error` set. */
	void (*finished)(struct ceph_io *io);
	pthread_mutex_t mutex;
	struct list ready; /* under the mutex */
	int event_fd;
	struct loop *loop;
	struct loop_op poll;
	unsigned in_flight;
	bool polling;
};

/* What the module exports as `deja_rbd`. Each call blocks, except for the last two. */
struct ceph_module {
	const char *version;
	/* Sets `session`, which needs closing even after a failure, and `identity`. */
	int (*open)(struct ceph_image *image, const struct rbd_path *path);
	void (*close)(struct ceph_session *session);
	int (*measure)(struct ceph_session *session, uint64_t *size_bytes);
	int (*read)(struct ceph_session *session, void *data, uint64_t offset_bytes, size_t bytes);
	/* Takes the exclusive lock, and keeps the lease renewed. It fences a holder that is silent.
	 */
	int (*lock)(struct ceph_session *session);
	/* Waits until the lease of any earlier holder has run out. Serve nothing before. */
	void (*outwait)(struct ceph_session *session);
	enum ceph_standing (*standing)(struct ceph_session *session);
	void (*submit)(struct ceph_io *io);
};

/* These two block. The image must have no request in flight when it is closed. */
int ceph_open(const char *path, struct ceph_image **opened);
void ceph_close(struct ceph_image *image);

/* Does `io->request` as a store would, but reports to `io->done`. */
void ceph_submit(struct ceph_image *image, struct loop *loop, struct ceph_io *io);
enum ceph_standing ceph_standing(const struct ceph_image *image);
/* As strerror(-error), and knows each ceph_error too. */
const char *ceph_explain(int error);
