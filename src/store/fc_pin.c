#include "store/fc_pin.h"

#include <string.h>

/* `lead_bytes` come before the value. A lease in a chunk pays for the block that it may need. */
static bool begin(struct store_lease *lease, struct store_waiter *waiter, enum store_need need,
                  size_t lead_bytes, size_t length) {
    *lease = (struct store_lease){.length = length, .is_room = need == STORE_FOR_REQUEST};
    return charge_begin(&lease->charge, waiter, need, lease_largest_cost(lead_bytes + length));
}

static void lend_new_block(struct store_lease *lease, struct pool *pool, size_t lead_bytes) {
    lease->block = block_create(pool, sizeof *lease->block, lead_bytes + lease->length);
    lease->bytes = lease->block ? (char *)lease->block->bytes + lead_bytes : NULL;
}

bool lease_value(struct frames *frames, struct store_waiter *waiter, const struct store_view *found,
                 struct store_lease *lease) {
    struct span value = found->item.value;
    if (found->block && found->block->charge.payer == waiter)
        *lease = (struct store_lease){.length = value.length};
    else if (!begin(lease, waiter, STORE_FOR_REPLY, found->block ? ITEM_MAX_HEAD_BYTES : 0,
                    value.length))
        return false;

    lease->bytes = (char *)value.bytes;
    if (found->block) {
        lease->block = block_hold(found->block);
    } else if (value.length && frames_contain(frames, value.bytes)) {
        frames_lend(frames, lease);
    } else {
        /* A bay, or the hot tier: both reuse their memory too often to lend it. */
        lend_new_block(lease, frames->pool, 0);
        if (lease->bytes)
            memcpy(lease->bytes, value.bytes, value.length);
    }
    return true;
}

bool lease_room(struct room *room, struct store_waiter *waiter, size_t key_length,
                size_t value_length, struct store_lease *lease) {
    struct frames *frames = room->catalog->frames;
    size_t lead_bytes = item_size(key_length, 0);
    if (!begin(lease, waiter, STORE_FOR_REQUEST, lead_bytes, value_length))
        return false;
    uint64_t size = lead_bytes + value_length;
    unsigned class_id = classes_find(frames->classes, size);
    if (value_length && size <= classes_largest_chunk(frames->classes) &&
        room_can_lend(room, class_id)) {
        lease->bytes = (char *)frames_chunk(frames, frames_take(frames, class_id)) + lead_bytes;
        frames_lend(frames, lease);
    } else {
        lend_new_block(lease, frames->pool, lead_bytes);
    }
    return true;
}

void lease_release(struct store_lease *lease) {
    struct frames *frames = lease->frames;
    if (frames && lease->is_room)
        frames_give_back(frames, lease_take_chunk(lease));
    else if (frames)
        frames_end_lease(lease);
    block_drop(lease->block);
    lease->block = NULL;
    charge_end(&lease->charge);
}

bool lease_has_chunk(const struct store_lease *lease) {
    return lease->frames && frames_accept(lease->frames, frames_chunk_of(lease->frames, lease));
}

struct chunk lease_take_chunk(struct store_lease *lease) {
    struct chunk chunk = frames_chunk_of(lease->frames, lease);
    frames_end_lease(lease);
    return chunk;
}

struct block *lease_take_block(struct store_lease *lease, size_t key_length) {
    struct block *block = lease->block;
    if (!block || lease->bytes != (char *)block->bytes + item_size(key_length, 0))
        return NULL;
    lease->block = NULL;
    return block;
}
