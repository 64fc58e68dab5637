#include "util/fc_arena.h"

#include <stdlib.h>

#include "util/fc_memory.h"

enum {
    WORD_BITS = 64
};

static size_t mapped_bytes(const struct arena *arena) {
    return arena->bytes / MEMORY_HUGE_PAGE_BYTES * MEMORY_HUGE_PAGE_BYTES;
}

void arena_clear(struct arena *arena) {
    if (arena->memory)
        memory_allow(arena->memory, mapped_bytes(arena));
    memory_unmap(arena->memory, mapped_bytes(arena));
    free(arena->taken);
    *arena = (struct arena){.bytes = arena->bytes};
}

static bool map(struct arena *arena) {
    size_t bytes = mapped_bytes(arena);
    arena->taken = calloc(bytes / ARENA_PAGE_BYTES / WORD_BITS, sizeof *arena->taken);
    arena->memory = arena->taken ? memory_map_huge(bytes) : NULL;
    if (arena->memory)
        memory_forbid(arena->memory, bytes);
    else
        arena_clear(arena);
    return arena->memory != NULL;
}

/* The first page from `page` on that is in this state, or `end` if none comes before that. */
static size_t find(const struct arena *arena, size_t page, size_t end, bool is_taken) {
    for (; page < end; page = align_up(page + 1, WORD_BITS)) {
        uint64_t word = arena->taken[page / WORD_BITS];
        uint64_t matches = (is_taken ? word : ~word) >> page % WORD_BITS;
        if (matches)
            return min_u64(page + (size_t)__builtin_ctzll(matches), end);
    }
    return end;
}

static void flip(struct arena *arena, size_t page, size_t end) {
    for (; page < end; page = align_up(page + 1, WORD_BITS)) {
        size_t count = min_u64(end - page, WORD_BITS);
        arena->taken[page / WORD_BITS] ^= UINT64_MAX >> (WORD_BITS - count) << page % WORD_BITS;
    }
}

void *arena_take(struct arena *arena, size_t size) {
    if (size > mapped_bytes(arena) || (!arena->memory && !map(arena)))
        return NULL;
    size_t wanted = size / ARENA_PAGE_BYTES, total = mapped_bytes(arena) / ARENA_PAGE_BYTES;
    for (size_t first = find(arena, 0, total, false); first + wanted <= total;) {
        size_t end = find(arena, first, first + wanted, true);
        if (end == first + wanted) {
            char *run = arena->memory + first * ARENA_PAGE_BYTES;
            flip(arena, first, end);
            memory_allow(run, size);
            return run;
        }
        first = find(arena, end, total, false);
    }
    return NULL;
}

bool arena_give_back(struct arena *arena, void *run, size_t size) {
    size_t offset = (uintptr_t)run - (uintptr_t)arena->memory;
    if (!arena->memory || offset >= mapped_bytes(arena))
        return false;
    flip(arena, offset / ARENA_PAGE_BYTES, (offset + size) / ARENA_PAGE_BYTES);
    memory_forbid(run, size);
    return true;
}
