/*
 * What a disk with `base` has beyond a plain one: its base, and the overlay in its file.
 *
 * The steps are those of target/disk/disk.h, which calls them. They block, and those that return
 * false have reported why. A layer starts zeroed.
 */
#pragma once

#include "conf/conf.h"
#include "target/disk/bases.h"
#include "target/store/overlay.h"

struct layer {
	const struct conf_lun *conf;
	struct file_store *file; /* the disk's */
	struct base *base;
	struct overlay_header header; /* as the file has it, or will be created with */
	struct overlay_map *map;
	struct overlay overlay;

	struct base_user user;
	struct store_request header_io;
	struct iovec header_iov;
	void *header_page; /* NULL unless header_io is in flight */
};

/* Finds the base, and sees that it can be one. */
bool layer_inspect(struct layer *layer, struct conf *conf, const struct conf_lun *lun,
		   struct file_store *file, struct list *bases);
bool layer_claim_base(struct layer *layer, struct conf *conf, unsigned *patience_ms);
/* Sets the header: from the file if that is open, and then only if it was made on this base. */
bool layer_examine(struct layer *layer, struct conf *conf);
/* Reads the map of a claimed overlay, and prepares its base. */
bool layer_load(struct layer *layer, struct conf *conf);
/* For the loop. Sets up the file's store and the overlay's, and fills in `store` and `base` of the
 * volume. */
bool layer_attach(struct layer *layer, struct conf *conf, struct loop *loop, struct nic *nic,
		  uint64_t size_bytes, struct cache_volume_config *volume);
/* Creates the missing file. 0 or a negative errno. */
int layer_create(struct layer *layer);
/* Brings the size and the base's identity in the file up to date. 0 or a negative errno. */
int layer_commit(struct layer *layer);

/* For the loop. In between, the header gains the base's digest once that is known. */
void layer_join_base(struct layer *layer);
void layer_leave_base(struct layer *layer);
/* Whether it is writing to the file of its own accord. */
bool layer_busy(const struct layer *layer);
/* Not while it is busy or has requests. It leaves the file open, and the layer zeroed. */
void layer_destroy(struct layer *layer);
