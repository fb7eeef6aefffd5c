#include "target/store/base_image.h"

#include <endian.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <xxhash.h>

#include "target/store/ceph.h"
#include "target/store/overlay_file.h"

enum { CHUNK_BYTES = 1 << 20, NS_PER_SECOND = 1000000000 };

const char *base_obstacle(const struct backing *base)
{
	if (base->ceph && !base->ceph->snapshot)
		return "a Ceph image can change; name a snapshot of it, as rbd:POOL/IMAGE@SNAPSHOT";
	if (!base->size_bytes)
		return "it is empty";
	if (base->size_bytes % OVERLAY_SECTOR_BYTES)
		return "its size is not a multiple of 512 bytes; if it is a raw image, pad it with `truncate -s %512`";
	if (base->size_bytes > OVERLAY_MAX_BASE_BYTES)
		return "it is larger than the limit of 64T";
	if (overlay_file_recognise(base))
		return "it is an overlay itself; make a raw image of it with `deja overlay export`";
	return NULL;
}

const char *base_explain(int error)
{
	switch (error) {
	case -EAGAIN:
		return "another process, such as a dejad or QEMU, has it locked for writing; stop that first";
	case -ENOTBLK:
		return "it is neither a regular file nor a block device";
	case -ESTALE:
		return "it changed while it was being read";
	default:
		return ceph_explain(error);
	}
}

static uint64_t nanoseconds(struct timespec time)
{
	return (uint64_t)time.tv_sec * NS_PER_SECOND + (uint64_t)time.tv_nsec;
}

static bool same_stamp(const struct base_identity *a, const struct base_identity *b)
{
	return a->size_bytes == b->size_bytes && !memcmp(a->stamp, b->stamp, sizeof(a->stamp));
}

bool base_has_stamp(const struct base_identity *identity)
{
	return identity->stamp[0] || identity->stamp[1] || identity->stamp[2];
}

/*
 * No call can put a ctime back. The device number is left out, since a reboot may change it.
 * A block device has no stamp: writes leave no trace in its node. A Ceph snapshot never changes.
 */
int base_identify(const struct backing *base, struct base_identity *identity)
{
	struct base_identity now = { .size_bytes = base->size_bytes };
	struct stat status;

	if (base->ceph) {
		memcpy(now.stamp, base->ceph->identity, sizeof(base->ceph->identity));
	} else if (fstat(base->fd, &status)) {
		return -errno;
	} else if (!base->device) {
		now.stamp[0] = status.st_ino;
		now.stamp[1] = nanoseconds(status.st_mtim);
		now.stamp[2] = nanoseconds(status.st_ctim);
	}
	if (!same_stamp(identity, &now))
		*identity = now;
	return 0;
}

/* Chunks of zeros are left out, so that holes need not be read, and make no difference. */
static int add_chunk(XXH3_state_t *state, const struct backing *base, char *buffer, uint64_t at)
{
	uint64_t bytes = MIN(CHUNK_BYTES, base->size_bytes - at), offset = htole64(at);
	int error = backing_read(base, buffer, at, bytes);

	if (error || backing_is_zero(buffer, bytes))
		return error;
	XXH3_128bits_update(state, &offset, sizeof(offset));
	XXH3_128bits_update(state, buffer, bytes);
	return 0;
}

static int add_all(XXH3_state_t *state, const struct backing *base, char *buffer,
		   struct backing_progress *progress)
{
	int error = 0;

	XXH3_128bits_reset(state);
	for (uint64_t at = 0, hole_bytes; at < base->size_bytes && !error;
	     at += MAX(hole_bytes, CHUNK_BYTES)) {
		bool mapped = true;

		hole_bytes = base->size_bytes - at;
		error = backing_report(progress, at, base->size_bytes)
				?: backing_extent(base, at, &hole_bytes, &mapped);
		hole_bytes = mapped ? 0 : hole_bytes - hole_bytes % CHUNK_BYTES;
		if (!error && !hole_bytes)
			error = add_chunk(state, base, buffer, at);
	}
	return error;
}

static int check_stamp(const struct backing *base, const struct base_identity *identity)
{
	struct base_identity now = { 0 };

	return base_identify(base, &now) ?: same_stamp(identity, &now) ? 0 : -ESTALE;
}

int base_digest(const struct backing *base, struct base_identity *identity,
		struct backing_progress *progress)
{
	char *buffer = aligned_alloc(OVERLAY_PAGE_BYTES, CHUNK_BYTES);
	XXH3_state_t *state = XXH3_createState();
	int error = buffer && state ? check_stamp(base, identity) : -ENOMEM;

	error = error ?: add_all(state, base, buffer, progress) ?: check_stamp(base, identity);
	if (!error) {
		XXH128_hash_t hash = XXH3_128bits_digest(state);

		identity->digest[0] = hash.low64;
		identity->digest[1] = hash.high64;
		identity->has_digest = true;
	}
	XXH3_freeState(state);
	free(buffer);
	return error;
}

enum base_verdict base_compare(struct base_identity *actual, const struct base_identity *recorded)
{
	if (actual->size_bytes != recorded->size_bytes)
		return BASE_DIFFERENT;
	if (actual->has_digest && recorded->has_digest)
		return memcmp(actual->digest, recorded->digest, sizeof(actual->digest))
			       ? BASE_DIFFERENT
			       : BASE_SAME;
	if (!base_has_stamp(actual) || !same_stamp(actual, recorded))
		return recorded->has_digest ? BASE_NEEDS_DIGEST : BASE_UNPROVEN;
	if (recorded->has_digest)
		*actual = *recorded;
	return BASE_SAME;
}
