#include "store/fc_slab.h"

#include "store/fc_item.h"
#include "util/fc_bytes.h"
#include "util/fc_memory.h"

#define SLAB_MAGIC "FCsl"
enum {
    SLAB_FORMAT_VERSION = 1
};

bool slabs_init(struct slabs *slabs) {
    slabs->chunk_bits = bits_for(slabs->classes.chunks_per_slab[0]);
    slabs->next_sequence = 1;
    slabs->infos = memory_map(slabs->id_count * sizeof *slabs->infos);
    slabs->spare.ids = memory_map(slabs->id_count * sizeof *slabs->spare.ids);
    slabs->ring = memory_map(slabs->slot_count * sizeof *slabs->ring);
    slabs->frames = memory_map(slabs->frame_count * sizeof *slabs->frames);
    slabs->memory = memory_map_huge((size_t)slabs->frame_count * slabs->slab_bytes);
    if (!slabs->infos || !slabs->spare.ids || !slabs->ring || !slabs->frames || !slabs->memory)
        return false;

    list_init(&slabs->free);
    list_init(&slabs->filling);
    list_init(&slabs->full);
    list_init(&slabs->clean);
    list_init(&slabs->emptied);
    list_init(&slabs->flushed_partial);
    for (unsigned class_id = 0; class_id < slabs->classes.count; class_id++)
        list_init(&slabs->partial[class_id]);
    for (uint32_t i = 0; i < slabs->frame_count; i++) {
        struct frame *frame = &slabs->frames[i];
        frame->slabs = slabs;
        frame->bytes = slabs->memory + (size_t)i * slabs->slab_bytes;
        list_init(&frame->partial_link);
        list_init(&frame->empty_link);
        list_init(&frame->queue_link);
        list_append(&slabs->free, &frame->queue_link);
    }
    return true;
}

void slabs_free(struct slabs *slabs) {
    memory_unmap(slabs->infos, slabs->id_count * sizeof *slabs->infos);
    memory_unmap(slabs->spare.ids, slabs->id_count * sizeof *slabs->spare.ids);
    memory_unmap(slabs->ring, slabs->slot_count * sizeof *slabs->ring);
    memory_unmap(slabs->frames, slabs->frame_count * sizeof *slabs->frames);
    memory_unmap(slabs->memory, (size_t)slabs->frame_count * slabs->slab_bytes);
}

static struct frame *first_frame(const struct list *queue) {
    return list_is_empty(queue) ? NULL : CONTAINER_OF(queue->next, struct frame, queue_link);
}

struct frame *slab_borrow_frame(struct slabs *slabs) {
    struct frame *frame = first_frame(&slabs->free);
    if (!frame && (frame = first_frame(&slabs->clean)))
        slabs->infos[frame->slab_id].frame = SLAB_NONE;
    if (frame)
        list_remove(&frame->queue_link);
    return frame;
}

void slab_return_frame(struct slabs *slabs, struct frame *frame) {
    list_prepend(&slabs->free, &frame->queue_link);
}

static void free_frame_of(struct slabs *slabs, struct slab_info *slab) {
    if (slab->frame != SLAB_NONE)
        slab_return_frame(slabs, &slabs->frames[slab->frame]);
    slab->frame = SLAB_NONE;
}

/* A used id comes first, so that the table's unused end is never touched. */
static uint32_t take_id(struct slabs *slabs) {
    struct id_queue *spare = &slabs->spare;
    if (spare->taken < spare->released)
        return spare->ids[spare->taken++ % slabs->id_count];
    assert(spare->never_used < slabs->id_count); /* the sweep is paced to see to it */
    return spare->never_used++;
}

static void note_age(struct slabs *slabs, const struct slab_info *slab) {
    struct class_usage *usage = &slabs->usage[slab->class_id];
    if (usage->memory_slabs + usage->device_slabs == 0)
        usage->oldest_at = slab->written_at;
}

static void write_header(uint8_t *header, const struct slabs *slabs, const struct slab_info *slab) {
    memcpy(header, SLAB_MAGIC, 4);
    bytes_store(header + 4, 2, SLAB_FORMAT_VERSION);
    bytes_store(header + 6, 2, slab->class_id);
    bytes_store(header + 8, 8, slab->sequence);
    bytes_store(header + 16, 4, slabs->slab_bytes);
    bytes_store(header + 20, 4, slabs->classes.chunk_bytes[slab->class_id]);
    bytes_store(header + 24, 8, bytes_checksum(header, 24, 0));
}

