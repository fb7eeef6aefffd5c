/* The overlay store against a model, over disks that reorder, fail, and lose power. Seeded. */
#include <errno.h>
#include <setjmp.h>
#include <stdalign.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "target/store/overlay.h"
#include "tests/simulation/memory_store.h"

enum {
	BASE_SECTORS = 61,
	SECTORS = 72,
	DEPTH = 6,
	LONGEST = 12,
	STEPS = 400,
	SEEDS = 400,
	/* A sector holds one byte, repeated. Those that are written lie between these two. */
	ZEROS = 0,
	BASE = 255,
};

/* Each sector's versions, oldest first. Any from `floor` on may be found. */
struct history {
	uint8_t values[STEPS + 1];
	unsigned count;
	unsigned floor;	       /* while the power lasts */
	unsigned durable;      /* the floor after a power cut */
	unsigned when_flushed; /* the floor when the flush in flight began */
	bool busy;
	bool doubtful; /* since its last change began, a failed sync may have dropped data */
	bool left_base;
};

struct slot {
	struct store_request io;
	struct world *world;
	unsigned first, count;
	bool busy;
	struct iovec iov[2];
	alignas(SECTOR_BYTES) uint8_t data[LONGEST * SECTOR_BYTES];
};

struct world {
	struct slot slots[DEPTH];
	struct memory_store file, base;
	struct overlay overlay;
	struct overlay_map *map;
	struct history sectors[SECTORS];
	unsigned short random[3];
	bool flushing, failure_unreported;
};

static unsigned pick(struct world *world, unsigned bound)
{
	return (unsigned)nrand48(world->random) % bound;
}

static void check_sector(const struct history *history, const uint8_t *data, unsigned floor)
{
	assert_memory_equal(data, data + 1, SECTOR_BYTES - 1);
	assert_non_null(memchr(history->values + floor, data[0], history->count - floor));
}

static void flushed(struct world *world, int error)
{
	world->flushing = false;
	assert_true(error || !world->failure_unreported);
	world->failure_unreported = false;
	for (struct history *history = world->sectors; history < world->sectors + SECTORS;
	     history++)
		if (!error)
			history->durable = MAX(history->durable, history->when_flushed);
}

static void done(struct store_request *io, int error)
{
	struct slot *slot = container_of(io, struct slot, io);

	slot->busy = false;
	if (io->op == STORE_FLUSH)
		flushed(slot->world, error);
	for (unsigned i = 0; i < slot->count; i++) {
		struct history *history = &slot->world->sectors[slot->first + i];

		history->busy = false;
		if (error)
			continue;
		if (io->op == STORE_READ)
			check_sector(history, slot->data + (size_t)i * SECTOR_BYTES,
				     history->floor);
		else if (io->op == STORE_EXTENT && !io->mapped &&
			 i < io->length_bytes / SECTOR_BYTES)
			check_sector(history, (uint8_t[SECTOR_BYTES]){ 0 }, history->floor);
		else if (io->op != STORE_EXTENT && !history->doubtful)
			history->floor = history->count - 1;
	}
}

static void start(struct world *world, struct slot *slot)
{
	enum store_op op = pick(world, 3) ? pick(world, STORE_EXTENT + 1) : STORE_WRITE;
	unsigned first = pick(world, SECTORS), count = 1 + pick(world, LONGEST);
	uint8_t value = op == STORE_WRITE ? 1 + pick(world, BASE - 1) : ZEROS;

	count = op == STORE_FLUSH ? 0 : MIN(count, SECTORS - first);
	for (unsigned i = 0; i < count; i++)
		if (world->sectors[first + i].busy)
			return;
	if (slot->busy || (op == STORE_FLUSH && world->flushing))
		return;
	for (unsigned i = 0; op == STORE_FLUSH && i < SECTORS; i++)
		world->sectors[i].when_flushed = world->sectors[i].floor;
	for (struct history *history = world->sectors + first;
	     history < world->sectors + first + count; history++) {
		history->busy = true;
		if (op == STORE_WRITE || op == STORE_DISCARD) {
			history->values[history->count++] = value;
			history->doubtful = false;
		}
	}
	world->flushing |= op == STORE_FLUSH;
	*slot = (struct slot){ .world = world, .first = first, .count = count, .busy = true };
	memset(slot->data, value, sizeof(slot->data));
	slot->iov[0] = (struct iovec){ slot->data, (size_t)count / 2 * SECTOR_BYTES };
	slot->iov[1] = (struct iovec){ slot->data + slot->iov[0].iov_len,
				       (size_t)(count - count / 2) * SECTOR_BYTES };
	slot->io = (struct store_request){ .op = op,
					   .offset_bytes = (uint64_t)first * SECTOR_BYTES,
					   .length_bytes = (uint64_t)count * SECTOR_BYTES,
					   .iov = slot->iov,
					   .iov_count = 2,
					   .done = done };
	world->overlay.store.submit(&world->overlay.store, &slot->io);
}

