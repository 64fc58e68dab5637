/* The operations that write an item. */
#include <ctype.h>
#include <string.h>

#include "store/fc_store_private.h"
#include "util/fc_number.h"

static bool fits(const struct store *store, struct span key, uint64_t value_length) {
    return item_size(key.length, value_length) <= classes_largest_chunk(&store->slabs.classes);
}

static enum store_result wait_for_room(struct store *store, struct store_waiter *waiter) {
    store->metrics.writer_waits++;
    list_append(&store->writers, &waiter->link);
    return STORE_PENDING;
}

/* Whether the slot's own chunk will be free for the new item as soon as the old one goes. */
static bool can_reuse_chunk(const struct store *store, struct itemx_slot slot, unsigned class_id) {
    const struct slabs *slabs = &store->slabs;
    struct place place = slab_place(slabs, itemx_read(&store->index, slot).location);
    const struct slab_info *slab = &slabs->infos[place.slab_id];
    return slab->class_id == class_id && slab->state == SLAB_IN_MEMORY &&
           !slabs->frames[slab->frame].is_closed;
}

/* Makes view->item, which fits a chunk and lies in no slab, the key's item. */
static enum store_result put(struct store *store, struct store_request *request,
                             struct store_view *view, uint8_t heat) {
    struct slabs *slabs = &store->slabs;
    struct item *item = &view->item;
    item->key = request->key;
    uint64_t size = item_size(item->key.length, item->value.length);
    unsigned class_id = view->class_id = classes_find(&slabs->classes, size);

    /* Making room only ever empties slots, so the one that is chosen here stays ours. */
    struct store_view old;
    bool exists = lookup_entry(store, request->hashed, &old);
    bool is_stillborn = store_has_expired(store, view->expiry);
    if (!is_stillborn) {
        if (!exists && !evict_for_entry(store, request->hashed, &old.slot))
            return wait_for_room(store, request->waiter);
        if (!(exists && can_reuse_chunk(store, old.slot, class_id)) &&
            !evict_for_chunk(store, class_id))
            return wait_for_room(store, request->waiter);
    }
    if (exists)
        lookup_remove(store, old.slot);
    if (item->cas == 0)
        item->cas = store->next_cas++;
    if (is_stillborn)
        return STORE_OK;

    struct place place = slab_take_chunk(slabs, class_id, store->clock->now);
    item_encode(slab_chunk(slabs, place), item, store_seal(store, place));
    struct itemx_entry entry = {slab_location(slabs, place), view->expiry, heat};
    lookup_insert(store, old.slot, request->hashed.tag, &entry);
    view->slot = old.slot;
    view->tier = STORE_FROM_MEMORY;
    view->written_at = store->clock->now;
    store->metrics.stored_bytes += size;
    carry_earn(store, slabs->classes.chunk_bytes[class_id]);
    return STORE_OK;
}

/* Making room may recycle the memory that the old value lies in, so it is copied out first. */
static struct span join_in_scratch(struct store *store, struct span front, struct span back) {
    memcpy(store->scratch, front.bytes, front.length);
    memcpy(store->scratch + front.length, back.bytes, back.length);
    return (struct span){store->scratch, front.length + back.length};
}

/* Turns `new`, which so far is just what the client sent, into what is to be stored. */
static enum store_result merge_with_old(struct store *store, struct store_request *request,
                                        const struct store_write *write, struct store_view *new) {
    bool joins = write->mode == STORE_APPEND || write->mode == STORE_PREPEND;
    struct store_view old;
    enum store_result found = store_get(store, request, &old);
    if (found == STORE_MISS && joins && write->creates)
        return STORE_OK;
    if (found != STORE_OK)
        return found == STORE_MISS && joins ? STORE_NOT_STORED : found;

    if (write->compares_cas && write->cas != old.item.cas) {
        if (joins || !write->accepts_older_cas || write->cas > old.item.cas)
            return STORE_EXISTS;
        new->expiry = old.expiry;
        new->item.marks = ITEM_STALE | (old.item.marks & ITEM_CLAIMED);
    }
    if (!joins)
        return STORE_OK;
    if (!fits(store, request->key, old.item.value.length + write->value.length))
        return STORE_NOT_STORED;
    new->item.value = write->mode == STORE_APPEND
                          ? join_in_scratch(store, old.item.value, write->value)
                          : join_in_scratch(store, write->value, old.item.value);
    new->item.flags = old.item.flags;
    new->expiry = old.expiry;
    return STORE_OK;
}

enum store_result store_write(struct store *store, struct store_request *request,
                              const struct store_write *given, struct store_view *result) {
    struct store_write copy = *given, *write = &copy;
    if (write->lease)
        write->value = (struct span){write->lease->bytes, write->lease->length};
    result->item =
        (struct item){.value = write->value, .flags = write->flags, .cas = write->new_cas};
    result->item.marks = write->marks;
    result->expiry = write->expiry;
    result->was_read = false;

    enum store_result outcome = STORE_OK;
    struct store_view old;
    if (!fits(store, request->key, write->value.length))
        outcome = STORE_TOO_LARGE;
    else if (store_write_needs_item(write->mode, write->compares_cas))
        outcome = merge_with_old(store, request, write, result);
    else if (write->mode != STORE_SET &&
             lookup_entry(store, request->hashed, &old) != (write->mode == STORE_REPLACE))
        outcome = STORE_NOT_STORED;

    if (outcome != STORE_OK) {
        result->class_id = classes_find(&store->slabs.classes,
                                        item_size(request->key.length, write->value.length));
        return outcome;
    }
    outcome = put(store, request, result, 0);
    store->metrics.total_items += outcome == STORE_OK;
    return outcome;
}

/* As memcached reads a counter: the number is the first word, whatever follows it. */
static bool parse_counter(struct span value, uint64_t *number) {
    size_t start = 0;
    while (start < value.length && isspace((unsigned char)value.bytes[start]))
        start++;
    size_t end = start;
    while (end < value.length && value.bytes[end] && !isspace((unsigned char)value.bytes[end]))
        end++;
    return number_parse_unsigned((struct span){value.bytes + start, end - start}, number);
}

enum store_result store_add_delta(struct store *store, struct store_request *request,
                                  const struct store_delta *delta, struct store_view *result,
                                  struct store_sum *sum) {
    enum store_result found = store_get(store, request, result);
    if (found != STORE_OK)
        return found;
    struct item *item = &result->item;
    if (delta->compares_cas && delta->cas != item->cas)
        return STORE_EXISTS;
    if (!parse_counter(item->value, &sum->number))
        return STORE_NOT_NUMERIC;
    if (delta->is_decrement)
        sum->number -= min_u64(sum->number, delta->amount);
    else
        sum->number += delta->amount;
    sum->old_expiry = result->expiry;

    /* A number that has shrunk is padded with spaces to its old length, as in memcached. */
    size_t digits = number_format(store->scratch, sum->number);
    size_t length = max_u64(digits, item->value.length);
    if (!fits(store, request->key, length))
        return STORE_TOO_LARGE;
    memset(store->scratch + digits, ' ', length - digits);
    item->value = (struct span){store->scratch, length};
    item->cas = delta->new_cas;
    item->marks &= ITEM_STALE | ITEM_CLAIMED;
    if (delta->sets_expiry)
        result->expiry = delta->expiry;
    return put(store, request, result, 0);
}

enum store_result store_amend(struct store *store, struct store_request *request,
                              struct store_view *view) {
    uint8_t heat = itemx_read(&store->index, view->slot).heat;
    view->item.value = join_in_scratch(store, view->item.value, (struct span){"", 0});
    return put(store, request, view, heat);
}
