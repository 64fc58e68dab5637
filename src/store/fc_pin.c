#include "store/fc_pin.h"

#include <string.h>

/* `lead_bytes` come before the value. A pin in a chunk pays for the buffer that it may need. */
static bool begin(struct store_pin *pin, struct store_waiter *waiter, enum store_need need,
                  size_t lead_bytes, size_t length) {
    *pin = (struct store_pin){.length = length, .owns_chunk = need == STORE_FOR_REQUEST};
    return charge_begin(&pin->charge, waiter, need, pin_largest_cost(lead_bytes + length));
}

static void pin_new_block(struct store_pin *pin, struct pool *pool, size_t lead_bytes) {
    pin->buffer = shared_buffer_create(pool, sizeof *pin->buffer, lead_bytes + pin->length);
    pin->bytes = pin->buffer ? (char *)pin->buffer->bytes + lead_bytes : NULL;
}

static void pin_new_chunk(struct store_pin *pin, struct memory_slabs *memory_slabs,
                          size_t lead_bytes) {
    uint64_t size = lead_bytes + pin->length;
    struct chunk chunk =
        memory_slabs_take(memory_slabs, classes_find(memory_slabs->classes, size), size);
    pin->bytes = (char *)memory_slabs_chunk(memory_slabs, chunk) + lead_bytes;
    memory_slabs_pin(memory_slabs, pin);
}

bool pin_value(const struct pin_source *source, struct store_waiter *waiter,
               const struct store_view *found, struct store_pin *pin) {
    struct span value = found->item.value;
    if (found->buffer && found->buffer->charge.payer == waiter)
        *pin = (struct store_pin){.length = value.length};
    else if (!begin(pin, waiter, STORE_FOR_REPLY, found->buffer ? ITEM_MAX_HEAD_BYTES : 0,
                    value.length))
        return false;

    pin->bytes = (char *)value.bytes;
    if (found->buffer) {
        pin->buffer = shared_buffer_hold(found->buffer);
    } else if (value.length && memory_slabs_contain(source->memory_slabs, value.bytes)) {
        memory_slabs_pin(source->memory_slabs, pin);
    } else {
        /* A stream buffer, or the hot tier: both reuse their memory too often to be pinned. */
        pin_new_block(pin, source->pool, 0);
        if (pin->bytes)
            memcpy(pin->bytes, value.bytes, value.length);
    }
    return true;
}

bool pin_room(const struct pin_source *source, struct store_waiter *waiter, size_t key_length,
              size_t value_length, struct store_pin *pin) {
    size_t lead_bytes = item_size(key_length, 0);
    if (!begin(pin, waiter, STORE_FOR_REQUEST, lead_bytes, value_length))
        return false;
    if (value_length && write_queue_can_pin(source->queue, lead_bytes + value_length))
        pin_new_chunk(pin, source->memory_slabs, lead_bytes);
    else
        pin_new_block(pin, source->pool, lead_bytes);
    return true;
}

bool pin_copy(struct pool *pool, struct store_waiter *waiter, struct span bytes,
              struct store_pin *pin) {
    /* A client that had to wait is given what it asked for, and by then the figures on a page of
     * statistics may have more digits. */
    if (!begin(pin, waiter, STORE_FOR_REPLY, 0, align_up(bytes.length, 4 * KB)))
        return false;
    pin->length = bytes.length;
    pin_new_block(pin, pool, 0);
    if (pin->bytes)
        memcpy(pin->bytes, bytes.bytes, bytes.length);
    return true;
}

void pin_copy_in_chunk(struct memory_slabs *memory_slabs, size_t key_length, struct span bytes,
                       struct store_pin *pin) {
    *pin = (struct store_pin){.length = bytes.length, .owns_chunk = true};
    pin_new_chunk(pin, memory_slabs, item_size(key_length, 0));
    memset(pin->bytes - key_length, ' ', key_length);
    memcpy(pin->bytes, bytes.bytes, bytes.length);
}

void pin_release(struct store_pin *pin) {
    struct memory_slabs *memory_slabs = pin->memory_slabs;
    if (memory_slabs && pin->owns_chunk)
        memory_slabs_give_back(memory_slabs, pin_take_chunk(pin));
    else if (memory_slabs)
        memory_slabs_unpin(pin);
    shared_buffer_drop(pin->buffer);
    pin->buffer = NULL;
    pin->bytes = NULL;
    charge_end(&pin->charge);
}

bool pin_has_chunk(const struct store_pin *pin) {
    return pin->memory_slabs &&
           memory_slabs_accept(pin->memory_slabs, memory_slabs_chunk_of(pin->memory_slabs, pin));
}

struct chunk pin_take_chunk(struct store_pin *pin) {
    struct chunk chunk = memory_slabs_chunk_of(pin->memory_slabs, pin);
    memory_slabs_unpin(pin);
    return chunk;
}

struct shared_buffer *pin_take_block(struct store_pin *pin, size_t key_length) {
    struct shared_buffer *buffer = pin->buffer;
    if (!buffer || pin->bytes != (char *)buffer->bytes + item_size(key_length, 0))
        return NULL;
    pin->buffer = NULL;
    return buffer;
}
