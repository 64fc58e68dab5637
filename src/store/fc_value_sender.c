#include "store/fc_value_sender.h"

#include <stdlib.h>
#include <string.h>

#include "store/fc_pin.h"
#include "util/fc_bytes.h"

#define LEAST_PIECE_BYTES (32 * KB)

/* A read takes this many pieces at first, so that a whole one lies beyond what has been sent. That
 * doubles for as long as the client keeps up, to the second figure. */
#define FIRST_READ_PIECES 2
#define LARGEST_READ_BYTES MB

/* On the device a keyless value passes for a dead item, whose key cannot be empty. */
#define BLANK_KEY_BYTES 1

struct store_value {
    struct store_pin pin; /* the bytes at hand, which begin `pinned_from` into the value */
    size_t length, sent_bytes, pinned_from;
    struct value_sender *sender;
    struct store_waiter *waiter;
    struct itemx_key key;
    bool is_keyless;
    uint32_t head_bytes; /* of its item, before the value */
    uint32_t read_pieces;
    uint64_t *checksums; /* NULL until it is let go */
    struct fetch *fetch;
    struct list copy_link;
    uint64_t taken_ns;       /* when its reader last took some */
    const char *copied_from; /* with the next, says which values may share a copy */
    uint64_t copied_sequence;
    struct item_place place;
    struct placed_slab slabs[];
};

void value_sender_init(struct value_sender *sender, const struct value_sender_parts *parts) {
    *sender = (struct value_sender){
        .queue = parts->queue,
        .fetches = parts->fetches,
        .waits = parts->waits,
        .pool = parts->pool,
        .entries = parts->entries,
        .slabs = parts->slabs,
        .memory_slabs = parts->memory_slabs,
        .oversized = parts->oversized,
        .context = parts->context,
    };
    list_init(&sender->copied);
}

static uint64_t now_of(const struct store_value *value) {
    return value->sender->context->clock->now_ns;
}

static void place(struct store_value *value, struct device_location on_device) {
    item_place_record(&value->place, value->sender->fetches, on_device,
                      value->head_bytes + value->length);
}

static bool is_placed(const struct store_value *value) {
    return value->place.slab_count > 0;
}

static void unpin(struct store_value *value) {
    if (list_is_linked(&value->copy_link) && value->pin.buffer->users == 1)
        value->sender->copy_bytes -= value->pin.buffer->size;
    list_remove(&value->copy_link);
    pin_release(&value->pin);
    list_remove(&value->pin.link); /* from an oversized item's pins */
}

static void on_written(struct store_pin *pin, uint32_t slab_id, uint32_t position) {
    struct store_value *value = CONTAINER_OF(pin, struct store_value, pin);
    place(value, (struct device_location){slab_id, position});
    if (pin->on_displaced)
        unpin(value);
    /* Its memory can be let go now, or its bytes have to be read again. */
    value->waiter->wake(value->waiter);
}

/* It has nothing pinned yet. NULL if the system has no memory. */
static struct store_value *create(struct value_sender *sender, struct store_waiter *waiter,
                                  size_t key_length, size_t length) {
    size_t slab_count = item_place_slab_count(sender->fetches, item_size(key_length, length));
    struct store_value *value = malloc(sizeof *value + slab_count * sizeof *value->slabs);
    if (!value)
        return NULL;
    *value = (struct store_value){
        .length = length,
        .sender = sender,
        .waiter = waiter,
        .head_bytes = (uint32_t)item_size(key_length, 0),
        .taken_ns = sender->context->clock->now_ns,
        .place.slabs = value->slabs,
    };
    list_init(&value->copy_link);
    return value;
}

