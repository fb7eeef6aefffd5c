#include "cache/arena.h"

#include <assert.h>
#include <sanitizer/asan_interface.h>
#include <string.h>
#include <sys/mman.h>

#define HUGE_PAGE_BYTES ((size_t)2 << 20)

enum { AHEAD_BYTES = 16 << 20, CLUSTER_FRAMES = 64, SORT_FRAMES = 1024, RELEASE_BYTES = 16 << 20 };

bool arena_init(struct arena *arena, uint32_t frame_bytes, uint32_t capacity)
{
	size_t bytes = (size_t)capacity * frame_bytes + HUGE_PAGE_BYTES;
	char *mapping = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
			     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	if (mapping == MAP_FAILED)
		return false;
	/* Only advice: without huge pages the cache is merely slower. */
	madvise(mapping, bytes, MADV_HUGEPAGE);
	*arena = (struct arena){
		.base = mapping + -(uintptr_t)mapping % HUGE_PAGE_BYTES,
		.shift = (unsigned)__builtin_ctz(frame_bytes),
		.capacity = capacity,
		.ceiling = capacity,
		.mapping = mapping,
		.mapping_bytes = bytes,
	};
	list_init(&arena->arrays);
	return true;
}

void arena_destroy(struct arena *arena)
{
	if (!arena->mapping)
		return;
	ASAN_UNPOISON_MEMORY_REGION(arena->base, (size_t)arena->touched << arena->shift);
	munmap(arena->mapping, arena->mapping_bytes);
}

static uint32_t pop(struct arena *arena, struct free_frames *frames)
{
	uint32_t frame = frames->first;
	uint32_t *link = arena_frame(arena, frame);

	ASAN_UNPOISON_MEMORY_REGION(link, arena_frame_bytes(arena));
	if (--frames->count)
		frames->first = *link;
	return frame;
}

static void set_link(struct arena *arena, uint32_t frame, uint32_t next)
{
	uint32_t *link = arena_frame(arena, frame);

	ASAN_UNPOISON_MEMORY_REGION(link, sizeof(*link));
	*link = next;
	ASAN_POISON_MEMORY_REGION(link, sizeof(*link));
}

/* First in, first out: a run that is evicted together is reused as a run, for one large transfer.
 */
static void append(struct arena *arena, struct free_frames *frames, uint32_t frame)
{
	ASAN_POISON_MEMORY_REGION(arena_frame(arena, frame), arena_frame_bytes(arena));
	if (frames->count++)
		set_link(arena, frames->last, frame);
	else
		frames->first = frame;
	frames->last = frame;
}

static void push(struct arena *arena, uint32_t frame)
{
	append(arena, frame < arena->ceiling ? &arena->low : &arena->high, frame);
}

uint32_t arena_take(struct arena *arena)
{
	arena->used++;
	if (arena->low.count)
		return pop(arena, &arena->low);
	if (arena->unsorted.count)
		return pop(arena, &arena->unsorted);
	if (arena->high.count)
		return pop(arena, &arena->high);
	assert(arena->touched < arena->capacity);
	return arena->touched++;
}

/* Strewn among the data, each page of a table would miss in the TLB and in the page tables too. */
uint32_t arena_take_page(struct arena *arena)
{
	if (arena->used == arena->touched && arena->touched + CLUSTER_FRAMES <= arena->ceiling)
		for (unsigned i = 0; i < CLUSTER_FRAMES; i++)
			append(arena, &arena->cluster, arena->touched++);
	if (!arena->cluster.count)
		return arena_take(arena);
	arena->used++;
	return pop(arena, &arena->cluster);
}

void arena_put(struct arena *arena, uint32_t frame)
{
	arena->used--;
	push(arena, frame);
}

void *arena_ahead(struct arena *arena, uint32_t limit, size_t *bytes)
{
	size_t touched_bytes = (size_t)arena->touched << arena->shift;
	size_t start_bytes = MAX(arena->ahead_bytes, roundup(touched_bytes, HUGE_PAGE_BYTES));
	size_t end_bytes = touched_bytes + MIN(touched_bytes, AHEAD_BYTES);

	if (start_bytes >= MIN(end_bytes, (size_t)limit << arena->shift))
		return NULL;
	*bytes = HUGE_PAGE_BYTES;
	arena->ahead_bytes = start_bytes + HUGE_PAGE_BYTES;
	return arena->base + start_bytes;
}

static void unsort(struct arena *arena, struct free_frames *frames)
{
	if (!frames->count)
		return;
	set_link(arena, frames->last, arena->unsorted.first);
	arena->unsorted.first = frames->first;
	arena->unsorted.count += frames->count;
	frames->count = 0;
}

void arena_set_ceiling(struct arena *arena, uint32_t ceiling)
{
	if (ceiling < MIN(arena->ceiling, arena->touched))
		unsort(arena, &arena->low);
	unsort(arena, &arena->high);
	unsort(arena, &arena->cluster);
	arena->ceiling = ceiling;
	arena->resident = MAX(arena->resident, (uint32_t)(arena->ahead_bytes >> arena->shift));
	arena->ahead_bytes = 0;
}

void arena_lower(struct arena *arena, uint32_t *frame)
{
	if (*frame < arena->ceiling || !arena->low.count)
		return;

	uint32_t lower = pop(arena, &arena->low);

	memcpy(arena_frame(arena, lower), arena_frame(arena, *frame), arena_frame_bytes(arena));
	push(arena, *frame);
	*frame = lower;
}

/* In whole pages, none of which may hold a frame in use. */
static void release_some(struct arena *arena)
{
	uint32_t most = RELEASE_BYTES >> arena->shift;
	uint32_t first = arena->resident - MIN(arena->resident - arena->touched, most);
	size_t start_bytes = roundup((size_t)first << arena->shift, HUGE_PAGE_BYTES);
	size_t end_bytes = roundup((size_t)arena->resident << arena->shift, HUGE_PAGE_BYTES);

	madvise(arena->base + start_bytes, end_bytes - start_bytes, MADV_DONTNEED);
	arena->resident = first;
}

bool arena_tidy(struct arena *arena)
{
	if (arena->unsorted.count) {
		for (unsigned i = 0; i < SORT_FRAMES && arena->unsorted.count; i++)
			push(arena, pop(arena, &arena->unsorted));
		return true;
	}
	if (arena->high.count && arena->ceiling + arena->high.count == arena->touched) {
		ASAN_UNPOISON_MEMORY_REGION(arena_frame(arena, arena->ceiling),
					    (size_t)arena->high.count << arena->shift);
		arena->resident = MAX(arena->resident, arena->touched);
		arena->touched = arena->ceiling;
		arena->high.count = 0;
	}
	if (arena->resident <= arena->touched)
		return false;
	release_some(arena);
	return true;
}
