/* Connecting to a cluster, and opening an image with the settings that the promises need. */
#include "target/rbd/session.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

enum { FSID_BYTES = 64, MAX_OPTIONS = 512 };

struct setting {
	const char *name, *value;
};

/* Ceph's config file may change these. */
static const struct setting presets[] = {
	{ "client_mount_timeout", "20" },
	{ "rados_mon_op_timeout", "60" },
};

/* And not these. */
static const struct setting musts[] = {
	{ "rbd_cache", "false" },
	{ "rbd_persistent_cache_mode", "disabled" },
	{ "rbd_non_blocking_aio", "true" },
	{ "rbd_blocklist_on_break_lock", "true" },
	/* librbd 16 cannot break a lock with any other value; lock.c sets the expiry. */
	{ "rbd_blocklist_expire_seconds", "0" },
	/* A write that had timed out could still land, on top of a later one. */
	{ "rados_osd_op_timeout", "0" },
};

static int apply(rados_t cluster, const struct setting *settings, size_t count)
{
	int error = 0;

	for (size_t i = 0; i < count && !error; i++)
		error = rados_conf_set(cluster, settings[i].name, settings[i].value);
	return error;
}

static int configure(rados_t cluster, const struct rbd_path *path)
{
	int error = apply(cluster, presets, ARRAY_SIZE(presets));

	if (!error && rados_conf_read_file(cluster, path->config))
		return -CEPH_NO_CONFIG;
	if (!error && path->keyring)
		error = rados_conf_set(cluster, "keyring", path->keyring);
	return error ?: apply(cluster, musts, ARRAY_SIZE(musts));
}

static bool is_denial(int error)
{
	return error == -EPERM || error == -EACCES;
}

static int join_pool(struct ceph_session *session, const struct rbd_path *path)
{
	int error =
		rados_create(&session->cluster, path->user) ?: configure(session->cluster, path);

	if (error)
		return error;
	error = rados_connect(session->cluster);
	if (error)
		return is_denial(error) || error == -ENOENT || error == -EOPNOTSUPP
			       ? -CEPH_DENIED
			       : -CEPH_NO_CLUSTER;
	error = rados_ioctx_create(session->cluster, path->pool, &session->pool);
	return error == -ENOENT ? -CEPH_NO_POOL : error;
}

/* A read-only open would not hear that its snapshot was removed, and go on to read zeros. */
static int open_image(struct ceph_session *session, const struct rbd_path *path)
{
	rbd_image_t image;
	int error = rbd_open(session->pool, path->image, &image, path->snapshot);

	if (!error)
		session->image = image;
	return error == -ENOENT ? -CEPH_NO_IMAGE : is_denial(error) ? -CEPH_DENIED : error;
}

/* What `rbd config` sets for a pool or an image wins over what a client sets. */
static int check_overrides(struct ceph_session *session)
{
	rbd_config_option_t options[MAX_OPTIONS];
	int count = MAX_OPTIONS, error = rbd_config_image_list(session->image, options, &count);

	if (error)
		return error;
	for (int i = 0; i < count; i++)
		for (size_t j = 0; j < ARRAY_SIZE(musts); j++)
			if (options[i].source != RBD_CONFIG_SOURCE_CONFIG &&
			    !strcmp(options[i].name, musts[j].name) &&
			    strcmp(options[i].value, musts[j].value) != 0)
				error = -CEPH_OVERRIDDEN;
	rbd_config_image_list_cleanup(options, count);
	return error;
}

/* Serial numbers derive from this text, so it must never change. */
static int identify(struct ceph_image *image, const struct rbd_path *path)
{
	struct ceph_session *session = image->session;
	char fsid[FSID_BYTES], text[2 * (FSID_BYTES + IMAGE_ID_BYTES)];
	int error = rbd_get_id(session->image, session->image_id, IMAGE_ID_BYTES);
	XXH128_hash_t hash;

	session->snapshot_id = UINT64_MAX;
	if (!error && path->snapshot)
		error = rbd_snap_get_id(session->image, path->snapshot, &session->snapshot_id);
	if (!error)
		error = rados_cluster_fsid(session->cluster, fsid, sizeof(fsid));
	if (error < 0)
		return error;
	snprintf(text, sizeof(text), "%s/%" PRId64 "/%s@%" PRIu64, fsid,
		 rados_ioctx_get_id(session->pool), session->image_id, session->snapshot_id);
	hash = XXH3_128bits(text, strlen(text));
	image->identity[0] = hash.high64;
	image->identity[1] = hash.low64;
	return 0;
}

/* librbd itself lets the first read after a removal through, with bytes that may be wrong. */
static void header_changed(void *argument)
{
	struct ceph_session *session = argument;
	rbd_snap_namespace_type_t type;

	if (rbd_snap_get_namespace_type(session->image, session->snapshot_id, &type) == -ENOENT)
		session->snapshot_removed = true;
}

static int open_session(struct ceph_image *image, const struct rbd_path *path)
{
	struct ceph_session *session = image->session = calloc(1, sizeof(*session));
	int error = session ? join_pool(session, path) ?: open_image(session, path) : -ENOMEM;

	error = error ?: identify(image, path);
	if (error || !path->snapshot)
		return error ?: check_overrides(session);
	error = rbd_update_watch(session->image, &session->update_watch, header_changed, session);
	session->watching = !error;
	return error;
}

/* Closing the image gives up the lock. */
static void close_session(struct ceph_session *session)
{
	lease_end(session);
	if (session->watching)
		rbd_update_unwatch(session->image, session->update_watch);
	if (session->image)
		rbd_close(session->image);
	if (session->pool)
		rados_ioctx_destroy(session->pool);
	if (session->cluster)
		rados_shutdown(session->cluster);
	free(session);
}

static int measure(struct ceph_session *session, uint64_t *size_bytes)
{
	return rbd_get_size(session->image, size_bytes);
}

__attribute__((visibility("default"))) const struct ceph_module deja_rbd = {
	.version = DEJA_VERSION,
	.open = open_session,
	.close = close_session,
	.measure = measure,
	.read = io_read,
	.lock = lease_begin,
	.outwait = lease_outwait,
	.standing = lease_standing,
	.submit = io_submit,
};