enum store_result value_sender_open(struct value_sender *sender, struct store_request *request,
                                    const struct store_view *found, struct store_value **opened) {
    struct store_value *value =
        create(sender, request->waiter, found->item.key.length, found->item.value.length);
    if (!value)
        return STORE_MISS;
    value->key = request->hashed;
    struct pin_source source = {.memory_slabs = sender->memory_slabs, .pool = sender->pool};
    if (!pin_value(&source, request->waiter, found, &value->pin)) {
        free(value);
        return STORE_AWAITS_MEMORY;
    }
    if (!value->pin.memory_slabs)
        list_init(&value->pin.link);
    struct index_entry entry;
    entries_peek(sender->entries, found->cell, &entry);
    if (entry.location.kind == LOCATION_DEVICE)
        place(value, entry.location.on_device);
    else
        value->pin.on_written = on_written;
    if (entry.location.kind == LOCATION_OVERSIZED)
        list_append(&sender->oversized->items[entry.location.number].pins, &value->pin.link);
    *opened = value;
    return STORE_OK;
}

void value_sender_close(struct store_value *value) {
    fetch_release(value->fetch);
    unpin(value);
    item_place_forget(&value->place, value->sender->fetches);
    free(value->checksums);
    free(value);
}

struct span value_sender_bytes(const struct store_value *value) {
    if (!value->pin.bytes)
        return (struct span){"", 0};
    size_t at = value->sent_bytes - value->pinned_from;
    return (struct span){value->pin.bytes + at, value->pin.length - at};
}

void value_sender_advance(struct store_value *value, size_t bytes) {
    value->sent_bytes += bytes;
    value->taken_ns = now_of(value);
    if (list_is_linked(&value->copy_link))
        list_append(&value->sender->copied, &value->copy_link);
    if (value->sent_bytes == value->pinned_from + value->pin.length)
        unpin(value);
}

/* Pieces. */

static size_t piece_bytes(const struct store_value *value) {
    return max_u64(LEAST_PIECE_BYTES,
                   align_up(divide_up(value->length, SENDER_MOST_PIECES), 4 * KB));
}

static size_t first_unsent_piece_at(const struct store_value *value) {
    return value->sent_bytes / piece_bytes(value) * piece_bytes(value);
}

static uint64_t checksum_of_piece(const struct store_value *value, size_t at, const void *bytes) {
    return bytes_checksum(bytes, min_u64(piece_bytes(value), value->length - at), 0);
}

/* The first time, `bytes` is the whole value. */
static bool take_checksums(struct store_value *value, const char *bytes) {
    size_t piece = piece_bytes(value);
    if (value->checksums)
        return true;
    value->checksums = malloc(divide_up(value->length, piece) * sizeof *value->checksums);
    for (size_t at = first_unsent_piece_at(value); value->checksums && at < value->length;
         at += piece)
        value->checksums[at / piece] = checksum_of_piece(value, at, bytes + at);
    return value->checksums != NULL;
}

/* Whether these are the value's bytes from its first unsent piece on. They end with a piece. */
static bool are_its_own(const struct store_value *value, const char *bytes, size_t length) {
    size_t piece = piece_bytes(value), from = first_unsent_piece_at(value);
    for (size_t at = from; at < from + length; at += piece)
        if (checksum_of_piece(value, at, bytes + (at - from)) != value->checksums[at / piece])
            return false;
    return true;
}

/* Copies of dead values. */

static struct store_value *copied_value(const struct list *link) {
    return CONTAINER_OF(link, struct store_value, copy_link);
}

/* The copies that this drain has made are the last in the list. */
static struct shared_buffer *find_copy(const struct store_value *value) {
    const struct list *copied = &value->sender->copied;
    for (const struct list *link = copied->previous;
         link != copied && copied_value(link)->copied_sequence == value->copied_sequence;
         link = link->previous)
        if (copied_value(link)->copied_from == value->copied_from)
            return shared_buffer_hold(copied_value(link)->pin.buffer);
    return NULL;
}

