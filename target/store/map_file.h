/*
 * The file of a remembered map, and the proof that it still describes its disk. docs/remember.md
 * has the format and the rules. All calls block, but for map_stamp_take().
 */
#pragma once

#include "cache/remember.h"
#include "target/store/backing.h"

/* Differs after any change of a file, since no call can put a ctime back. */
struct map_stamp {
	uint64_t inode, size_bytes, birth_ns, mtime_ns, ctime_ns;
};

struct map_header {
	uint32_t block_bytes;
	bool closed; /* cleanly, and then `stamp` is the disk's */
	uint64_t generation;
	struct map_stamp stamp;
};

void map_header_encode(const struct map_header *header, uint8_t page[CACHE_MAP_HEADER_BYTES]);
/* -EBADMSG: damaged, or no map. -EPROTONOSUPPORT: of a later version. */
int map_header_decode(struct map_header *header, const uint8_t page[CACHE_MAP_HEADER_BYTES]);

/* It asks no file server. 0 or a negative errno, like the other ints here. */
int map_stamp_take(const struct backing *disk, struct map_stamp *stamp);
bool map_stamp_equal(const struct map_stamp *a, const struct map_stamp *b);
/* NULL if every change of the disk shows in its stamp; else why not. */
const char *map_stamp_obstacle(const struct backing *disk);
/* Waits until a further change would get a later ctime. False if that would take too long. */
bool map_stamp_outlast(const struct map_stamp *stamp);

/* Opens or creates it, and locks it; -EAGAIN if another has. */
int map_file_open(struct backing *file, const char *path, uint32_t block_bytes);
/* The same, for one with no name, beside `path`. */
int map_file_open_unnamed(struct backing *file, const char *path, uint32_t block_bytes);
int map_file_read_header(const struct backing *file, struct map_header *header);
/* Durably. */
int map_file_write_header(const struct backing *file, const struct map_header *header);
