/*
 * Making, reading and copying overlay files. Every call here blocks, so they are for start-up,
 * tools and worker threads. An int is 0 or a negative errno.
 */
#pragma once

#include "target/store/backing.h"
#include "target/store/overlay_map.h"

/*
 * Claims a new, empty overlay, in constant time. With `replace` it is a reset: a crash leaves all
 * of the old overlay or the new one, and the old one's space is freed when it is last closed.
 * Otherwise -EEXIST if anything is at `path`.
 *
 * If it fails with `file` open, the new overlay is in place, but a power cut could undo that.
 */
int overlay_file_create(struct backing *file, const char *path, const struct overlay_header *header,
			bool replace);
/* Fails as overlay_header_decode() does, or with -ENODATA if the file was cut short. */
int overlay_file_read_header(const struct backing *file, struct overlay_header *header);
/* What an error from these calls says about the file. */
const char *overlay_file_explain(int error);
/* Whether the file is an overlay by more than its magic. */
bool overlay_file_recognise(const struct backing *file);
/* Grows the file if the header asks for that. Not for a file that has unflushed writes. */
int overlay_file_write_header(struct backing *file, const struct overlay_header *header);
/* Fills an empty map. */
int overlay_file_read_map(const struct backing *file, struct overlay_map *map);

/*
 * overlay_export.c. Writes the disk, durably and sparse, into `image`, an empty file of
 * backing_create(). Nothing may write to the overlay meanwhile. The caller has compared the base.
 */
int overlay_export(const struct backing *file, const struct backing *base, struct backing *image,
		   struct backing_progress *progress);
