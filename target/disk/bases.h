/*
 * The open base images: one locked, read-only store and one cache volume for each file and share
 * group, however many overlays lie on it. An int is 0 or a negative errno.
 */
#pragma once

#include "nicsim/nicsim.h"
#include "target/disk/placement.h"
#include "target/disk/remembered.h"
#include "target/store/base_image.h"
#include "target/store/file.h"

struct base {
	struct list link;
	char *path;
	uintmax_t device, inode;
	uint16_t share_group;
	struct base_identity identity;
	struct file_store file;
	struct remembered remembered;
	struct placement placement;
	struct nic_volume *volume; /* NULL until base_attach() */
	bool claimed, prepared;
	_Atomic unsigned references;
	struct list users; /* of struct base_user */

	/* For taking the digest in the background. */
	struct loop_timer timer;
	struct loop_job job;
	struct backing_progress progress;
	struct base_identity digested;
	int digest_error;
	bool digesting, digest_waits, held;

	/* For bases_prune(). */
	enum { BASE_OPEN, BASE_WAITING, BASE_FORGOTTEN } stage;
	struct nic_request forget;
	struct nic_ledger ledger;
};

struct base_user {
	struct list link;
	/* The base's identity has gained its digest. */
	void (*digested)(struct base_user *user);
};

/* These three block, and do nothing the second time. `bases` is a list that owns its bases. */
/* Finds the base or opens it, without a lock. base_put() it afterwards. */
int base_get(struct list *bases, const char *path, uint16_t share_group, struct base **base);
/* Locks writers out; -EAGAIN if there is one. The identity may have changed by then. */
int base_claim(struct base *base);
/* Makes a claimed base durable, and turns on O_DIRECT. */
void base_prepare(struct base *base, uint32_t block_bytes);

void base_put(struct base *base);
/* Makes the store and the volume of a prepared base, unless it has them. */
int base_attach(struct base *base, struct loop *loop, struct nic *nic);

/* Blocks for a read of the whole base, unless its digest is known. */
int base_need_digest(struct base *base);
/* Has the digest taken in the background, if it is not known. list_remove() the user to leave. */
void base_add_user(struct base *base, struct base_user *user);

/* While they are held, the loop leaves their identities alone, so that a worker may use them. */
void bases_hold(struct list *bases, bool held);
/* Moves those that nobody has got to `leaving`, and closes them. Call until that is empty. */
void bases_prune(struct list *bases, struct list *leaving, struct loop *loop);

/* Gives missing digests a last, short chance. Turn the loop while bases_busy(). */
void bases_drain(struct list *bases);
bool bases_busy(const struct list *bases);
/* After the cache, the loop and the users are gone. */
void bases_destroy(struct list *bases);
