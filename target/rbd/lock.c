/* Taking RBD's exclusive lock: never from a holder that answers, and by force from one that does
 * not. */
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "target/rbd/session.h"

enum { ANSWER_MS = 3000, MAX_WATCHERS = 256 };

int lock_find_holder(struct ceph_session *session, char address[ADDRESS_BYTES])
{
	rbd_lock_mode_t mode;
	size_t count = 1;
	char *holder;
	int error = rbd_lock_get_owners(session->image, &mode, &holder, &count);

	if (error || !count)
		return error ?: -ENOENT;
	snprintf(address, ADDRESS_BYTES, "%s", holder);
	rbd_lock_get_owners_cleanup(&holder, count);
	return 0;
}

/* Leaves `client` alone if nobody at that address has the image open. */
static int find_client(struct ceph_session *session, const char *address, int64_t *client)
{
	rbd_image_watcher_t watchers[MAX_WATCHERS];
	size_t count = ARRAY_SIZE(watchers);
	int error = rbd_watchers_list(session->image, watchers, &count);

	if (error < 0)
		return error;
	for (size_t i = 0; i < count; i++)
		if (!strcmp(watchers[i].addr, address))
			*client = watchers[i].id;
	rbd_watchers_list_cleanup(watchers, count);
	return 0;
}

/* An empty notification only makes those who have the image open read its header again. */
static int check_silent(struct ceph_session *session, int64_t client)
{
	char header[sizeof("rbd_header.") + IMAGE_ID_BYTES], *reply = NULL;
	size_t reply_bytes = 0, answer_count, timeout_count;
	struct notify_timeout_t *timeouts;
	struct notify_ack_t *answers;
	int error;

	snprintf(header, sizeof(header), "rbd_header.%s", session->image_id);
	error = rados_notify2(session->pool, header, "", 0, ANSWER_MS, &reply, &reply_bytes);
	if (!error || error == -ETIMEDOUT)
		error = rados_decode_notify_response(reply, reply_bytes, &answers, &answer_count,
						     &timeouts, &timeout_count);
	rados_buffer_free(reply);
	if (error)
		return error;
	for (size_t i = 0; i < answer_count; i++)
		if (answers[i].notifier_id == (uint64_t)client)
			error = -CEPH_LOCKED;
	rados_free_notify_response(answers, answer_count, timeouts);
	return error;
}

/*
 * For five years, since a frozen gateway's writes must be refused however late it wakes. Breaking
 * the lock would do it for an hour, and the first entry for an address is the one that stays.
 */
static int blocklist(struct ceph_session *session, const char *address)
{
	char text[2 * ADDRESS_BYTES];
	const char *command = text;

	snprintf(
		text, sizeof(text),
		"{\"prefix\": \"osd blocklist\", \"blocklistop\": \"add\", \"addr\": \"%s\", \"expire\": 157680000.0}",
		address);
	return rados_mon_command(session->cluster, &command, 1, "", 0, NULL, NULL, NULL, NULL);
}

static int fence_holder(struct ceph_session *session)
{
	char holder[ADDRESS_BYTES];
	int64_t client = -1;
	int error = lock_find_holder(session, holder) ?: find_client(session, holder, &client);

	if (!error && client >= 0)
		error = check_silent(session, client);
	error = error ?: blocklist(session, holder) ?: rbd_lock_break(session->image, RBD_LOCK_MODE_EXCLUSIVE, holder);
	return error == -ENOENT ? 0 : error;
}

/* A lock that was asked for by this call is not handed over when another client wants it. */
int lock_take(struct ceph_session *session)
{
	uint64_t features;
	int error = rbd_get_features(session->image, &features);

	if (!error && !(features & RBD_FEATURE_EXCLUSIVE_LOCK))
		return -CEPH_NO_LOCKING;
	error = error	 ?: fence_holder(session)
			 ?: rbd_lock_acquire(session->image, RBD_LOCK_MODE_EXCLUSIVE);
	if (error == -EROFS || error == -EBUSY || error == -EAGAIN)
		return -CEPH_LOCKED;
	return error == -EPERM || error == -EACCES ? -CEPH_DENIED : error;
}
