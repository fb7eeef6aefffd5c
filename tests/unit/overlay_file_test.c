/* Resetting an overlay file under kills and power cuts, and cancelling an export. */
#include <errno.h>
#include <limits.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

#include "target/store/overlay_file.h"

#define PATH "disk.overlay"
#define DRAFT PATH ".deja-draft"

static const struct overlay_header before = { 8 << 20, { .size_bytes = 8 << 20, .stamp = { 1 } } };
static const struct overlay_header after = { 4 << 20, { .size_bytes = 4 << 20, .stamp = { 2 } } };

/* The calls that change the disk are wrapped, to die between any two and to see their order. */
static struct {
	int calls_left; /* 0 for no limit */
	bool data_unsynced, name_unsynced, renamed_unsynced_data;
} disk;

static void count_call(void)
{
	if (disk.calls_left && !--disk.calls_left)
		raise(SIGKILL);
}

static long changed_data(long result)
{
	disk.data_unsynced = true;
	count_call();
	return result;
}

int ftruncate(int fd, off_t length)
{
	count_call();
	return (int)changed_data(syscall(SYS_ftruncate, fd, length));
}

ssize_t pwrite(int fd, const void *buf, size_t nbytes, off_t offset)
{
	return changed_data(syscall(SYS_pwrite64, fd, buf, nbytes, offset));
}

int fdatasync(int fildes)
{
	disk.data_unsynced = false;
	return (int)syscall(SYS_fdatasync, fildes);
}

int renameat2(int oldfd, const char *old, int newfd, const char *new, unsigned flags)
{
	count_call();
	disk.renamed_unsynced_data |= disk.data_unsynced;
	disk.name_unsynced = true;
	return (int)syscall(SYS_renameat2, oldfd, old, newfd, new, flags);
}

int fsync(int fd)
{
	struct stat status;

	count_call();
	disk.name_unsynced &= fstat(fd, &status) || !S_ISDIR(status.st_mode);
	return (int)syscall(SYS_fsync, fd);
}

/* Its first sector is owned. */
static void create_old(struct backing *file)
{
	uint32_t fine_page = overlay_layout(before.base.size_bytes).coarse_pages;

	assert_int_equal(overlay_file_create(file, PATH, &before, true), 0);
	assert_int_equal(backing_write(file, "\1", overlay_page_offset(fine_page), 1), 0);
	assert_int_equal(backing_settle(file), 0);
}

/* It must be all of the one or all of the other. */
static bool finds_new(void)
{
	struct overlay_header header;
	struct overlay_map *map;
	struct backing file;
	bool is_new;

	assert_int_equal(backing_open(&file, PATH, true), 0);
	assert_int_equal(overlay_file_read_header(&file, &header), 0);
	map = overlay_map_create(header.base.size_bytes);
	assert_int_equal(overlay_file_read_map(&file, map), 0);
	is_new = header.base.stamp[0] == after.base.stamp[0];
	assert_int_equal(header.size_bytes, (is_new ? after : before).size_bytes);
	assert_int_equal(overlay_map_owned_bytes(map), is_new ? 0 : OVERLAY_SECTOR_BYTES);
	overlay_map_destroy(map);
	backing_close(&file);
	return is_new;
}

static void test_reset_killed_at_each_step(void **state)
{
	unsigned outcomes[2] = { 0 };
	int status = 1;

	(void)state;
	for (int calls = 1; status; calls++) {
		struct backing file, fresh;

		create_old(&file);
		assert_int_equal(access(DRAFT, F_OK), -1);
		if (!fork()) {
			disk.calls_left = calls;
			_exit(overlay_file_create(&fresh, PATH, &after, true) != 0);
		}
		assert_true(wait(&status) > 0 && (!status || WTERMSIG(status) == SIGKILL));
		outcomes[finds_new()]++;
		backing_close(&file);
	}
	assert_true(outcomes[false] >= 4 && outcomes[true] >= 2);
}

/* A power cut may keep a name without unsynced data, or drop an unsynced name. */
static void test_reset_leaves_a_power_cut_nothing_to_take(void **state)
{
	struct backing file, fresh;

	(void)state;
	create_old(&file);
	assert_int_equal(overlay_file_create(&fresh, PATH, &after, true), 0);
	assert_false(disk.renamed_unsynced_data || disk.data_unsynced || disk.name_unsynced);
	backing_close(&file);
	backing_close(&fresh);
}

static void test_creation_replaces_nothing(void **state)
{
	struct backing file, fresh;

	(void)state;
	create_old(&file);
	assert_int_equal(overlay_file_create(&fresh, PATH, &after, false), -EEXIST);
	assert_false(finds_new());
	assert_int_equal(access(DRAFT, F_OK), -1);
	backing_close(&file);
}

static void cancel_once_begun(struct backing_progress *progress)
{
	progress->cancel = progress->done_bytes > 0;
}

static void test_export_can_be_cancelled(void **state)
{
	struct backing_progress progress = { .advanced = cancel_once_begun };
	struct backing file, base, image;

	(void)state;
	create_old(&file);
	assert_int_equal(backing_create(&base, "base", before.base.size_bytes), 0);
	assert_int_equal(backing_create(&image, "image", 0), 0);
	assert_int_equal(unlink("base") | unlink("image"), 0);
	assert_int_equal(overlay_export(&file, &base, &image, &progress), -ECANCELED);
	assert_int_equal(progress.total_bytes, before.size_bytes);
	assert_in_range(progress.done_bytes, 1, before.size_bytes - 1);
	backing_close(&file);
	backing_close(&base);
	backing_close(&image);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_reset_killed_at_each_step),
		cmocka_unit_test(test_reset_leaves_a_power_cut_nothing_to_take),
		cmocka_unit_test(test_creation_replaces_nothing),
		cmocka_unit_test(test_export_can_be_cancelled),
	};
	char folder[] = "/var/tmp/deja-overlay-XXXXXX";
	int failures;

	if (!mkdtemp(folder) || chdir(folder))
		return EXIT_FAILURE;
	failures = cmocka_run_group_tests(tests, NULL, NULL);
	unlink(PATH);
	rmdir(folder);
	return failures;
}