static struct shared_buffer *make_copy(struct store_value *value) {
    struct value_sender *sender = value->sender;
    size_t size = pool_block_size(value->length);
    for (struct list *link = sender->copied.next, *next;
         link != &sender->copied && sender->copy_bytes + size > sender->copy_limit_bytes;
         link = next) {
        struct store_value *idle = copied_value(link);
        next = link->next;
        if (now_of(value) - idle->taken_ns < SENDER_IDLE_MS * NS_PER_MS)
            continue;
        unpin(idle);
        idle->waiter->wake(idle->waiter);
    }
    if (sender->copy_bytes + size > sender->copy_limit_bytes)
        return NULL;
    struct shared_buffer *copy = shared_buffer_create(sender->pool, sizeof *copy, value->length);
    if (copy) {
        memcpy(copy->bytes, value->pin.bytes, value->length);
        sender->copy_bytes += copy->size;
    }
    return copy;
}

static void on_displaced(struct store_pin *pin) {
    struct store_value *value = CONTAINER_OF(pin, struct store_value, pin);
    struct memory_slabs *memory_slabs = pin->memory_slabs;
    value->copied_from = pin->bytes;
    value->copied_sequence =
        memory_slabs->all[memory_slabs_chunk_of(memory_slabs, pin).memory_slab].sequence;
    struct shared_buffer *copy = find_copy(value);
    pin->buffer = copy ? copy : make_copy(value);
    memory_slabs_unpin(pin);
    pin->bytes = pin->buffer ? (char *)pin->buffer->bytes : NULL;
    if (pin->buffer)
        list_append(&value->sender->copied, &value->copy_link);
    else
        value->waiter->wake(value->waiter);
}

/* Keyless values. */

enum store_result value_sender_copy(struct value_sender *sender, struct store_waiter *waiter,
                                    struct span bytes, struct store_value **opened) {
    struct store_value *value = create(sender, waiter, BLANK_KEY_BYTES, bytes.length);
    if (!value)
        return STORE_MISS;
    if (!pin_copy(sender->pool, waiter, bytes, &value->pin)) {
        free(value);
        return STORE_AWAITS_MEMORY;
    }
    value->is_keyless = true;
    list_init(&value->pin.link);
    *opened = value;
    return STORE_OK;
}

static void put_in_chunk(struct store_value *value, const char *bytes) {
    pin_copy_in_chunk(value->sender->memory_slabs, BLANK_KEY_BYTES,
                      (struct span){bytes, value->length}, &value->pin);
    value->pin.on_written = on_written;
    value->pin.on_displaced = on_displaced;
    value->read_pieces = FIRST_READ_PIECES;
}

struct store_value *value_sender_put(struct value_sender *sender, struct store_request *request,
                                     struct span bytes) {
    struct space_request wanted = {.item_bytes = item_size(BLANK_KEY_BYTES, bytes.length),
                                   .needs_memory = true};
    if (!write_queue_admit(sender->queue, request, wanted))
        return NULL;
    struct store_value *value = create(sender, request->waiter, BLANK_KEY_BYTES, bytes.length);
    if (!value || !take_checksums(value, bytes.bytes)) {
        free(value);
        fetches_wake_later(sender->fetches, request->waiter);
        return NULL;
    }
    value->is_keyless = true;
    put_in_chunk(value, bytes.bytes);
    return value;
}

size_t value_sender_largest_keyless(const struct value_sender *sender) {
    return classes_largest_chunk(sender->memory_slabs->classes) - item_size(BLANK_KEY_BYTES, 0);
}

size_t value_sender_overhead(size_t length) {
    size_t piece_count = min_u64(divide_up(length, LEAST_PIECE_BYTES), SENDER_MOST_PIECES);
    return sizeof(struct store_value) + 2 * sizeof(struct placed_slab) +
           piece_count * sizeof(uint64_t);
}

static void stop_paying_for_own_buffer(struct store_value *value) {
    struct value_sender *sender = value->sender;
    struct store_pin paid = value->pin;
    if (write_queue_can_pin(sender->queue, value->head_bytes + value->length) &&
        take_checksums(value, paid.bytes)) {
        put_in_chunk(value, paid.bytes);
        pin_release(&paid);
    } else if (sender->copy_bytes + paid.buffer->size <= sender->copy_limit_bytes) {
        charge_end(&value->pin.charge);
        sender->copy_bytes += paid.buffer->size;
        list_append(&sender->copied, &value->copy_link);
    }
}