bool slab_open(struct slabs *slabs, unsigned class_id, uint32_t now) {
    struct frame *frame = slab_borrow_frame(slabs);
    if (!frame)
        return false;
    frame->slab_id = take_id(slabs);
    frame->used_chunks = 0;
    frame->first_hole = SLAB_NONE;
    frame->is_filling = true;
    frame->is_closed = false;
    list_append(&slabs->filling, &frame->queue_link);
    list_append(&slabs->partial[class_id], &frame->partial_link);

    struct slab_info *slab = &slabs->infos[frame->slab_id];
    *slab = (struct slab_info){
        .sequence = slabs->next_sequence++,
        .frame = (uint32_t)(frame - slabs->frames),
        .slot = SLAB_NONE,
        .written_at = now,
        .class_id = (uint8_t)class_id,
        .state = SLAB_IN_MEMORY,
    };
    write_header(frame->bytes, slabs, slab);
    note_age(slabs, slab);
    slabs->usage[class_id].memory_slabs++;
    slabs->dirty_count++;
    slabs->filling_count++;
    return true;
}

static void stop_filling(struct slabs *slabs, struct frame *frame) {
    /* slabs_flush() has already moved a dead slab, without visiting it. */
    if (frame->is_filling && slab_is_alive(slabs, &slabs->infos[frame->slab_id])) {
        list_append(&slabs->full, &frame->queue_link);
        slabs->filling_count--;
    }
    frame->is_filling = false;
}

void slab_count_item(struct slabs *slabs, uint32_t slab_id) {
    struct slab_info *slab = &slabs->infos[slab_id];
    slab->item_count++;
    slabs->usage[slab->class_id].items++;
    slabs->item_count++;
    slabs->item_bytes += slabs->classes.chunk_bytes[slab->class_id];
}

static void uncount_items(struct slabs *slabs, struct slab_info *slab, uint32_t count) {
    slab->item_count -= count;
    slabs->usage[slab->class_id].items -= count;
    slabs->item_count -= count;
    slabs->item_bytes -= (uint64_t)count * slabs->classes.chunk_bytes[slab->class_id];
}

struct place slab_take_chunk(struct slabs *slabs, unsigned class_id, uint32_t now) {
    struct frame *frame = CONTAINER_OF(slabs->partial[class_id].next, struct frame, partial_link);
    struct place place = {frame->slab_id, frame->first_hole};
    if (place.chunk == SLAB_NONE)
        place.chunk = frame->used_chunks++;
    else
        frame->first_hole = item_next_hole(slab_chunk(slabs, place));

    if (frame->used_chunks == slabs->classes.chunks_per_slab[class_id]) {
        stop_filling(slabs, frame);
        if (frame->first_hole == SLAB_NONE)
            list_remove(&frame->partial_link);
    }
    list_remove(&frame->empty_link);
    slabs->infos[place.slab_id].written_at = now;
    slab_count_item(slabs, place.slab_id);
    return place;
}

void slab_release_chunk(struct slabs *slabs, struct place place, bool was_heated) {
    struct slab_info *slab = &slabs->infos[place.slab_id];
    uncount_items(slabs, slab, 1);
    slab->heated_count -= was_heated;
    if (slab->state != SLAB_IN_MEMORY)
        return;
    struct frame *frame = &slabs->frames[slab->frame];
    if (slab->item_count == 0)
        list_append(&slabs->emptied, &frame->empty_link);
    if (frame->is_closed)
        return;
    item_make_hole(slab_chunk(slabs, place), frame->first_hole);
    frame->first_hole = place.chunk;
    list_prepend(&slabs->partial[slab->class_id], &frame->partial_link);
}

void slab_close(struct slabs *slabs, uint32_t slab_id) {
    struct frame *frame = &slabs->frames[slabs->infos[slab_id].frame];
    stop_filling(slabs, frame);
    frame->is_closed = true;
    list_remove(&frame->partial_link);
}

uint32_t slab_any_empty(const struct slabs *slabs) {
    if (list_is_empty(&slabs->emptied))
        return SLAB_NONE;
    return CONTAINER_OF(slabs->emptied.next, struct frame, empty_link)->slab_id;
}

