/* The order in which an LRU cache of any size would evict, as bytes alone. An item that has `n`
 * bytes above it is a hit in every cache larger than `n` (Mattson's stack distance).
 *
 * Items that are pushed one after another share a segment. The caller remembers each item's segment
 * and size, so the stack needs no memory for items. */
#ifndef FC_LRU_STACK_H
#define FC_LRU_STACK_H

#include "util/fc_base.h"

enum {
    LRU_SEGMENTS = 2048,
    LRU_GROUP_SEGMENTS = 32,
    LRU_GROUPS = LRU_SEGMENTS / LRU_GROUP_SEGMENTS,
    LRU_GONE = UINT16_MAX,
};

/* Starts zeroed but for `deepest_bytes`, which may change at any time. */
struct lru_stack {
    uint64_t deepest_bytes; /* lru_stack_merge() forgets what lies deeper */
    uint16_t top, bottom;
    uint64_t pushed_bytes, pushed_count; /* into the top segment */
    uint64_t bytes[LRU_SEGMENTS];        /* holes included */
    uint64_t hole_bytes[LRU_SEGMENTS];
    uint64_t group_bytes[LRU_GROUPS]; /* sums, which make lru_stack_depth() quick */
    uint32_t has_holes[LRU_GROUPS];   /* a bit for each segment */
    uint64_t groups_with_holes;
};

/* Returns the item's segment. The stack must not be full. */
uint16_t lru_stack_push(struct lru_stack *stack, uint64_t bytes);

/* An item that is deleted leaves a hole, since what a cache has evicted does not come back for
 * that. Later pushes fill the highest holes, and push nothing below those any deeper. */
void lru_stack_make_hole(struct lru_stack *stack, uint16_t segment, uint64_t bytes);

/* Takes an item out as if it had never been pushed. */
void lru_stack_withdraw(struct lru_stack *stack, uint16_t segment, uint64_t bytes);
void lru_stack_halve_holes(struct lru_stack *stack);

/* The bytes above the middle of the segment. */
uint64_t lru_stack_depth(const struct lru_stack *stack, uint16_t segment);
uint64_t lru_stack_bytes(const struct lru_stack *stack);

/* Forgets every item. The stack must not be full. */
void lru_stack_clear(struct lru_stack *stack);

static inline bool lru_stack_has(const struct lru_stack *stack, uint16_t segment) {
    return segment >= stack->bottom && segment != LRU_GONE;
}

static inline bool lru_stack_is_full(const struct lru_stack *stack) {
    return stack->top == LRU_SEGMENTS - 1;
}

/* Makes room by joining segments that are small beside their depth. Each item's segment is then
 * renumbered[] of its old one, which may be LRU_GONE. */
void lru_stack_merge(struct lru_stack *stack, uint16_t renumbered[LRU_SEGMENTS]);

#endif
