/* One version of an image, for as long as anything uses it. The first user that needs it opens it.
 */
#pragma once

#include <pthread.h>

#include "target/disk/bases.h"
#include "target/lab/format.h"
#include "target/lab/lab.h"

struct version {
	struct list link; /* it leaves once it has closed */
	const struct lab_layers *layers;
	char *path;
	unsigned users;
	bool attached; /* the base has a volume, and the loop may look at it */

	/* Worker threads share these, under the lock. Once `base` is set, it stays. */
	pthread_mutex_t lock;
	struct list bases; /* holds only `base` */
	struct base *base;
	struct base_identity identity;

	struct list leaving; /* holds it while it closes */
	struct loop_timer timer;
};

/* Adds a user. NULL when out of memory. */
struct version *version_get(struct list *versions, const struct lab_layers *layers,
			    const char *path);
/* Takes NULL. The last user's leaving closes it, in the background. */
void version_put(struct version *version);
/* After the cache and the loop are gone. */
void version_destroy(struct version *version);

/* These two block, and return NULL or the cause of their failure. */
const char *version_open(struct version *version, struct base_identity *identity);
/* Whether an overlay was made on these bytes. It may read them all, and so learn their digest. */
const char *version_match(struct version *version, const struct base_identity *recorded,
			  struct base_identity *identity, struct backing_progress *progress);

/* Gives an open version its volume, and what either call above has learnt. It may lack memory. */
bool version_attach(struct version *version, const struct base_identity *identity);