void value_sender_let_go(struct store_value *value) {
    struct store_pin *pin = &value->pin;
    if (value->is_keyless && pin->bytes && pin->charge.payer)
        stop_paying_for_own_buffer(value);
    if (!pin->bytes || !(is_placed(value) || pin->memory_slabs) ||
        !take_checksums(value, pin->bytes))
        return;
    value->read_pieces = FIRST_READ_PIECES;
    if (is_placed(value)) {
        unpin(value);
        return;
    }
    charge_end(&pin->charge);
    pin->on_displaced = on_displaced;
}

/* Getting it back. */

/* Looks for the value under its key, once its old place has failed. */
static bool follow_key(struct store_value *value) {
    const struct value_sender *sender = value->sender;
    struct index_entry entry;
    if (value->is_keyless || !entries_find(sender->entries, value->key, &entry))
        return false;
    if (entry.location.kind == LOCATION_DEVICE) {
        struct device_location on_device = entry.location.on_device;
        struct extent extent = slab_extent(sender->slabs, on_device);
        bool is_old_place =
            sender->slabs->table[on_device.slab_id].sequence == value->slabs[0].sequence &&
            extent.offset == value->place.offset;
        if (is_old_place || extent.bytes < value->head_bytes + value->length)
            return false;
        place(value, on_device);
        return true;
    }
    /* A meta command that changes an item's marks writes it into memory again. */
    struct item item;
    size_t length, from = first_unsent_piece_at(value);
    const uint8_t *bytes = entries_memory(sender->entries, entry.location, &length);
    if (entry.location.kind != LOCATION_CHUNK || !item_decode(bytes, length, &item) ||
        item.value.length != value->length ||
        !are_its_own(value, item.value.bytes + from, value->length - from))
        return false;
    value->pin = (struct store_pin){.bytes = (char *)item.value.bytes,
                                    .length = value->length,
                                    .on_written = on_written,
                                    .on_displaced = on_displaced};
    value->pinned_from = 0;
    item_place_forget(&value->place, value->sender->fetches);
    memory_slabs_pin(sender->memory_slabs, &value->pin);
    return true;
}

/* Takes what has been read, if it is right. */
static bool accept_read(struct store_value *value) {
    struct fetch *fetch = value->fetch;
    bool is_right = !fetch->error && are_its_own(value, (const char *)fetch->bytes, fetch->length);
    if (is_right) {
        value->pin = (struct store_pin){.bytes = (char *)fetch->bytes,
                                        .length = fetch->length,
                                        .buffer = shared_buffer_hold(&fetch->buffer)};
        list_init(&value->pin.link);
        value->pinned_from = first_unsent_piece_at(value);
        /* A spool is read far more slowly than a value is sent. */
        if (!value->is_keyless && value->read_pieces * piece_bytes(value) <= LARGEST_READ_BYTES / 2)
            value->read_pieces *= 2;
    }
    fetch_release(fetch);
    value->fetch = NULL;
    return is_right;
}

enum store_result value_sender_restore(struct store_value *value) {
    while (!value->pin.bytes) {
        if (!is_placed(value) || !value->checksums)
            return STORE_MISS;
        size_t from = first_unsent_piece_at(value);
        size_t length = min_u64(value->read_pieces * piece_bytes(value), value->length - from);
        enum store_result started =
            value->fetch
                ? STORE_OK
                : fetch_range(value->sender->fetches, &value->place, value->head_bytes + from,
                              length, value->waiter, &value->fetch);
        if (started != STORE_OK)
            return started;
        if (!fetch_await(value->fetch))
            return STORE_AWAITS_DEVICE;
        if (!accept_read(value) && !follow_key(value))
            item_place_forget(&value->place, value->sender->fetches);
    }
    return STORE_OK;
}
