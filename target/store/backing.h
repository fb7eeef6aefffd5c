/*
 * An open raw file or block device. Every call here blocks, so they are for start-up and for
 * worker threads. Those that return an int return 0 or a negative errno.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct backing {
	int fd; /* -1 while closed */
	bool read_only;
	bool device;
	bool direct;
	uint32_t align_bytes; /* of every transfer */
	uint64_t size_bytes;
};

/* Opens what exists, and changes nothing. -ENOTBLK if it is neither a file nor a block device. */
int backing_open(struct backing *backing, const char *path, bool read_only);
/*
 * The same, and locks out writers, and readers that want none. -EAGAIN if another
 * process has it locked, and -EBUSY if the system uses the device.
 */
int backing_claim(struct backing *backing, const char *path, bool read_only);
/* Claims a new, sparse file that only its owner can read. On failure there is no file. */
int backing_create(struct backing *backing, const char *path, uint64_t size_bytes);
int backing_grow(struct backing *backing, uint64_t size_bytes);
/* Makes durable what earlier users left unsynced, and drops it from the page cache. */
int backing_settle(struct backing *backing);
/* Turns on O_DIRECT for transfers of `block_bytes`. Returns NULL, or why it has to stay off. */
const char *backing_go_direct(struct backing *backing, uint32_t block_bytes);
void backing_close(struct backing *backing);

/* sparse.c. Both return -ENODATA if the file has become shorter than its size. */
/* Makes the range read as zeros, and frees its space where that can be done. */
int backing_discard(const struct backing *backing, uint64_t offset_bytes, uint64_t length_bytes);
/* Tells whether the first byte takes space, and cuts the length to the run that is like it. */
int backing_extent(const struct backing *backing, uint64_t offset_bytes, uint64_t *length_bytes,
		   bool *mapped);
