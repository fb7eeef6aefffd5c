/*
 * The open base images: one locked, read-only store and one cache volume for each file and share
 * group, however many overlays lie on it. An int is 0 or a negative errno.
 */
#pragma once

#include "nicsim/nicsim.h"
#include "target/store/base_image.h"
#include "target/store/file.h"

struct base {
	struct list link;
	char *path;
	uintmax_t device, inode;
	uint16_t share_group;
	struct base_identity identity;
	struct file_store file;
	struct nic_volume *volume; /* NULL until base_attach() */
	bool claimed;
	struct list users; /* of struct base_user */

	/* For taking the digest in the background. */
	struct loop_timer timer;
	struct loop_job job;
	struct backing_progress progress;
	struct base_identity digested;
	int digest_error;
	bool digesting;
};

struct base_user {
	struct list link;
	/* The base's identity has gained its digest. */
	void (*digested)(struct base_user *user);
};

/* These three block, and do nothing the second time. `bases` is a list that owns its bases. */
/* Finds the base or opens it, without a lock. */
int base_get(struct list *bases, const char *path, uint16_t share_group, struct base **base);
/* Locks writers out; -EAGAIN if there is one. The identity may have changed by then. */
int base_claim(struct base *base);
/* Makes the store and the volume of a claimed base. */
int base_attach(struct base *base, struct loop *loop, struct nic *nic, uint32_t block_bytes);

/* Blocks for a read of the whole base, unless its digest is known. */
int base_need_digest(struct base *base);
/* Has the digest taken in the background, if it is not known. list_remove() the user to leave. */
void base_add_user(struct base *base, struct base_user *user);

/* Gives missing digests a last, short chance. Turn the loop while bases_busy(). */
void bases_drain(struct list *bases);
bool bases_busy(const struct list *bases);
/* After the cache, the loop and the users are gone. */
void bases_destroy(struct list *bases);
