/*
 * Where blocks rest. The cache declares this interface; files, the simulator's disk and the
 * tests' faulty disk implement it.
 *
 * Requests in flight may complete in any order. Extent queries aside, the cache never has two in
 * flight that overlap, and it has at most one flush for each store.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/uio.h>

enum store_op {
	STORE_READ,
	STORE_WRITE,   /* once done, the data survives the death of the process */
	STORE_FLUSH,   /* once done, all that completed before it began survives a power cut */
	STORE_DISCARD, /* the range, any multiple of 512 bytes, reads as zeros afterwards */
	STORE_EXTENT,  /* sets `mapped` for the first byte; cuts `length_bytes` to the like run */
};

struct store_request {
	enum store_op op;
	uint64_t offset_bytes;
	uint64_t length_bytes;
	/*
	 * Reads and writes cover whole cache blocks, in buffers aligned to the block size; only
	 * the last block of a store may be short. The store may alter the array.
	 */
	struct iovec *iov;
	unsigned iov_count;
	bool mapped;
	/* 0 or a negative errno; a short transfer is an error. Never called from within submit. */
	void (*done)(struct store_request *request, int error);
	/* The store's own, while it has the request. */
	uint64_t scratch[12];
};

struct store {
	uint64_t size_bytes; /* a multiple of 512 */
	void (*submit)(struct store *store, struct store_request *request);
	/*
	 * Of an overlay, else NULL: whether the whole range still has its base's bytes, and would
	 * after a crash. The cache then reads it from the base. Once false, it stays false.
	 */
	bool (*inherits)(const struct store *store, uint64_t offset_bytes, uint64_t length_bytes);
};