static uint32_t first_slab(const struct list *queue) {
    return list_is_empty(queue) ? SLAB_NONE : first_frame(queue)->slab_id;
}

uint32_t slab_oldest_full(const struct slabs *slabs) {
    return first_slab(&slabs->full);
}

uint32_t slab_oldest_filling(const struct slabs *slabs) {
    return first_slab(&slabs->filling);
}

uint32_t slab_oldest(const struct slabs *slabs) {
    if (slabs->ring_count)
        return slabs->ring[slabs->ring_first];
    return first_slab(list_is_empty(&slabs->full) ? &slabs->filling : &slabs->full);
}

static struct frame *leave_memory(struct slabs *slabs, uint32_t slab_id) {
    struct slab_info *slab = &slabs->infos[slab_id];
    struct frame *frame = &slabs->frames[slab->frame];
    slab_close(slabs, slab_id);
    list_remove(&frame->queue_link);
    list_remove(&frame->empty_link);
    slabs->usage[slab->class_id].memory_slabs--;
    slabs->dirty_count--;
    return frame;
}

static void join_ring(struct slabs *slabs, uint32_t slab_id) {
    assert(slabs->ring_count < slabs->slot_count);
    struct slab_info *slab = &slabs->infos[slab_id];
    slab->slot = slab_ring_slot(slabs, slabs->ring_count++);
    slabs->ring[slab->slot] = slab_id;
    slabs->usage[slab->class_id].device_slabs++;
}

static void leave_ring(struct slabs *slabs, const struct slab_info *slab) {
    /* A lone failed slab leaves from the young end, so that its slot is the next one written. */
    bool is_youngest = slab->slot == slab_ring_slot(slabs, slabs->ring_count - 1);
    if (!is_youngest || slab->state != SLAB_FAILED) {
        assert(slab->slot == slabs->ring_first);
        slabs->ring_first = slab_ring_slot(slabs, 1);
    }
    slabs->ring_count--;
    slabs->usage[slab->class_id].device_slabs--;
}

struct frame *slab_begin_write(struct slabs *slabs, uint32_t slab_id) {
    struct frame *frame = leave_memory(slabs, slab_id);
    join_ring(slabs, slab_id);
    slabs->infos[slab_id].state = SLAB_WRITING;
    return frame;
}

static void drop_contents(struct slabs *slabs, struct slab_info *slab) {
    if (slab_is_alive(slabs, slab))
        uncount_items(slabs, slab, slab->item_count);
    free_frame_of(slabs, slab);
}

void slab_end_write(struct slabs *slabs, uint32_t slab_id, enum slab_state outcome) {
    struct slab_info *slab = &slabs->infos[slab_id];
    if (outcome == SLAB_ON_DEVICE)
        list_append(&slabs->clean, &slabs->frames[slab->frame].queue_link);
    else
        drop_contents(slabs, slab);
    slab->state = outcome;
}

void slab_retire(struct slabs *slabs, uint32_t slab_id) {
    struct slab_info *slab = &slabs->infos[slab_id];
    assert(slab->state != SLAB_WRITING && slab->state != SLAB_RETIRED);
    if (slab->state == SLAB_IN_MEMORY)
        leave_memory(slabs, slab_id);
    else
        leave_ring(slabs, slab);
    drop_contents(slabs, slab);
    slab->state = SLAB_RETIRED;
    slabs->spare.ids[slabs->spare.retired++ % slabs->id_count] = slab_id;
}

uint32_t slab_restore(struct slabs *slabs, const struct slab_info *saved) {
    uint32_t slab_id = take_id(slabs);
    slabs->infos[slab_id] = (struct slab_info){
        .sequence = saved->sequence,
        .frame = SLAB_NONE,
        .written_at = saved->written_at,
        .class_id = saved->class_id,
        .state = saved->state,
    };
    note_age(slabs, saved);
    join_ring(slabs, slab_id);
    return slab_id;
}

void slabs_flush(struct slabs *slabs) {
    slabs->flushed_below = slabs->next_sequence;
    slabs->item_count = slabs->item_bytes = 0;
    slabs->filling_count = 0;
    list_splice(&slabs->full, &slabs->filling);
    for (unsigned class_id = 0; class_id < slabs->classes.count; class_id++) {
        list_splice(&slabs->flushed_partial, &slabs->partial[class_id]);
        slabs->usage[class_id].items = 0;
    }
}
