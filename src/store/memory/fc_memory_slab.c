#include "store/memory/fc_memory_slab.h"

#include <string.h>

#include "util/fc_memory.h"

bool memory_slabs_init(struct memory_slabs *memory_slabs, const struct classes *classes,
                       struct slab_pool *slab_pool, struct image_header *header,
                       struct undo_log *undo_log, struct pool *pool) {
    *memory_slabs = (struct memory_slabs){
        .classes = classes,
        .slab_bytes = classes->slab_bytes,
        .slab_pool = slab_pool,
        .count = memory_slabs_most_count(slab_pool->mapped_units / UNITS_PER_SLAB),
        .most_units = slab_pool->units,
        .header = header,
        .undo_log = undo_log,
        .pool = pool};
    memory_slabs->all = memory_map(memory_slabs->count * sizeof *memory_slabs->all);

    list_init(&memory_slabs->free);
    list_init(&memory_slabs->open);
    list_init(&memory_slabs->flushed_partial);
    for (unsigned class_id = 0; class_id < memory_slabs->classes->count; class_id++)
        list_init(&memory_slabs->partial[class_id]);
    return memory_slabs->all != NULL;
}

void memory_slabs_free(struct memory_slabs *memory_slabs) {
    memory_unmap(memory_slabs->all, memory_slabs->count * sizeof *memory_slabs->all);
}

static bool is_filling(const struct memory_slab *memory_slab) {
    return memory_slab->used_chunks < memory_slab->chunk_count;
}

static uint32_t units_for(const struct memory_slabs *memory_slabs, unsigned class_id,
                          uint64_t item_bytes) {
    return class_id < memory_slabs->classes->first_large
               ? UNITS_PER_SLAB
               : slab_pool_units_for(memory_slabs->slab_pool, SLAB_HEADER_BYTES + item_bytes);
}

static uint32_t units_allowed(const struct memory_slabs *memory_slabs) {
    uint32_t used = memory_slabs->slab_pool->used_units[POOL_MEMORY_SLAB];
    return memory_slabs->most_units - (uint32_t)min_u64(memory_slabs->most_units, used);
}

uint32_t memory_slabs_free_count(const struct memory_slabs *memory_slabs) {
    return (uint32_t)min_u64(slab_pool_free_slabs(memory_slabs->slab_pool),
                             units_allowed(memory_slabs) / UNITS_PER_SLAB);
}

bool memory_slabs_can_open(const struct memory_slabs *memory_slabs, unsigned class_id,
                           uint64_t item_bytes) {
    uint32_t units = units_for(memory_slabs, class_id, item_bytes);
    return units <= units_allowed(memory_slabs) &&
           slab_pool_has_run(memory_slabs->slab_pool, units);
}

bool memory_slabs_suit(const struct memory_slabs *memory_slabs, uint32_t memory_slab,
                       unsigned class_id, uint64_t item_bytes) {
    const struct memory_slab *it = &memory_slabs->all[memory_slab];
    return it->class_id == class_id && item_bytes <= it->chunk_bytes &&
           it->run.units == units_for(memory_slabs, class_id, item_bytes);
}

/* A number that was used before comes first, so that the table's end is never touched. */
static struct memory_slab *take_number(struct memory_slabs *memory_slabs) {
    if (!list_is_empty(&memory_slabs->free))
        return CONTAINER_OF(memory_slabs->free.next, struct memory_slab, link);
    struct memory_slab *memory_slab = &memory_slabs->all[memory_slabs->never_used++];
    list_init(&memory_slab->link);
    list_init(&memory_slab->partial_link);
    list_init(&memory_slab->pins);
    return memory_slab;
}

