/* Growing a disk that is in use. Calls that take a conf block, and report their faults to it. */
#pragma once

#include "target/disk/disk.h"

struct growth {
	struct disk *disk;
	bool stalled;	      /* its store, when the reload began */
	uint64_t size_bytes;  /* to be; set by growth_measure() */
	uint64_t found_bytes; /* of the file */
	bool begun;
};

/* Takes the larger of the file's size and the `size` of `lun`, the disk's new settings. */
void growth_measure(struct growth *growth, struct conf *conf, const struct conf_lun *lun);
/* Lengthens the file. growth_undo() takes that back, and blocks too. */
void growth_commit(struct growth *growth, struct conf *conf, const struct conf_lun *lun);
void growth_undo(struct growth *growth);

static inline bool growth_is_due(const struct growth *growth)
{
	return growth->size_bytes > growth->disk->size_bytes;
}
