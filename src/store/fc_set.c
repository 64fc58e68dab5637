#include "store/fc_set.h"

#include <ctype.h>
#include <string.h>

#include "store/fc_pin.h"
#include "util/fc_number.h"

enum {
    CAS_VALUES_PER_CEILING = 1 << 20
};

/* The value that is to be stored: `front`, `back`, and then so many spaces. */
struct draft {
    struct span front, back;
    size_t blank_count;
    struct store_lease *lease; /* set if `front` is all of it, and lies there */
    bool uses_old_item;        /* so the old one's chunk cannot be written over */
    bool keeps_was_read;
};

static size_t length_of(const struct draft *draft) {
    return draft->front.length + draft->back.length + draft->blank_count;
}

static bool fits(const struct writer *writer, struct span key, uint64_t value_length) {
    return item_size(key.length, value_length) <= writer->catalog->plan->max_item_bytes;
}

static uint64_t take_cas(struct writer *writer) {
    struct catalog *catalog = writer->catalog;
    if (writer->next_cas >= catalog->root->cas_ceiling)
        LEDGER_SET(catalog->ledger, catalog->root->cas_ceiling,
                   writer->next_cas + CAS_VALUES_PER_CEILING);
    return writer->next_cas++;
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

static bool can_write_over(const struct catalog *catalog, const struct listing *old,
                           const struct draft *draft, uint64_t size) {
    if (old->place.home != HOME_CHUNK || draft->uses_old_item)
        return false;
    const struct frame *frame = &catalog->frames->all[old->place.chunk.frame];
    return !frame->is_closed && frame->class_id == classes_find(&catalog->plan->classes, size) &&
           size <= frames_chunk_bytes(catalog->frames, old->place.chunk.frame);
}

static bool find_loose_home(struct writer *writer, struct store_request *request,
                            const struct draft *draft, uint64_t size, struct place *home) {
    struct catalog *catalog = writer->catalog;
    struct block *block = draft->lease ? lease_take_block(draft->lease, request->key.length) : NULL;
    if (!block && !(block = block_create(catalog->frames->pool, sizeof *block, size))) {
        fetches_wake_later(writer->lookup->fetches, request->waiter);
        return false;
    }
    struct loose_item item = {block, size, root_take_sequence(catalog->root, catalog->ledger),
                              catalog->context->clock->now};
    *home = (struct place){HOME_LOOSE, .number = loose_add(catalog->loose, &item)};
    return true;
}

/* False if the writer has to wait. `old` is the key's live listing, or NULL; *home may be its own.
 */
static bool find_home(struct writer *writer, struct store_request *request,
                      const struct draft *draft, const struct listing *old, struct place *home) {
    struct catalog *catalog = writer->catalog;
    uint64_t size = item_size(request->key.length, length_of(draft));
    bool has_arrived = draft->lease && lease_has_chunk(draft->lease);
    if (!has_arrived && old && can_write_over(catalog, old, draft, size)) {
        *home = old->place;
        frames_vacate(catalog->frames, home->chunk);
        catalog_book_in_memory(catalog, *home, -1);
    } else if (!room_admit(writer->room, request, (struct wish){size, !old, !has_arrived})) {
        return false;
    } else if (has_arrived) {
        *home = (struct place){HOME_CHUNK, .chunk = lease_take_chunk(draft->lease)};
    } else if (size <= classes_largest_chunk(&catalog->plan->classes)) {
        unsigned class_id = classes_find(&catalog->plan->classes, size);
        *home = (struct place){HOME_CHUNK, .chunk = frames_take(catalog->frames, class_id)};
    } else {
        return find_loose_home(writer, request, draft, size, home);
    }
    catalog->frames->all[home->chunk.frame].written_at = catalog->context->clock->now;
    return true;
}

/* Makes the draft, with the flags, marks, cas value and expiry of *view, the key's item. */
static enum store_result put(struct writer *writer, struct store_request *request,
                             struct store_view *view, const struct draft *draft) {
    struct catalog *catalog = writer->catalog;
    struct item *item = &view->item;
    struct listing listing;
    const struct listing *old = catalog_find(catalog, request->hashed, &listing) ? &listing : NULL;
    struct place home;
    bool is_stillborn = context_has_passed(catalog->context, view->expiry);
    if (!is_stillborn && !find_home(writer, request, draft, old, &home))
        return STORE_PENDING;
    item->key = request->key;
    item->value.length = length_of(draft);
    item->cas = item->cas ? item->cas : take_cas(writer);
    if (is_stillborn) {
        view->class_id = classes_find(&catalog->plan->classes, item_size_of(item));
        if (old)
            catalog_remove(catalog, old);
        return STORE_OK;
    }

    size_t room;
    uint8_t *bytes = catalog_memory(catalog, home, &room);
    *notes_of(bytes) = (struct item_notes){catalog->write_count++,
                                           catalog_take_interest(catalog, request->hashed, old)};
    fill(bytes, item, draft);
    struct itemx_entry entry = {0, view->expiry, old ? old->entry.heat : 0,
                                old && draft->keeps_was_read && old->entry.was_read};
    if (!old) {
        catalog_add(catalog, request->hashed, &listing, home, entry);
    } else if (old->entry.location == catalog_location(catalog, home)) {
        catalog_book_in_memory(catalog, home, 1);
        catalog_update(catalog, &listing, entry);
    } else {
        catalog_replace(catalog, request->hashed, &listing, home, entry);
    }
    catalog_describe(catalog, &listing, view);
    view->tier = STORE_FROM_MEMORY;
    catalog->context->metrics.stored_bytes += item_size_of(item);
    return STORE_OK;
}

/* Turns `new` and the draft, so far just what the client sent, into what is to be stored. */
static enum store_result merge_with_old(struct writer *writer, struct store_request *request,
                                        const struct store_write *write, struct store_view *new,
                                        struct draft *draft) {
    bool joins = write->mode == STORE_APPEND || write->mode == STORE_PREPEND;
    struct store_view old;
    enum store_result found = lookup_get(writer->lookup, request, &old);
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
    if (!joins)
        return STORE_OK;
    struct span sent = draft->front;
    if (!fits(writer, request->key, old.item.value.length + sent.length))
        return STORE_NOT_STORED;
    *draft = (struct draft){.front = write->mode == STORE_APPEND ? old.item.value : sent,
                            .back = write->mode == STORE_APPEND ? sent : old.item.value,
                            .uses_old_item = true};
    new->item.flags = old.item.flags;
    new->expiry = old.expiry;
    return STORE_OK;
}

enum store_result write_item(struct writer *writer, struct store_request *request,
                             const struct store_write *write, struct store_view *result) {
    struct store_lease *lease = write->lease;
    struct draft draft = {
        .front = lease ? (struct span){lease->bytes, lease->length} : write->value, .lease = lease};
    result->item = (struct item){
        .value = draft.front, .cas = write->new_cas, .flags = write->flags, .marks = write->marks};
    result->expiry = write->expiry;
    result->was_read = false;

    enum store_result outcome = STORE_OK;
    struct listing old;
    if (!fits(writer, request->key, draft.front.length))
        outcome = STORE_TOO_LARGE;
    else if (store_write_needs_item(write->mode, write->compares_cas))
        outcome = merge_with_old(writer, request, write, result, &draft);
    else if (write->mode != STORE_SET &&
             catalog_find(writer->catalog, request->hashed, &old) != (write->mode == STORE_REPLACE))
        outcome = STORE_NOT_STORED;

    if (outcome == STORE_OK)
        outcome = put(writer, request, result, &draft);
    if (outcome == STORE_OK)
        writer->catalog->context->metrics.total_items++;
    else
        result->class_id = classes_find(&writer->catalog->plan->classes,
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

enum store_result write_delta(struct writer *writer, struct store_request *request,
                              const struct store_delta *delta, struct store_view *result,
                              struct store_sum *sum) {
    enum store_result found = lookup_get(writer->lookup, request, result);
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
    struct draft draft = {.front = {digits, number_format(digits, sum->number)}};
    draft.blank_count = item->value.length - min_u64(item->value.length, draft.front.length);
    if (!fits(writer, request->key, length_of(&draft)))
        return STORE_TOO_LARGE;
    item->cas = delta->new_cas;
    item->marks &= ITEM_STALE | ITEM_CLAIMED;
    if (delta->sets_expiry)
        result->expiry = delta->expiry;
    return put(writer, request, result, &draft);
}

enum store_result write_amended(struct writer *writer, struct store_request *request,
                                struct store_view *view) {
    /* The value stays as it is, so in its own chunk there is nothing to copy. */
    struct draft draft = {.front = view->item.value, .keeps_was_read = true};
    return put(writer, request, view, &draft);
}