static void open_memory_slab(struct memory_slabs *memory_slabs, unsigned class_id,
                             uint64_t item_bytes) {
    const struct classes *classes = memory_slabs->classes;
    struct slab_pool *pool = memory_slabs->slab_pool;
    struct memory_slab *memory_slab = take_number(memory_slabs);
    uint32_t units = units_for(memory_slabs, class_id, item_bytes);
    bool is_large = class_id >= classes->first_large;
    memory_slab->run = slab_pool_take(pool, units, POOL_MEMORY_SLAB,
                                      memory_slabs_number(memory_slabs, memory_slab));
    memory_slab->chunks = slab_pool_bytes(pool, memory_slab->run) + SLAB_HEADER_BYTES;
    memory_slab->chunk_bytes =
        is_large ? units * pool->unit_bytes - SLAB_HEADER_BYTES : classes->chunk_bytes[class_id];
    memory_slab->chunk_count = is_large ? 1 : classes->chunks_per_slab[class_id];
    memory_slab->sequence = image_take_sequence(memory_slabs->header, memory_slabs->undo_log);
    memory_slab->used_chunks = memory_slab->taken_count = 0;
    memory_slab->first_hole = CHUNK_NONE;
    memory_slab->class_id = (uint8_t)class_id;
    memory_slab->is_closed = memory_slab->is_draining = false;
    list_append(&memory_slabs->open, &memory_slab->link);
    list_append(&memory_slabs->partial[class_id], &memory_slab->partial_link);

    memory_slabs->filling_count++;
    memory_slabs->class_units[class_id] += units;
}

static void free_memory_slab(struct memory_slabs *memory_slabs, struct memory_slab *memory_slab) {
    assert(list_is_empty(&memory_slab->pins) && memory_slab->kept_count == 0);
    memory_slab->sequence = 0;
    list_remove(&memory_slab->partial_link);
    list_prepend(&memory_slabs->free, &memory_slab->link);
    slab_pool_give_back(memory_slabs->slab_pool, memory_slab->run);
    memory_slabs->filling_count -= is_filling(memory_slab);
    memory_slabs->class_units[memory_slab->class_id] -= memory_slab->run.units;
}

struct chunk memory_slabs_take(struct memory_slabs *memory_slabs, unsigned class_id,
                               uint64_t item_bytes) {
    if (!memory_slabs_have_chunk(memory_slabs, class_id))
        open_memory_slab(memory_slabs, class_id, item_bytes);
    struct memory_slab *memory_slab =
        CONTAINER_OF(memory_slabs->partial[class_id].next, struct memory_slab, partial_link);
    struct chunk chunk = {memory_slabs_number(memory_slabs, memory_slab), memory_slab->first_hole};
    if (chunk.number == CHUNK_NONE) {
        chunk.number = memory_slab->used_chunks++;
        memory_slabs->filling_count -= !is_filling(memory_slab);
        item_make_hole(memory_slabs_chunk(memory_slabs, chunk), CHUNK_NONE);
        if (is_filling(memory_slab))
            prefetch(memory_slabs_chunk(
                         memory_slabs, (struct chunk){chunk.memory_slab, memory_slab->used_chunks}),
                     memory_slabs_chunk_bytes(memory_slabs, chunk.memory_slab));
    } else {
        memory_slab->first_hole = item_next_hole(memory_slabs_chunk(memory_slabs, chunk));
    }
    if (memory_slab->first_hole == CHUNK_NONE && !is_filling(memory_slab))
        list_remove(&memory_slab->partial_link);
    assert(memory_slab->taken_count < memory_slab->used_chunks);
    memory_slab->taken_count++;
    return chunk;
}

/* The first pin of the chunk after `link`, in its memory slab's list; or NULL. */
static struct store_pin *pin_after(const struct memory_slabs *memory_slabs, struct chunk chunk,
                                   const struct list *link) {
    while ((link = link->next) != &memory_slabs->all[chunk.memory_slab].pins) {
        struct store_pin *pin = CONTAINER_OF(link, struct store_pin, link);
        if (memory_slabs_chunk_of(memory_slabs, pin).number == chunk.number)
            return pin;
    }
    return NULL;
}

struct store_pin *memory_slabs_first_pin(const struct memory_slabs *memory_slabs,
                                         struct chunk chunk) {
    return pin_after(memory_slabs, chunk, &memory_slabs->all[chunk.memory_slab].pins);
}

void memory_slabs_note_written(struct memory_slabs *memory_slabs, struct chunk chunk,
                               uint32_t slab_id, uint32_t position) {
    for (struct store_pin *pin = memory_slabs_first_pin(memory_slabs, chunk), *next; pin;
         pin = next) {
        next = pin_after(memory_slabs, chunk, &pin->link);
        if (pin->on_written)
            pin->on_written(pin, slab_id, position);
    }
}

