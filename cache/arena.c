#include "cache/arena.h"

#include <assert.h>
#include <sanitizer/asan_interface.h>
#include <sys/mman.h>

enum { HUGE_PAGE_BYTES = 2 << 20 };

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
		.mapping = mapping,
		.mapping_bytes = bytes,
	};
	return true;
}

void arena_destroy(struct arena *arena)
{
	if (!arena->mapping)
		return;
	ASAN_UNPOISON_MEMORY_REGION(arena->base, (size_t)arena->touched << arena->shift);
	munmap(arena->mapping, arena->mapping_bytes);
}

uint32_t arena_take(struct arena *arena)
{
	if (arena->used++ == arena->touched) {
		assert(arena->touched < arena->capacity);
		return arena->touched++;
	}

	uint32_t frame = arena->first_free;
	uint32_t *link = arena_frame(arena, frame);

	ASAN_UNPOISON_MEMORY_REGION(link, arena_frame_bytes(arena));
	arena->first_free = *link;
	return frame;
}

void arena_put(struct arena *arena, uint32_t frame)
{
	uint32_t *link = arena_frame(arena, frame);

	*link = arena->first_free;
	ASAN_POISON_MEMORY_REGION(link, arena_frame_bytes(arena));
	arena->first_free = frame;
	arena->used--;
}
