#include "store/memory/fc_memory_slab.h"

#include <string.h>

#include "util/fc_memory.h"

bool frames_init(struct frames *frames) {
    frames->all = memory_map(frames->count * sizeof *frames->all);
    frames->memory = memory_map_huge((size_t)frames->count * frames->slab_bytes);
    if (!frames->all || !frames->memory)
        return false;

    list_init(&frames->free);
    list_init(&frames->open);
    list_init(&frames->flushed_partial);
    for (unsigned class_id = 0; class_id < frames->classes->count; class_id++)
        list_init(&frames->partial[class_id]);
    for (struct frame *frame = frames->all; frame < frames->all + frames->count; frame++) {
        list_init(&frame->link);
        list_init(&frame->partial_link);
        list_init(&frame->leases);
        list_append(&frames->free, &frame->link);
    }
    frames->free_count = frames->count;
    return true;
}

void frames_free(struct frames *frames) {
    memory_unmap(frames->all, frames->count * sizeof *frames->all);
    memory_unmap(frames->memory, (size_t)frames->count * frames->slab_bytes);
}

static bool is_filling(const struct frames *frames, const struct frame *frame) {
    return frame->used_chunks < frames->classes->chunks_per_slab[frame->class_id];
}

static void open_frame(struct frames *frames, unsigned class_id) {
    struct frame *frame = CONTAINER_OF(frames->free.next, struct frame, link);
    frame->sequence = root_take_sequence(frames->root, frames->ledger);
    frame->used_chunks = frame->taken_count = 0;
    frame->first_hole = CHUNK_NONE;
    frame->class_id = (uint8_t)class_id;
    frame->is_closed = frame->is_draining = false;
    list_append(&frames->open, &frame->link);
    list_append(&frames->partial[class_id], &frame->partial_link);
    frames->free_count--;
    frames->filling_count++;
    frames->class_counts[class_id]++;
}

/* The frame that was freed last is the likeliest to be in the processor's cache. */
static void free_frame(struct frames *frames, struct frame *frame) {
    frame->sequence = 0;
    list_remove(&frame->partial_link);
    list_prepend(&frames->free, &frame->link);
    frames->free_count++;
    frames->filling_count -= is_filling(frames, frame);
    frames->class_counts[frame->class_id]--;
}

struct chunk frames_take(struct frames *frames, unsigned class_id) {
    if (!frames_have_chunk(frames, class_id))
        open_frame(frames, class_id);
    struct frame *frame = CONTAINER_OF(frames->partial[class_id].next, struct frame, partial_link);
    struct chunk chunk = {frames_number(frames, frame), frame->first_hole};
    if (chunk.number == CHUNK_NONE) {
        chunk.number = frame->used_chunks++;
        frames->filling_count -= !is_filling(frames, frame);
        item_make_hole(frames_chunk(frames, chunk), CHUNK_NONE);
        if (is_filling(frames, frame))
            prefetch(frames_chunk(frames, (struct chunk){chunk.frame, frame->used_chunks}),
                     frames_chunk_bytes(frames, chunk.frame));
    } else {
        frame->first_hole = item_next_hole(frames_chunk(frames, chunk));
    }
    if (frame->first_hole == CHUNK_NONE && !is_filling(frames, frame))
        list_remove(&frame->partial_link);
    frame->taken_count++;
    return chunk;
}

void frames_give_back(struct frames *frames, struct chunk chunk) {
    struct frame *frame = &frames->all[chunk.frame];
    if (!frame_is_alive(frames, frame))
        return;
    frames_vacate(frames, chunk);
    item_make_hole(frames_chunk(frames, chunk), frame->first_hole);
    frame->first_hole = chunk.number;
    if (--frame->taken_count == 0 && !frame->is_draining)
        free_frame(frames, frame);
    else if (!frame->is_closed)
        list_prepend(&frames->partial[frame->class_id], &frame->partial_link);
}

struct chunk frames_chunk_of(const struct frames *frames, const struct store_lease *lease) {
    size_t offset = (size_t)((uint8_t *)lease->bytes - frames->memory);
    uint32_t frame = (uint32_t)(offset / frames->slab_bytes);
    size_t within = offset % frames->slab_bytes - SLAB_HEADER_BYTES;
    return (struct chunk){frame, (uint32_t)(within / frames_chunk_bytes(frames, frame))};
}

void frames_lend(struct frames *frames, struct store_lease *lease) {
    lease->frames = frames;
    list_init(&lease->link);
    list_append(&frames->all[frames_chunk_of(frames, lease).frame].leases, &lease->link);
}

void frames_end_lease(struct store_lease *lease) {
    list_remove(&lease->link);
    lease->frames = NULL;
}

static void move_lease(struct frames *frames, struct store_lease *lease) {
    frames_end_lease(lease);
    lease->block = block_create(frames->pool, sizeof *lease->block, lease->length);
    lease->bytes = lease->block ? memcpy(lease->block->bytes, lease->bytes, lease->length) : NULL;
}

void frames_vacate(struct frames *frames, struct chunk chunk) {
    struct list *leases = &frames->all[chunk.frame].leases;
    for (struct list *link = leases->next, *next; link != leases; link = next) {
        struct store_lease *lease = CONTAINER_OF(link, struct store_lease, link);
        next = link->next;
        if (frames_chunk_of(frames, lease).number == chunk.number)
            move_lease(frames, lease);
    }
}

void frames_close(struct frame *frame) {
    frame->is_closed = true;
    list_remove(&frame->partial_link);
}

void frames_renew(struct frames *frames, struct frame *frame) {
    if (frame->is_draining || !frame_is_alive(frames, frame))
        return;
    frame->sequence = root_take_sequence(frames->root, frames->ledger);
    frame->is_closed = false;
    list_append(&frames->open, &frame->link);
    if (frame->first_hole != CHUNK_NONE || is_filling(frames, frame))
        list_append(&frames->partial[frame->class_id], &frame->partial_link);
}

void frames_begin_drain(struct frame *frame) {
    assert(frame->kept_count == 0);
    frames_close(frame);
    frame->is_draining = true;
}

void frames_end_drain(struct frames *frames, struct frame *frame) {
    for (struct list *link = frame->leases.next, *next; link != &frame->leases; link = next) {
        next = link->next;
        move_lease(frames, CONTAINER_OF(link, struct store_lease, link));
    }
    free_frame(frames, frame);
}

void frames_flush(struct frames *frames) {
    for (unsigned class_id = 0; class_id < frames->classes->count; class_id++)
        list_splice(&frames->flushed_partial, &frames->partial[class_id]);
}
