/* Telling whether a base is the one that an overlay was made on. Every call here blocks. */
#pragma once

#include "target/store/backing.h"
#include "target/store/overlay_format.h"

/* NULL, or why the image cannot be a base. */
const char *base_obstacle(const struct backing *base);
/* What an error from opening, locking or reading a base says about it. */
const char *base_explain(int error);

/* Sets the size and the stamp. It keeps a digest only if they are as before. */
int base_identify(const struct backing *base, struct base_identity *identity);
/* Reads all of the base, and sets the digest. -ESTALE if the stamp no longer holds. */
int base_digest(const struct backing *base, struct base_identity *identity,
		struct backing_progress *progress);

enum base_verdict {
	BASE_SAME,
	BASE_DIFFERENT,
	BASE_NEEDS_DIGEST, /* ask again after base_digest() */
	BASE_UNPROVEN,	   /* the stamp differs, and the overlay has no digest */
};

/* Does not block. Under the same stamp, `actual` takes over the digest that was recorded. */
enum base_verdict base_compare(struct base_identity *actual, const struct base_identity *recorded);
bool base_has_stamp(const struct base_identity *identity);