/* As on a plain file, all that was not durable may be gone, and a flush must say so. */
static void expect_loss(struct world *world)
{
	world->failure_unreported = true;
	for (struct history *history = world->sectors; history < world->sectors + SECTORS;
	     history++) {
		history->floor = history->when_flushed = history->durable;
		history->doubtful = true;
	}
}

static void complete(struct world *world, struct memory_store *store, bool faults)
{
	int error = faults && !pick(world, 12) ? -EIO : 0;
	size_t index;

	if (!store->pending_count)
		return;
	index = pick(world, store->pending_count);
	assert_true(store == &world->file || store->pending[index]->op == STORE_READ ||
		    store->pending[index]->op == STORE_EXTENT);
	if (error && store->pending[index]->op == STORE_FLUSH)
		expect_loss(world);
	memory_store_complete(store, index, error,
			      (uint64_t)jrand48(world->random) << 32 ^
				      (uint64_t)jrand48(world->random));
}

static struct overlay_map *load_map(const uint8_t *file)
{
	struct overlay_map *map = overlay_map_create((uint64_t)BASE_SECTORS * SECTOR_BYTES);

	for (uint32_t page = 0; page < map->layout.coarse_pages + map->layout.fine_pages; page++)
		assert_int_equal(overlay_map_load(map, page, file + overlay_page_offset(page)), 0);
	return map;
}

/* What the next start would find after a kill at this moment, or after a power cut. */
static void check_crash(struct world *world, bool power_cut)
{
	const struct memory_store *file = &world->file;
	uint8_t *left = malloc(file->store.size_bytes);
	struct overlay_map *map;

	for (size_t at = 0; at < file->store.size_bytes; at += SECTOR_BYTES)
		memcpy(left + at,
		       (power_cut && pick(world, 2) ? file->durable : file->visible) + at,
		       SECTOR_BYTES);
	map = load_map(left);
	for (uint64_t i = 0, at = 0; i < SECTORS; i++, at += SECTOR_BYTES) {
		struct history *history = &world->sectors[i];
		bool owned = overlay_map_all(map, at, SECTOR_BYTES, true);
		bool inherits =
			world->overlay.store.inherits(&world->overlay.store, at, SECTOR_BYTES);

		check_sector(history,
			     owned ? left + map->layout.data_offset_bytes + at
				   : world->base.visible + at,
			     power_cut ? history->durable : history->floor);
		assert_false(inherits && (owned || history->left_base));
		history->left_base = !inherits;
	}
	overlay_map_destroy(map);
	free(left);
}

static struct world *create_world(unsigned seed)
{
	struct world *world = aligned_alloc(alignof(struct world), sizeof(*world));
	uint64_t base_bytes = (uint64_t)BASE_SECTORS * SECTOR_BYTES;

	*world = (struct world){ .random = { 1, seed, 2 } };
	memory_store_init(&world->base, base_bytes);
	memset(world->base.visible, BASE, base_bytes);
	memory_store_init(&world->file, overlay_layout(base_bytes).data_offset_bytes +
						(uint64_t)SECTORS * SECTOR_BYTES);
	world->map = load_map(world->file.visible);
	overlay_init(&world->overlay, &world->file.store, &world->base.store, world->map);
	for (unsigned i = 0; i < SECTORS; i++)
		world->sectors[i] = (struct history){ .values = { i < BASE_SECTORS ? BASE : ZEROS },
						      .count = 1 };
	return world;
}

static bool any_busy(const struct world *world)
{
	for (unsigned i = 0; i < DEPTH; i++)
		if (world->slots[i].busy)
			return true;
	return false;
}

