#include "store/fc_set.h"

#include <ctype.h>
#include <string.h>

#include "store/fc_pin.h"
#include "util/fc_number.h"

/* The value that is to be stored: `front`, `back`, and then so many spaces. */
struct draft {
    struct span front, back;
    size_t blank_count;
    struct store_pin *pin; /* set if `front` is all of it, and lies there */
    bool uses_old_item;    /* so the old one's chunk cannot be written over */
    bool needed_old_item;  /* the command has read it */
    bool keeps_was_read;
};

static size_t length_of(const struct draft *draft) {
    return draft->front.length + draft->back.length + draft->blank_count;
}

static bool fits(const struct writer *writer, struct span key, uint64_t value_length) {
    return item_size(key.length, value_length) <= writer->layout->max_item_bytes;
}

static void fill(uint8_t *bytes, struct item *item, const struct draft *draft) {
    item_encode_head(bytes, item);
    char *to = (char *)bytes + item_size(item->key.length, 0);
    if (draft->front.length && to != draft->front.bytes)
        memcpy(to, draft->front.bytes, draft->front.length);
    if (draft->back.length)
        memcpy(to + draft->front.length, draft->back.bytes, draft->back.length);
    if (draft->blank_count)
        memset(to + draft->front.length + draft->back.length, ' ', draft->blank_count);
}

static bool can_write_over(const struct writer *writer, const struct index_entry *old,
                           const struct draft *draft, uint64_t size) {
    if (old->location.kind != LOCATION_CHUNK || draft->uses_old_item ||
        memory_slabs_first_pin(writer->memory_slabs, old->location.chunk))
        return false;
    const struct memory_slab *memory_slab =
        &writer->memory_slabs->all[old->location.chunk.memory_slab];
    return !memory_slab->is_closed &&
           memory_slabs_suit(writer->memory_slabs, old->location.chunk.memory_slab,
                             classes_find(&writer->layout->classes, size), size);
}

/* An item that grows within its chunk takes no more memory, but a save has more to write. */
static bool may_grow(const struct writer *writer, struct store_request *request,
                     const struct index_entry *old, uint64_t size) {
    if (!writer->layout->keeps_room_to_save)
        return true;
    uint64_t old_size = item_size_at(memory_slabs_chunk(writer->memory_slabs, old->location.chunk));
    return size <= old_size ||
           write_queue_admit(writer->queue, request,
                             (struct space_request){.item_bytes = size - old_size});
}

static bool find_oversized_memory(const struct writer *writer, struct store_request *request,
                                  const struct draft *draft, uint64_t size,
                                  struct location *target) {
    struct shared_buffer *buffer =
        draft->pin ? pin_take_block(draft->pin, request->key.length) : NULL;
    if (!buffer && !(buffer = shared_buffer_create(writer->pool, sizeof *buffer, size))) {
        fetches_wake_later(writer->fetches, request->waiter);
        return false;
    }
    uint32_t number = oversized_add(writer->oversized, buffer, size, writer->context->clock->now);
    *target = (struct location){LOCATION_OVERSIZED, .number = number};
    return true;
}

/* False if the writer has to wait. `old` is the key's live entry, or NULL; *target may be the chunk
 * that the old item has. */
static bool find_memory(const struct writer *writer, struct store_request *request,
                        const struct draft *draft, const struct index_entry *old,
                        struct location *target) {
    uint64_t size = item_size(request->key.length, length_of(draft));
    bool has_arrived = draft->pin && pin_has_chunk(draft->pin);
    if (!has_arrived && old && can_write_over(writer, old, draft, size)) {
        if (!may_grow(writer, request, old, size))
            return false;
        *target = old->location;
        entries_count_in_memory(writer->entries, *target, -1);
    } else if (!write_queue_admit(writer->queue, request,
                                  (struct space_request){.item_bytes = size,
                                                         .needs_entry = !old,
                                                         .needs_memory = !has_arrived})) {
        return false;
    } else if (has_arrived) {
        *target = (struct location){LOCATION_CHUNK, .chunk = pin_take_chunk(draft->pin)};
    } else if (size <= classes_largest_chunk(&writer->layout->classes)) {
        unsigned class_id = classes_find(&writer->layout->classes, size);
        *target = (struct location){
            LOCATION_CHUNK, .chunk = memory_slabs_take(writer->memory_slabs, class_id, size)};
    } else {
        return find_oversized_memory(writer, request, draft, size, target);
    }
    writer->memory_slabs->all[target->chunk.memory_slab].written_at = writer->context->clock->now;
    return true;
}

/* An incr, an append or a cas would have failed without the old item, so that was worth having. */
static uint8_t heat_after_write(const struct writer *writer, const struct store_request *request,
                                const struct draft *draft, const struct index_entry *old) {
    return writer->policy->type->note_request(
        writer->policy, old && draft->needed_old_item ? POLICY_HIT : POLICY_WRITE,
        request->hashed.tag, old ? &old->stored : NULL);
}

