/* Oversized items: those too large for any chunk. Each waits in a buffer of its own for the drain,
 * which takes them in order and at once. */
#ifndef FC_OVERSIZED_H
#define FC_OVERSIZED_H

#include "store/common/fc_image_header.h"
#include "store/common/fc_shared_buffer.h"

enum {
    OVERSIZED_MAX_ITEMS = 64
};

struct oversized_item {
    struct shared_buffer *buffer;
    uint64_t size, sequence;
    uint32_t written_at;
    struct list pins; /* of its value */
};

struct oversized_items {
    struct image_header *header;
    struct undo_log *undo_log;
    uint64_t limit_bytes, bytes;
    uint32_t first, count;
    struct oversized_item items[OVERSIZED_MAX_ITEMS];
};

static inline void oversized_init(struct oversized_items *oversized, struct image_header *header,
                                  struct undo_log *undo_log, uint64_t limit_bytes) {
    *oversized = (struct oversized_items){
        .header = header, .undo_log = undo_log, .limit_bytes = limit_bytes};
}

/* Whether one more would fit, after this many others. One alone may be of any size. */
static inline bool oversized_has_room(const struct oversized_items *oversized, uint64_t size,
                                      uint32_t other_count, uint64_t other_bytes) {
    uint32_t count = oversized->count + other_count;
    return count == 0 || (count < OVERSIZED_MAX_ITEMS &&
                          oversized->bytes + other_bytes + size <= oversized->limit_bytes);
}

/* Takes over the caller's use of the buffer. Returns the item's number. */
static inline uint32_t oversized_add(struct oversized_items *oversized,
                                     struct shared_buffer *buffer, uint64_t size, uint32_t now) {
    assert(oversized->count < OVERSIZED_MAX_ITEMS);
    uint32_t number = (oversized->first + oversized->count++) % OVERSIZED_MAX_ITEMS;
    oversized->items[number] = (struct oversized_item){
        .buffer = buffer,
        .size = size,
        .sequence = image_take_sequence(oversized->header, oversized->undo_log),
        .written_at = now};
    list_init(&oversized->items[number].pins);
    oversized->bytes += size;
    return number;
}

/* Tells the item's pins where on the device it now is. */
static inline void oversized_note_written(struct oversized_item *item, uint32_t slab_id,
                                          uint32_t position) {
    LIST_FOR_EACH (link, &item->pins) {
        struct store_pin *pin = CONTAINER_OF(link, struct store_pin, link);
        pin->on_written(pin, slab_id, position);
    }
}

static inline uint32_t oversized_last(const struct oversized_items *oversized) {
    return (oversized->first + oversized->count - 1) % OVERSIZED_MAX_ITEMS;
}

/* `number` is the first or the last. */
static inline void oversized_drop(struct oversized_items *oversized, uint32_t number) {
    struct oversized_item *item = &oversized->items[number];
    assert(oversized->count > 0 && oversized->bytes >= item->size);
    list_remove(&item->pins); /* they keep the buffer */
    shared_buffer_drop(item->buffer);
    oversized->bytes -= item->size;
    oversized->first = (oversized->first + (number == oversized->first)) % OVERSIZED_MAX_ITEMS;
    oversized->count--;
}

/* The most memory that the items' buffers take, for a limit that the largest item is within. */
static inline uint64_t oversized_memory_bytes(uint64_t limit_bytes) {
    return pool_most_block_bytes(limit_bytes);
}

#endif
