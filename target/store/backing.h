/*
 * An open raw file, block device or Ceph image. Every call here blocks, so they are for start-up
 * and for worker threads. An int is 0 or a negative error, which ceph_explain() can put in words.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct backing {
	int fd; /* -1 while closed */
	/* In place of `fd`. It counts as a device, and only a file_store can write to it. */
	struct ceph_image *ceph;
	bool read_only;
	bool device;
	bool direct;
	uint32_t align_bytes;	     /* of every transfer */
	_Atomic uint64_t size_bytes; /* the loop may raise it while a worker reads it */
};

/* Opens what exists, and changes nothing. -ENOTBLK if it is neither a file nor a block device. */
int backing_open(struct backing *backing, const char *path, bool read_only);
/*
 * The same, and locks out writers, and readers that want none. -EAGAIN if another
 * process has it locked, and -EBUSY if the system uses the device.
 */
int backing_claim(struct backing *backing, const char *path, bool read_only);
/* Turns what backing_open() opened read-only into a claim, and measures it again. */
int backing_lock(struct backing *backing);
/* Claims a new, sparse file that only its owner can read. On failure there is no file. */
int backing_create(struct backing *backing, const char *path, uint64_t size_bytes);
/* Numbers that two backings share only if they are the same file, device or image. */
int backing_identify(const struct backing *backing, uintmax_t *device, uintmax_t *inode);
/* The size that it has now. */
int backing_measure(const struct backing *backing, uint64_t *size_bytes);
int backing_grow(struct backing *backing, uint64_t size_bytes);
/*
 * Makes durable what earlier users left unsynced, and drops it from the page cache. On a claimed
 * Ceph image, it waits until none of them can still be serving it.
 */
int backing_settle(const struct backing *backing);
/* Turns on O_DIRECT for transfers of `block_bytes`. Returns NULL, or why it has to stay off. */
const char *backing_go_direct(struct backing *backing, uint32_t block_bytes);
void backing_close(struct backing *backing);

/* transfer.c. -ENODATA if the file ends early. With O_DIRECT, all must be aligned. */
int backing_read(const struct backing *backing, void *data, uint64_t offset_bytes, size_t bytes);
int backing_write(const struct backing *backing, const void *data, uint64_t offset_bytes,
		  size_t bytes);
/* Of at least one byte. */
bool backing_is_zero(const char *data, size_t bytes);

/* How far a long job has come. Another thread may read it, and set `cancel`. */
struct backing_progress {
	_Atomic uint64_t done_bytes, total_bytes;
	_Atomic bool cancel;
	void (*advanced)(struct backing_progress *progress); /* or NULL; on the job's thread */
};

/* For the job, which takes a NULL progress too. -ECANCELED if it is to stop. */
int backing_report(struct backing_progress *progress, uint64_t done_bytes, uint64_t total_bytes);

/* sparse.c. Both return -ENODATA if the file has become shorter than its size. */
/* Makes the range read as zeros, and frees its space where that can be done. */
int backing_discard(const struct backing *backing, uint64_t offset_bytes, uint64_t length_bytes);
/* Tells whether the first byte takes space, and cuts the length to the run that is like it. */
int backing_extent(const struct backing *backing, uint64_t offset_bytes, uint64_t *length_bytes,
		   bool *mapped);
