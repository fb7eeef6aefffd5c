#include "target/store/overlay_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdalign.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "target/store/folder.h"

#define DRAFT_SUFFIX ".deja-draft"

int overlay_file_read_header(const struct backing *file, struct overlay_header *header)
{
	alignas(OVERLAY_PAGE_BYTES) uint8_t page[OVERLAY_PAGE_BYTES] = { 0 };

	return backing_read(file, page, 0, MIN(sizeof(page), file->size_bytes))
		       ?: overlay_header_decode(header, page)
		       ?: file->size_bytes < overlay_file_bytes(header) ? -ENODATA : 0;
}

const char *overlay_file_explain(int error)
{
	switch (error) {
	case -EMEDIUMTYPE:
		return "it is not an overlay";
	case -EBADMSG:
		return "its header is damaged; restore it from a backup";
	case -ENODATA:
		return "it has been cut short; restore it from a backup";
	case -EPROTONOSUPPORT:
		return "it was written by a later version of deja; run that version";
	case -EAGAIN:
		return "it is locked by another process, such as a dejad; stop that first";
	default:
		return strerror(-error);
	}
}

bool overlay_file_recognise(const struct backing *file)
{
	struct overlay_header header;
	int error = overlay_file_read_header(file, &header);

	return !error || error == -EPROTONOSUPPORT;
}

static int put_header(const struct backing *file, const struct overlay_header *header)
{
	alignas(OVERLAY_PAGE_BYTES) uint8_t page[OVERLAY_PAGE_BYTES];

	overlay_header_encode(header, page);
	return backing_write(file, page, 0, sizeof(page)) ?: backing_settle(file);
}

/* The length is durable first, or a crash would leave what looks like a file cut short. */
int overlay_file_write_header(struct backing *file, const struct overlay_header *header)
{
	return backing_grow(file, overlay_file_bytes(header))
		       ?: backing_settle(file) ?: put_header(file, header);
}

/* A claimed file that has lost its name was taken for a stale draft by another process. */
static bool has_name(const struct backing *file)
{
	struct stat status;

	return !fstat(file->fd, &status) && status.st_nlink;
}

/* A crash may have left one. */
static void remove_stale(const char *draft)
{
	struct backing stale;

	if (!backing_claim(&stale, draft, false) && has_name(&stale))
		unlink(draft);
	backing_close(&stale);
}

static int rename_draft(const char *draft, const char *path, bool replace)
{
	if (!renameat2(AT_FDCWD, draft, AT_FDCWD, path, replace ? 0 : RENAME_NOREPLACE))
		return 0;
	if (errno != EINVAL)
		return -errno;
	/* NFS lacks the flag. Holding the draft keeps other makers of overlays out. */
	if (!faccessat(AT_FDCWD, path, F_OK, AT_SYMLINK_NOFOLLOW))
		return -EEXIST;
	return rename(draft, path) ? -errno : 0;
}

int overlay_file_create(struct backing *file, const char *path, const struct overlay_header *header,
			bool replace)
{
	char draft[PATH_MAX];
	int error;

	file->fd = -1;
	if (snprintf(draft, sizeof(draft), "%s" DRAFT_SUFFIX, path) >= PATH_MAX)
		return -ENAMETOOLONG;
	remove_stale(draft);
	error = backing_create(file, draft, overlay_file_bytes(header));
	if (error)
		return error;
	if (!has_name(file)) {
		backing_close(file);
		return -EAGAIN;
	}
	error = put_header(file, header) ?: rename_draft(draft, path, replace);
	if (!error)
		return folder_sync_entry(path);
	unlink(draft);
	backing_close(file);
	return error;
}

int overlay_file_read_map(const struct backing *file, struct overlay_map *map)
{
	alignas(OVERLAY_PAGE_BYTES) uint8_t page[OVERLAY_PAGE_BYTES];
	uint32_t count = map->layout.coarse_pages + map->layout.fine_pages;
	int error = 0;

	for (uint32_t number = 0, hole_pages; number < count && !error;
	     number += MAX(hole_pages, 1)) {
		uint64_t at = overlay_page_offset(number);
		uint64_t run_bytes = overlay_page_offset(count) - at;
		bool mapped;

		error = backing_extent(file, at, &run_bytes, &mapped);
		hole_pages = mapped ? 0 : (uint32_t)(run_bytes / OVERLAY_PAGE_BYTES);
		if (!error && !hole_pages)
			error = backing_read(file, page, at, sizeof(page))
					?: overlay_map_load(map, number, page);
	}
	return error;
}
