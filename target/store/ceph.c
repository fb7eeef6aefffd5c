#include "target/store/ceph.h"

#include <dlfcn.h>
#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "target/log.h"
#include "target/store/folder.h"
#include "target/thread.h"

#define MODULE_NAME "deja-rbd.so"

const char *ceph_explain(int error)
{
	switch (-error) {
	case CEPH_BAD_PATH:
		return "it is not of the form rbd:POOL/IMAGE[@SNAPSHOT]";
	case CEPH_NO_MODULE:
		return "the module " MODULE_NAME
		       " cannot be loaded; install librbd1, or build deja with librbd-dev installed";
	case CEPH_NO_CONFIG:
		return "Ceph's config file cannot be read; name it with `config` in [ceph]";
	case CEPH_NO_CLUSTER:
		return "no Ceph monitor answers; check `mon host` in Ceph's config file";
	case CEPH_DENIED:
		return "Ceph denies access, or there is no key; check `user` and `keyring` in [ceph], and that user's capabilities";
	case CEPH_NO_POOL:
		return "Ceph has no such pool";
	case CEPH_NO_IMAGE:
		return "the pool has no such image or snapshot; make it with `rbd create` or `rbd snap create`";
	case CEPH_OVERRIDDEN:
		return "its image or pool overrides a setting for caching or fencing; remove that with `rbd config`";
	case CEPH_NO_LOCKING:
		return "it cannot be locked; run `rbd feature enable POOL/IMAGE exclusive-lock`";
	case CEPH_LOCKED:
		return "it is locked by a client that still answers, such as another gateway or QEMU; stop that first";
	default:
		return strerror(-error);
	}
}

/* It is never unloaded: Ceph's libraries leave threads and destructors behind. */
static const struct ceph_module *load(const char *path)
{
	void *library = dlopen(path, RTLD_NOW | RTLD_NODELETE);
	const struct ceph_module *module = library ? dlsym(library, "deja_rbd") : NULL;

	if (!module)
		log_line("%s", dlerror());
	else if (strcmp(module->version, DEJA_VERSION) != 0)
		log_line("%s belongs to deja %s", path, module->version);
	else
		return module;
	return NULL;
}

/* Beside the program in a build folder; in PREFIX/lib/deja once installed. */
static const struct ceph_module *find_module(void)
{
	static const char *const places[] = { ".", "../lib/deja" };
	char program[PATH_MAX] = "", folder[PATH_MAX], path[2 * PATH_MAX];

	if (readlink("/proc/self/exe", program, sizeof(program) - 1) < 0)
		return NULL;
	for (size_t i = 0; i < ARRAY_SIZE(places); i++) {
		snprintf(path, sizeof(path), "%s/%s/" MODULE_NAME, folder_of(program, folder),
			 places[i]);
		if (!access(path, F_OK))
			return load(path);
	}
	return NULL;
}

static void finished(struct ceph_io *io)
{
	struct ceph_image *image = io->image;

	pthread_mutex_lock(&image->mutex);
	if (list_empty(&image->ready))
		eventfd_write(image->event_fd, 1);
	list_append(&image->ready, &io->link);
	pthread_mutex_unlock(&image->mutex);
}

/* Only while requests are in flight, so that an idle image has nothing in the ring. */
static void watch(struct ceph_image *image)
{
	if (image->polling || !image->in_flight)
		return;
	image->polling = true;
	io_uring_prep_poll_add(loop_prepare(image->loop, &image->poll), image->event_fd, POLLIN);
}

static void deliver(struct loop_op *op, int result)
{
	struct ceph_image *image = container_of(op, struct ceph_image, poll);
	struct list batch, *link;
	eventfd_t count;

	(void)result;
	list_init(&batch);
	pthread_mutex_lock(&image->mutex);
	eventfd_read(image->event_fd, &count);
	for (; (link = list_pop(&image->ready)); image->in_flight--)
		list_append(&batch, link);
	pthread_mutex_unlock(&image->mutex);
	image->polling = false;
	watch(image);
	while ((link = list_pop(&batch))) {
		struct ceph_io *io = container_of(link, struct ceph_io, link);

		io->done(io, io->error);
	}
}

void ceph_submit(struct ceph_image *image, struct loop *loop, struct ceph_io *io)
{
	io->image = image;
	image->loop = loop;
	image->in_flight++;
	watch(image);
	image->module->submit(io);
}

enum ceph_standing ceph_standing(const struct ceph_image *image)
{
	return image->snapshot ? CEPH_HELD : image->module->standing(image->session);
}

struct opening {
	struct ceph_image *image;
	const struct rbd_path *path;
	int error;
};

static void *open_through_module(void *argument)
{
	struct opening *opening = argument;
	struct ceph_image *image = opening->image;

	image->module = find_module();
	opening->error =
		image->module ? image->module->open(image, opening->path) : -CEPH_NO_MODULE;
	return NULL;
}

/*
 * On a thread of its own, since Ceph starts up on more stack than a worker has. Ceph's threads
 * inherit the mask: one that took a SIGTERM would end the process undrained.
 */
static int connect_image(struct ceph_image *image, const struct rbd_path *path)
{
	struct opening opening = { image, path, 0 };
	pthread_t thread;
	int error = thread_start(&thread, CEPH_STACK_BYTES, open_through_module, &opening);

	if (!error)
		pthread_join(thread, NULL);
	return error ?: opening.error;
}

int ceph_open(const char *path, struct ceph_image **opened)
{
	struct ceph_image *image;
	struct rbd_path parts;
	int error;

	if (rbd_path_parse(path, &parts))
		return -CEPH_BAD_PATH;
	image = malloc(sizeof(*image));
	if (!image)
		return -ENOMEM;
	*image = (struct ceph_image){
		.snapshot = parts.snapshot,
		.finished = finished,
		.mutex = PTHREAD_MUTEX_INITIALIZER,
		.event_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK),
		.poll.done = deliver,
	};
	list_init(&image->ready);
	error = image->event_fd < 0 ? -errno : connect_image(image, &parts);
	if (error)
		ceph_close(image);
	else
		*opened = image;
	return error;
}

void ceph_close(struct ceph_image *image)
{
	if (image->session)
		image->module->close(image->session);
	if (image->event_fd >= 0)
		close(image->event_fd);
	free(image);
}
