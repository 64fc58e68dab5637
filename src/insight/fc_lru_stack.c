#include "insight/fc_lru_stack.h"

#include <string.h>

enum {
    /* A new segment is this part of the deepest depth, and a merged one that part of its own. So
     * the number of segments after a merge grows with the logarithm of the first, to about 400. */
    NEW_SEGMENT_DIVISOR = 2048,
    MERGED_SEGMENT_DIVISOR = 32,
    LEAST_SEGMENT_ITEMS = 16, /* or large items would make merges frequent */
};

static void add_bytes(struct lru_stack *stack, unsigned segment, uint64_t change) {
    stack->bytes[segment] += change;
    stack->group_bytes[segment / LRU_GROUP_SEGMENTS] += change;
}

static void set_holes(struct lru_stack *stack, unsigned segment, uint64_t bytes) {
    unsigned group = segment / LRU_GROUP_SEGMENTS;
    uint32_t bit = (uint32_t)1 << segment % LRU_GROUP_SEGMENTS;
    stack->hole_bytes[segment] = bytes;
    stack->has_holes[group] =
        bytes ? stack->has_holes[group] | bit : stack->has_holes[group] & ~bit;
    stack->groups_with_holes &= ~((uint64_t)1 << group);
    stack->groups_with_holes |= (uint64_t)(stack->has_holes[group] != 0) << group;
}

static void fill_holes(struct lru_stack *stack, unsigned segment, uint64_t bytes) {
    set_holes(stack, segment, stack->hole_bytes[segment] - bytes);
    add_bytes(stack, segment, -bytes);
}

static void open_segment(struct lru_stack *stack) {
    assert(!lru_stack_is_full(stack));
    stack->top++;
    stack->pushed_bytes = stack->pushed_count = 0;
}

uint16_t lru_stack_push(struct lru_stack *stack, uint64_t bytes) {
    if (stack->pushed_bytes > stack->deepest_bytes / NEW_SEGMENT_DIVISOR &&
        stack->pushed_count >= LEAST_SEGMENT_ITEMS)
        open_segment(stack);
    for (uint64_t left = bytes; left && stack->groups_with_holes;) {
        unsigned group = 63 - (unsigned)__builtin_clzll(stack->groups_with_holes);
        unsigned segment =
            group * LRU_GROUP_SEGMENTS + 31 - (unsigned)__builtin_clz(stack->has_holes[group]);
        uint64_t filled = min_u64(left, stack->hole_bytes[segment]);
        fill_holes(stack, segment, filled);
        left -= filled;
    }
    add_bytes(stack, stack->top, bytes);
    stack->pushed_bytes += bytes;
    stack->pushed_count++;
    return stack->top;
}

void lru_stack_make_hole(struct lru_stack *stack, uint16_t segment, uint64_t bytes) {
    set_holes(stack, segment, stack->hole_bytes[segment] + bytes);
}

void lru_stack_withdraw(struct lru_stack *stack, uint16_t segment, uint64_t bytes) {
    add_bytes(stack, segment, -bytes);
}

void lru_stack_halve_holes(struct lru_stack *stack) {
    for (unsigned segment = stack->bottom; segment <= stack->top; segment++)
        fill_holes(stack, segment, stack->hole_bytes[segment] / 2);
}

uint64_t lru_stack_depth(const struct lru_stack *stack, uint16_t segment) {
    uint64_t depth = stack->bytes[segment] / 2;
    unsigned above = segment + 1U;
    for (; above <= stack->top && above % LRU_GROUP_SEGMENTS; above++)
        depth += stack->bytes[above];
    for (; above <= stack->top; above += LRU_GROUP_SEGMENTS)
        depth += stack->group_bytes[above / LRU_GROUP_SEGMENTS];
    return depth;
}

uint64_t lru_stack_bytes(const struct lru_stack *stack) {
    return lru_stack_depth(stack, 0) + divide_up(stack->bytes[0], 2);
}

static void empty_segments(struct lru_stack *stack) {
    memset(stack->bytes, 0, sizeof stack->bytes);
    memset(stack->hole_bytes, 0, sizeof stack->hole_bytes);
    memset(stack->group_bytes, 0, sizeof stack->group_bytes);
    memset(stack->has_holes, 0, sizeof stack->has_holes);
    stack->groups_with_holes = 0;
}

void lru_stack_clear(struct lru_stack *stack) {
    empty_segments(stack);
    open_segment(stack);
    stack->bottom = stack->top;
}

void lru_stack_merge(struct lru_stack *stack, uint16_t renumbered[LRU_SEGMENTS]) {
    /* The merged segments are numbered from the top, until it is known how many there are. */
    struct {
        uint64_t bytes, hole_bytes;
    } merged[LRU_SEGMENTS] = {0};
    unsigned last = 0, lowest = stack->top + 1U;
    uint64_t depth = 0; /* of the top of merged[last] */
    while (lowest > stack->bottom && depth + merged[last].bytes <= stack->deepest_bytes) {
        uint64_t bytes = stack->bytes[--lowest];
        uint64_t most =
            max_u64(stack->deepest_bytes / NEW_SEGMENT_DIVISOR, depth / MERGED_SEGMENT_DIVISOR);
        if (bytes && merged[last].bytes && merged[last].bytes + bytes > most)
            depth += merged[last++].bytes;
        merged[last].bytes += bytes;
        merged[last].hole_bytes += stack->hole_bytes[lowest];
        renumbered[lowest] = (uint16_t)last;
    }
    for (unsigned segment = 0; segment <= stack->top; segment++)
        renumbered[segment] = segment < lowest ? LRU_GONE : (uint16_t)(last - renumbered[segment]);

    empty_segments(stack);
    for (unsigned from_top = 0; from_top <= last; from_top++) {
        add_bytes(stack, last - from_top, merged[from_top].bytes);
        set_holes(stack, last - from_top, merged[from_top].hole_bytes);
    }
    stack->bottom = 0;
    stack->top = (uint16_t)last;
}
