/* Leases, as copies. */
#include <stdlib.h>
#include <string.h>

#include "store/fc_store_private.h"

static enum store_result lend(struct store_waiter *waiter, enum store_need need, size_t length,
                              struct store_lease *lease) {
    if (waiter->reserve && !waiter->reserve(waiter, need, length))
        return STORE_PENDING;
    *lease = (struct store_lease){malloc(length + 1), length, waiter, need, NULL};
    return STORE_OK;
}

enum store_result store_lease_value(struct store *store, struct store_request *request,
                                    const struct store_view *found, struct store_lease *lease) {
    (void)store;
    struct span value = found->item.value;
    if (found->tier == STORE_FROM_DEVICE)
        return fetch_lend(request, value, lease);
    enum store_result result = lend(request->waiter, STORE_FOR_REPLY, value.length, lease);
    if (result == STORE_OK && lease->bytes)
        memcpy(lease->bytes, value.bytes, value.length);
    return result;
}

enum store_result store_lease_room(struct store *store, struct store_waiter *waiter,
                                   size_t key_length, size_t value_length,
                                   struct store_lease *lease) {
    (void)store, (void)key_length;
    return lend(waiter, STORE_FOR_REQUEST, value_length, lease);
}

void store_lease_release(struct store_lease *lease) {
    if (lease->fetch) {
        fetch_put(lease->fetch);
        return;
    }
    if (lease->waiter->release)
        lease->waiter->release(lease->waiter, lease->need, lease->length);
    free(lease->bytes);
}

size_t store_largest_reservation(const struct store *store) {
    return pool_block_size(store->slabs.slab_bytes);
}

uint64_t store_max_item_bytes(const struct store *store) {
    return classes_largest_chunk(&store->slabs.classes);
}