/* Makes the draft, with the flags, marks, cas value and expiry of *view, the key's item. */
static enum store_result put(const struct writer *writer, struct store_request *request,
                             struct store_view *view, const struct draft *draft) {
    struct item *item = &view->item;
    struct index_entry entry;
    const struct index_entry *old =
        entries_find_requested(writer->entries, request, &entry) ? &entry : NULL;
    struct location target;
    bool is_already_expired = context_has_passed(writer->context, view->expiry);
    if (!is_already_expired && !find_memory(writer, request, draft, old, &target))
        return STORE_AWAITS_SPACE;
    item->key = request->key;
    item->value.length = length_of(draft);
    item->cas = item->cas ? item->cas : cas_counter_take(writer->cas_counter);
    if (is_already_expired) {
        view->class_id = classes_find(&writer->layout->classes, item_size_of(item));
        if (old)
            entries_remove(writer->entries, old);
        return STORE_OK;
    }

    size_t room;
    uint8_t *bytes = entries_memory(writer->entries, target, &room);
    notes_of(bytes)->write_number = writer->entries->write_count++;
    fill(bytes, item, draft);
    struct itemx_entry stored = {.expiry = view->expiry,
                                 .heat = heat_after_write(writer, request, draft, old),
                                 .was_read = old && draft->keeps_was_read && old->stored.was_read};
    if (!old) {
        entries_add(writer->entries, request->hashed, &entry, target, stored);
    } else if (old->stored.address == entries_address_of(writer->entries, target)) {
        entries_count_in_memory(writer->entries, target, 1);
        entries_update(writer->entries, &entry, stored);
    } else {
        entries_replace(writer->entries, request->hashed, &entry, target, stored);
    }
    entries_describe(writer->entries, &entry, view);
    view->tier = STORE_FROM_MEMORY;
    writer->context->metrics.stored_bytes += item_size_of(item);
    return STORE_OK;
}

/* Turns `new` and the draft, so far just what the client sent, into what is to be stored. */
static enum store_result merge_with_old(const struct writer *writer, struct store_request *request,
                                        const struct store_write *write, struct store_view *new,
                                        struct draft *draft) {
    bool joins = write->mode == STORE_APPEND || write->mode == STORE_PREPEND;
    struct store_view old;
    enum store_result found = get_item(writer->lookup, request, &old);
    if (found == STORE_MISS && joins)
        return write->creates ? STORE_OK : STORE_NOT_STORED;
    if (found != STORE_OK)
        return found;

    if (write->compares_cas && write->cas != old.item.cas) {
        if (joins || !write->accepts_older_cas || write->cas > old.item.cas)
            return STORE_EXISTS;
        new->expiry = old.expiry;
        new->item.marks = ITEM_STALE | (old.item.marks & ITEM_CLAIMED);
    }
    draft->needed_old_item = true;
    if (!joins)
        return STORE_OK;
    struct span sent = draft->front;
    if (!fits(writer, request->key, old.item.value.length + sent.length))
        return STORE_NOT_STORED;
    *draft = (struct draft){.front = write->mode == STORE_APPEND ? old.item.value : sent,
                            .back = write->mode == STORE_APPEND ? sent : old.item.value,
                            .uses_old_item = true,
                            .needed_old_item = true};
    new->item.flags = old.item.flags;
    new->expiry = old.expiry;
    return STORE_OK;
}

enum store_result set_item(const struct writer *writer, struct store_request *request,
                           const struct store_write *write, struct store_view *result) {
    struct store_pin *pin = write->pin;
    struct draft draft = {.front = pin ? (struct span){pin->bytes, pin->length} : write->value,
                          .pin = pin};
    result->item = (struct item){
        .value = draft.front, .cas = write->new_cas, .flags = write->flags, .marks = write->marks};
    result->expiry = write->expiry;
    result->was_read = false;

    enum store_result outcome = STORE_OK;
    struct index_entry old;
    if (!fits(writer, request->key, draft.front.length))
        outcome = STORE_TOO_LARGE;
    else if (store_write_needs_item(write->mode, write->compares_cas))
        outcome = merge_with_old(writer, request, write, result, &draft);
    else if (write->mode != STORE_SET && entries_find_requested(writer->entries, request, &old) !=
                                             (write->mode == STORE_REPLACE))
        outcome = STORE_NOT_STORED;

    if (outcome == STORE_OK)
        outcome = put(writer, request, result, &draft);
    if (outcome == STORE_OK)
        writer->context->metrics.total_items++;
    else
        result->class_id = classes_find(&writer->layout->classes,
                                        item_size(request->key.length, result->item.value.length));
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

enum store_result set_delta(const struct writer *writer, struct store_request *request,
                            const struct store_delta *delta, struct store_view *result,
                            struct store_sum *sum) {
    enum store_result found = get_item(writer->lookup, request, result);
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
    char digits[NUMBER_MAX_DIGITS];
    struct draft draft = {.front = {digits, number_format(digits, sum->number)},
                          .needed_old_item = true};
    draft.blank_count = item->value.length - min_u64(item->value.length, draft.front.length);
    if (!fits(writer, request->key, length_of(&draft)))
        return STORE_TOO_LARGE;
    item->cas = delta->new_cas;
    item->marks &= ITEM_STALE | ITEM_CLAIMED;
    if (delta->sets_expiry)
        result->expiry = delta->expiry;
    return put(writer, request, result, &draft);
}

enum store_result set_amended(const struct writer *writer, struct store_request *request,
                              struct store_view *view) {
    /* The value stays as it is, so in its own chunk there is nothing to copy. */
    struct draft draft = {.front = view->item.value, .keeps_was_read = true};
    return put(writer, request, view, &draft);
}