void memory_slabs_give_back(struct memory_slabs *memory_slabs, struct chunk chunk) {
    struct memory_slab *memory_slab = &memory_slabs->all[chunk.memory_slab];
    if (!memory_slab_is_alive(memory_slabs, memory_slab))
        return;
    item_make_hole(memory_slabs_chunk(memory_slabs, chunk), memory_slab->first_hole);
    struct store_pin *pin = memory_slabs_first_pin(memory_slabs, chunk);
    if (pin) {
        pin->owns_chunk = true;
        return;
    }
    assert(memory_slab->taken_count > 0);
    memory_slab->first_hole = chunk.number;
    if (--memory_slab->taken_count == 0 && !memory_slab->is_draining)
        free_memory_slab(memory_slabs, memory_slab);
    else if (!memory_slab->is_closed)
        list_prepend(&memory_slabs->partial[memory_slab->class_id], &memory_slab->partial_link);
}

struct chunk memory_slabs_chunk_of(const struct memory_slabs *memory_slabs,
                                   const struct store_pin *pin) {
    uint32_t number = slab_pool_tag_of(memory_slabs->slab_pool, pin->bytes)->number;
    const struct memory_slab *memory_slab = &memory_slabs->all[number];
    size_t within = (size_t)((uint8_t *)pin->bytes - memory_slab->chunks);
    return (struct chunk){number, (uint32_t)(within / memory_slab->chunk_bytes)};
}

void memory_slabs_pin(struct memory_slabs *memory_slabs, struct store_pin *pin) {
    pin->memory_slabs = memory_slabs;
    list_init(&pin->link);
    list_append(&memory_slabs->all[memory_slabs_chunk_of(memory_slabs, pin).memory_slab].pins,
                &pin->link);
}

void memory_slabs_unpin(struct store_pin *pin) {
    list_remove(&pin->link);
    pin->memory_slabs = NULL;
}

static void move_pin(struct memory_slabs *memory_slabs, struct store_pin *pin) {
    assert(pin->bytes);
    memory_slabs_unpin(pin);
    pin->buffer = shared_buffer_create(memory_slabs->pool, sizeof *pin->buffer, pin->length);
    pin->bytes = pin->buffer ? memcpy(pin->buffer->bytes, pin->bytes, pin->length) : NULL;
}

void memory_slabs_close(struct memory_slab *memory_slab) {
    memory_slab->is_closed = true;
    list_remove(&memory_slab->partial_link);
}

void memory_slabs_renew(struct memory_slabs *memory_slabs, struct memory_slab *memory_slab) {
    if (memory_slab->is_draining || !memory_slab_is_alive(memory_slabs, memory_slab))
        return;
    memory_slab->sequence = image_take_sequence(memory_slabs->header, memory_slabs->undo_log);
    memory_slab->is_closed = false;
    list_append(&memory_slabs->open, &memory_slab->link);
    if (memory_slab->first_hole != CHUNK_NONE || is_filling(memory_slab))
        list_append(&memory_slabs->partial[memory_slab->class_id], &memory_slab->partial_link);
}

void memory_slabs_begin_drain(struct memory_slab *memory_slab) {
    assert(memory_slab->kept_count == 0);
    memory_slabs_close(memory_slab);
    memory_slab->is_draining = true;
}

void memory_slabs_end_drain(struct memory_slabs *memory_slabs, struct memory_slab *memory_slab) {
    while (!list_is_empty(&memory_slab->pins)) {
        struct store_pin *pin = CONTAINER_OF(memory_slab->pins.next, struct store_pin, link);
        if (pin->on_displaced)
            pin->on_displaced(pin);
        else
            move_pin(memory_slabs, pin);
    }
    free_memory_slab(memory_slabs, memory_slab);
}

void memory_slabs_flush(struct memory_slabs *memory_slabs) {
    for (unsigned class_id = 0; class_id < memory_slabs->classes->count; class_id++)
        list_splice(&memory_slabs->flushed_partial, &memory_slabs->partial[class_id]);
}