static void run_seed(unsigned seed)
{
	struct world *world = create_world(seed);

	for (unsigned step = 0; step < STEPS || any_busy(world); step++) {
		assert_in_range(step, 0, 2 * STEPS);
		if (step < STEPS && pick(world, 2))
			start(world, &world->slots[pick(world, DEPTH)]);
		else
			complete(world, pick(world, 4) ? &world->file : &world->base, seed % 4);
		if (!pick(world, 4))
			check_crash(world, pick(world, 2));
		assert_true(any_busy(world) ||
			    !(world->file.pending_count + world->base.pending_count));
	}
	overlay_destroy(&world->overlay);
	overlay_map_destroy(world->map);
	memory_store_destroy(&world->file);
	memory_store_destroy(&world->base);
	free(world);
}

static void test_crashes_and_faults_lose_nothing_promised(void **state)
{
	(void)state;
	for (unsigned seed = 0; seed < SEEDS; seed++)
		run_seed(seed);
}

static unsigned count_pages(const struct overlay_map *map)
{
	unsigned count = 0;

	for (uint32_t i = 0; i < map->layout.coarse_pages + map->layout.fine_pages; i++)
		count += map->pages[i] != NULL;
	return count;
}

static void check_map(const struct overlay_map *map, const bool *owned, uint64_t sectors)
{
	for (uint64_t at = 0, run_bytes; at < sectors; at += run_bytes / SECTOR_BYTES) {
		const bool *other = memchr(owned + at, !owned[at], sectors - at);

		run_bytes = (sectors - at) * SECTOR_BYTES;
		assert_int_equal(overlay_map_run(map, at * SECTOR_BYTES, &run_bytes), owned[at]);
		assert_int_equal(at + run_bytes / SECTOR_BYTES,
				 other ? other - owned : (long)sectors);
	}
}

/* Only dirty pages are stored, so the copy also shows that they say everything. */
static void test_map_matches_an_array(void **state)
{
	enum { BASE_END = 3 * OVERLAY_PAGE_BITS + 77, END = BASE_END + 100, PAGES = 5 };
	static uint64_t stored[PAGES][OVERLAY_PAGE_BYTES / sizeof(uint64_t)];
	static bool owned[END];
	unsigned short random[3] = { 3, 4, 5 };

	(void)state;
	for (unsigned round = 0; round < 30; round++) {
		struct overlay_map *map = overlay_map_create((uint64_t)BASE_END * SECTOR_BYTES);
		struct overlay_map *copy = overlay_map_create(map->base_bytes);

		memset(stored, 0, sizeof(stored));
		memset(owned, false, BASE_END);
		memset(owned + BASE_END, true, END - BASE_END);
		for (unsigned i = 0; i < 40; i++) {
			uint64_t first = nrand48(random) % END, most = 1 << nrand48(random) % 17;
			uint64_t count = 1 + nrand48(random) % MIN(most, END - first);

			memset(owned + first, true, count);
			assert_int_equal(
				overlay_map_own(map, first * SECTOR_BYTES, count * SECTOR_BYTES),
				0);
			check_map(map, owned, END);
			for (struct list *link; (link = list_pop(&map->dirty));) {
				struct overlay_page *page =
					container_of(link, struct overlay_page, link);

				memcpy(stored[page->number], page->words, OVERLAY_PAGE_BYTES);
			}
		}
		for (uint32_t page = 0; page < PAGES; page++)
			assert_int_equal(overlay_map_load(copy, page, stored[page]), 0);
		check_map(copy, owned, END);
		assert_int_equal(count_pages(copy), count_pages(map));
		overlay_map_destroy(map);
		overlay_map_destroy(copy);
	}
}

static void test_a_whole_terabyte_takes_two_pages(void **state)
{
	struct overlay_map *map = overlay_map_create(UINT64_C(1) << 40);

	(void)state;
	assert_int_equal(overlay_map_own(map, SECTOR_BYTES, map->base_bytes - SECTOR_BYTES), 0);
	assert_int_equal(count_pages(map), 3);
	assert_int_equal(overlay_map_own(map, 0, SECTOR_BYTES), 0);
	assert_int_equal(count_pages(map), 2);
	assert_int_equal(overlay_map_owned_bytes(map), map->base_bytes);
	overlay_map_destroy(map);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_crashes_and_faults_lose_nothing_promised),
		cmocka_unit_test(test_map_matches_an_array),
		cmocka_unit_test(test_a_whole_terabyte_takes_two_pages),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
