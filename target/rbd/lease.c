/*
 * Cache hits and silent writes never reach Ceph, so its fencing cannot stop them. A gateway
 * therefore serves only within LEASE_MS of sending a question whose answer named it as the lock's
 * holder, and whoever takes the lock waits longer than that. All gateways must agree on LEASE_MS.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "target/rbd/session.h"
#include "target/thread.h"

enum {
	LEASE_MS = 5000,
	RENEW_SECONDS = 1,
	DRIFT_MS = LEASE_MS / 10,
	/*
	 * Ceph's own tools fence for an hour. After that, librbd could win back a lock that others
	 * have held meanwhile, and say nothing.
	 */
	GIVE_UP_MS = 30 * 60 * 1000,
	NAP_US = 20000,
};

/* This clock runs while the process is stopped, and while the machine is suspended. */
static uint64_t now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_BOOTTIME, &now);
	return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

enum ceph_standing lease_standing(struct ceph_session *session)
{
	uint64_t proved_ms = session->proved_ms, age_ms = now_ms() - proved_ms;

	if (session->renewing && age_ms > GIVE_UP_MS)
		session->lost = true;
	if (session->lost)
		return CEPH_LOST;
	return session->renewing && age_ms < LEASE_MS ? CEPH_HELD : CEPH_UNSURE;
}

/* librbd cuts a write short at the image's end, so an image that has shrunk is given up too. */
static void renew(struct ceph_session *session)
{
	uint64_t sent_ms = now_ms(), size_bytes = 0;
	char holder[ADDRESS_BYTES];
	int error = lock_find_holder(session, holder) ?: rbd_get_size(session->image, &size_bytes);

	if (error == -ENOENT || error == -ESHUTDOWN ||
	    (!error && (strcmp(holder, session->address) != 0 || size_bytes < session->size_bytes)))
		session->lost = true;
	if (error || lease_standing(session) == CEPH_LOST)
		return;
	session->size_bytes = size_bytes;
	session->proved_ms = sent_ms;
}

static bool rest(struct ceph_session *session)
{
	struct timespec until;

	clock_gettime(CLOCK_MONOTONIC, &until);
	until.tv_sec += RENEW_SECONDS;
	return sem_clockwait(&session->stop, CLOCK_MONOTONIC, &until) != 0;
}

static void *keep_renewing(void *argument)
{
	struct ceph_session *session = argument;

	while (!session->lost && rest(session))
		renew(session);
	return NULL;
}

static int start_renewer(struct ceph_session *session)
{
	int error;

	sem_init(&session->stop, 0, 0);
	session->renewing = true;
	error = thread_start(&session->renewer, CEPH_STACK_BYTES, keep_renewing, session);
	if (error)
		session->renewing = false;
	return error;
}

/* The holder's name could be a successor's already. Its nonce tells, being ours or not. */
static int learn_address(struct ceph_session *session)
{
	char *own = NULL;
	int error = lock_find_holder(session, session->address)
			    ?: rados_getaddrs(session->cluster, &own);

	if (!error && !strstr(own, session->address))
		error = -CEPH_LOCKED;
	free(own);
	return error == -ENOENT || error == -ESHUTDOWN ? -CEPH_LOCKED : error;
}

int lease_begin(struct ceph_session *session)
{
	int error = lock_take(session);

	session->proved_ms = session->locked_ms = now_ms();
	return error ?: learn_address(session) ?: start_renewer(session);
}

/* Even a lock that was free may have been broken a moment ago, by a third party. */
void lease_outwait(struct ceph_session *session)
{
	while (session->renewing && now_ms() < session->locked_ms + LEASE_MS + DRIFT_MS)
		usleep(NAP_US);
}

void lease_end(struct ceph_session *session)
{
	if (!session->renewing)
		return;
	sem_post(&session->stop);
	pthread_join(session->renewer, NULL);
}
