#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <cmocka.h>

#include "target/store/file.h"

/* More blocks than one readv takes. */
enum { BLOCK_BYTES = 4096, BLOCKS = 1500, SIZE_BYTES = BLOCKS * BLOCK_BYTES, PENDING = 1 };

struct fixture {
	char path[64];
	struct loop *loop;
	struct file_store file;
	struct store_request request;
	int error;
	struct iovec iov[BLOCKS];
	uint8_t *model, *buffer;
};

static int create(void **state)
{
	struct fixture *f = *state = calloc(1, sizeof(*f));

	snprintf(f->path, sizeof(f->path), "/var/tmp/deja-store-test-%d", getpid());
	assert_int_equal(loop_create(&f->loop), 0);
	assert_int_equal(backing_create(&f->file.backing, f->path, SIZE_BYTES), 0);
	backing_go_direct(&f->file.backing, BLOCK_BYTES);
	file_store_init(&f->file, f->loop, f->path, SIZE_BYTES);
	f->model = memset(aligned_alloc(BLOCK_BYTES, SIZE_BYTES), 0, SIZE_BYTES);
	f->buffer = aligned_alloc(BLOCK_BYTES, SIZE_BYTES);
	return 0;
}

static int destroy(void **state)
{
	struct fixture *f = *state;

	loop_destroy(f->loop);
	backing_close(&f->file.backing);
	unlink(f->path);
	free(f->model);
	free(f->buffer);
	free(f);
	return 0;
}

static void done(struct store_request *request, int error)
{
	container_of(request, struct fixture, request)->error = error;
}

/* Writes come from the model, and reads go to the buffer, at the same offset. */
static int perform(struct fixture *f, enum store_op op, uint64_t offset_bytes,
		   uint64_t length_bytes)
{
	uint8_t *data = (op == STORE_WRITE ? f->model : f->buffer) + offset_bytes;

	f->request = (struct store_request){ .op = op,
					     .offset_bytes = offset_bytes,
					     .length_bytes = length_bytes,
					     .iov = f->iov,
					     .done = done };
	for (uint64_t at = 0; at < length_bytes; at += BLOCK_BYTES)
		f->iov[f->request.iov_count++] = (struct iovec){ data + at, BLOCK_BYTES };
	f->error = PENDING;
	f->file.store.submit(&f->file.store, &f->request);
	assert_int_equal(f->error, PENDING);
	while (f->error == PENDING)
		loop_turn(f->loop, true);
	return f->error;
}

static void fill(struct fixture *f, uint64_t offset_bytes, uint64_t length_bytes)
{
	for (uint64_t at = 0; at < length_bytes; at += 512)
		memset(f->model + offset_bytes + at, (int)(1 + random() % 255), 512);
	assert_int_equal(perform(f, STORE_WRITE, offset_bytes, length_bytes), 0);
}

static void check_all(struct fixture *f)
{
	assert_int_equal(perform(f, STORE_READ, 0, SIZE_BYTES), 0);
	assert_int_equal(memcmp(f->buffer, f->model, SIZE_BYTES), 0);
}

static void test_discards_of_any_sectors(void **state)
{
	struct fixture *f = *state;

	srandom(1);
	fill(f, 0, SIZE_BYTES);
	for (int i = 0; i < 200; i++) {
		uint64_t length_bytes = 512 * (1 + random() % 30);
		uint64_t offset_bytes = 512 * (random() % ((SIZE_BYTES - length_bytes) / 512));

		memset(f->model + offset_bytes, 0, length_bytes);
		assert_int_equal(perform(f, STORE_DISCARD, offset_bytes, length_bytes), 0);
	}
	assert_int_equal(perform(f, STORE_FLUSH, 0, 0), 0);
	check_all(f);
}

static void test_discards_on_large_sectors(void **state)
{
	((struct fixture *)*state)->file.backing.align_bytes = BLOCK_BYTES;
	test_discards_of_any_sectors(state);
}

static void check_extent(struct fixture *f, uint64_t offset_bytes, bool mapped, uint64_t end_bytes)
{
	assert_int_equal(perform(f, STORE_EXTENT, offset_bytes, SIZE_BYTES - offset_bytes), 0);
	assert_int_equal(f->request.mapped, mapped);
	assert_int_equal(offset_bytes + f->request.length_bytes, end_bytes);
}

static void test_extents_follow_writes_and_discards(void **state)
{
	struct fixture *f = *state;

	check_extent(f, 0, false, SIZE_BYTES);
	fill(f, 1 << 20, 2 << 20);
	assert_int_equal(perform(f, STORE_DISCARD, 2 << 20, 1 << 20), 0);
	/* Zeroing part of a hole must not fill it. */
	assert_int_equal(perform(f, STORE_DISCARD, 512, 512), 0);
	check_extent(f, 512, false, 1 << 20);
	check_extent(f, (1 << 20) + 512, true, 2 << 20);
	check_extent(f, 2 << 20, false, SIZE_BYTES);
}

static void test_truncated_file_is_an_error_not_zeros(void **state)
{
	struct fixture *f = *state;

	assert_int_equal(truncate(f->path, 3 * BLOCK_BYTES + 100), 0);
	assert_int_equal(perform(f, STORE_READ, 0, 3 * BLOCK_BYTES), -EIO);
	assert_int_equal(perform(f, STORE_READ, 0, 4 * BLOCK_BYTES), -EIO);
	assert_int_equal(perform(f, STORE_READ, 8 * BLOCK_BYTES, BLOCK_BYTES), -EIO);
	assert_int_equal(perform(f, STORE_EXTENT, 8 * BLOCK_BYTES, BLOCK_BYTES), -EIO);
}

static void test_only_readers_share(void **state)
{
	struct fixture *f = *state;
	struct backing first, second;

	assert_int_equal(backing_claim(&first, f->path, false), -EAGAIN);
	assert_int_equal(backing_claim(&first, f->path, true), -EAGAIN);
	backing_close(&f->file.backing);
	assert_int_equal(backing_claim(&first, f->path, true), 0);
	assert_int_equal(backing_claim(&second, f->path, false), -EAGAIN);
	assert_int_equal(backing_claim(&second, f->path, true), 0);
	backing_close(&first);
	backing_close(&second);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, create, destroy)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(test_discards_of_any_sectors),
		TEST(test_discards_on_large_sectors),
		TEST(test_extents_follow_writes_and_discards),
		TEST(test_truncated_file_is_an_error_not_zeros),
		TEST(test_only_readers_share),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
