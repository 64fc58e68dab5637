#include "store/fc_value_sender.h"

#include <stdlib.h>
#include <string.h>

#include "store/fc_pin.h"
#include "util/fc_bytes.h"

#define LEAST_PIECE_BYTES (32 * KB)

/* A read takes this many pieces at first, so that a whole piece lies beyond what has been sent. */
#define FIRST_READ_PIECES 2

/* Reads double in length for as long as the client keeps up, to this limit. */
#define LARGEST_READ_BYTES MB

/* On the device a keyless value passes for a dead item, whose key cannot be empty. */
#define BLANK_KEY_BYTES 1

enum value_state {
    VALUE_NEW,
    VALUE_PAID,      /* whole, pinned where it was found, and paid for with transfer memory */
    VALUE_IN_CHUNK,  /* whole, and pinned in a memory slab for nothing */
    VALUE_COPIED,    /* whole, in a buffer that counts towards the copies' limit */
    VALUE_ON_DEVICE, /* nothing is at hand, and `place` says where to read it */
    VALUE_READING,   /* `fetch` is reading its next pieces */
    VALUE_REREAD,    /* those pieces are at hand, and paid for */
    VALUE_SENT,
    VALUE_LOST,
};

#define TO(state) (1U << VALUE_##state)

static const unsigned next_states[] = {
    [VALUE_NEW] = TO(PAID) | TO(IN_CHUNK),
    [VALUE_PAID] = TO(IN_CHUNK) | TO(COPIED) | TO(ON_DEVICE) | TO(SENT) | TO(LOST),
    [VALUE_IN_CHUNK] = TO(COPIED) | TO(ON_DEVICE) | TO(SENT) | TO(LOST),
    [VALUE_COPIED] = TO(SENT) | TO(LOST),
    [VALUE_ON_DEVICE] = TO(READING),
    /* If the bytes are wrong, its key may lead to another place or to a chunk. */
    [VALUE_READING] = TO(REREAD) | TO(ON_DEVICE) | TO(IN_CHUNK) | TO(LOST),
    [VALUE_REREAD] = TO(ON_DEVICE) | TO(SENT),
    [VALUE_SENT] = 0,
    [VALUE_LOST] = 0,
};

struct value {
    struct store_value shown; /* the part that its holder sees */
    enum value_state state;
    struct store_pin pin; /* the bytes at hand, which begin `pinned_from` into the value */
    size_t length, pinned_from;
    struct value_sender *sender;
    struct store_waiter *waiter;
    struct itemx_key key;
    bool is_keyless;
    uint32_t head_bytes; /* of its item, before the value */
    uint32_t read_pieces;
    uint32_t overhead_bytes; /* what this struct counts for towards the copies' limit */
    uint64_t *checksums;     /* of its pieces, taken when it is first let go */
    struct fetch *fetch;
    uint64_t fetched_sequence; /* of its first slab, when that read began */
    struct list copy_link;
    uint64_t taken_ns; /* when its reader last took some */
    /* Values that were displaced from the same bytes of the same memory slab share a copy. */
    const char *copied_from;
    uint64_t copied_sequence;
    struct item_place place;
    struct placed_slab slabs[];
};

static struct value *value_of(const struct store_value *shown) {
    return CONTAINER_OF(shown, struct value, shown);
}

static void enter(struct value *value, enum value_state state) {
    assert(next_states[value->state] >> state & 1);
    value->state = state;
}

static size_t sent_bytes(const struct value *value) {
    return value->length - value->shown.unsent_bytes;
}

void value_sender_init(struct value_sender *sender, const struct value_sender_parts *parts) {
    *sender = (struct value_sender){
        .queue = parts->queue,
        .fetches = parts->fetches,
        .waits = parts->waits,
        .pool = parts->pool,
        .entries = parts->entries,
        .slabs = parts->slabs,
        .regions = parts->regions,
        .memory_slabs = parts->memory_slabs,
        .oversized = parts->oversized,
        .context = parts->context,
    };
    list_init(&sender->copied);
}

static uint64_t now_of(const struct value *value) {
    return value->sender->context->clock->now_ns;
}

static void place(struct value *value, struct device_location on_device) {
    item_place_record(&value->place, value->sender->slabs, value->sender->regions, on_device,
                      value->head_bytes + value->length);
}

static bool is_placed(const struct value *value) {
    return value->place.slab_count > 0;
}

static void unpin(struct value *value) {
    if (value->state == VALUE_COPIED && value->pin.buffer->users == 1)
        value->sender->copy_bytes -= value->pin.buffer->size;
    list_remove(&value->copy_link);
    pin_release(&value->pin);
    list_remove(&value->pin.link); /* from an oversized item's pins */
}

/* Gives up the bytes at hand, for a state in which there are none. */
static void unpin_for(struct value *value, enum value_state state) {
    unpin(value);
    enter(value, state);
}

static void lose(struct value *value) {
    unpin_for(value, VALUE_LOST);
    item_place_forget(&value->place, value->sender->regions);
}

static void on_written(struct store_pin *pin, uint32_t slab_id, uint32_t position) {
    struct value *value = CONTAINER_OF(pin, struct value, pin);
    place(value, (struct device_location){slab_id, position});
    if (value->state == VALUE_IN_CHUNK)
        unpin_for(value, VALUE_ON_DEVICE);
    /* Its memory can be let go now, or its bytes have to be read again. */
    value->waiter->wake(value->waiter);
}

/* It has nothing pinned yet. NULL if the system has no memory. */
static struct value *create(struct value_sender *sender, struct store_waiter *waiter,
                            size_t key_length, size_t length) {
    size_t slab_count = item_place_slab_count(sender->slabs, item_size(key_length, length));
    struct value *value = malloc(sizeof *value + slab_count * sizeof *value->slabs);
    if (!value)
        return NULL;
    *value = (struct value){
        .shown.unsent_bytes = length,
        .length = length,
        .sender = sender,
        .waiter = waiter,
        .head_bytes = (uint32_t)item_size(key_length, 0),
        .taken_ns = sender->context->clock->now_ns,
        .place.slabs = value->slabs,
    };
    list_init(&value->shown.link);
    list_init(&value->copy_link);
    return value;
}

enum store_result value_sender_open(struct value_sender *sender, struct store_request *request,
                                    const struct store_view *found, struct store_value **opened) {
    struct value *value =
        create(sender, request->waiter, found->item.key.length, found->item.value.length);
    if (!value)
        return STORE_MISS;
    value->key = request->hashed;
    struct pin_source source = {.memory_slabs = sender->memory_slabs, .pool = sender->pool};
    if (!pin_value(&source, request->waiter, found, &value->pin)) {
        free(value);
        return STORE_AWAITS_MEMORY;
    }
    enter(value, VALUE_PAID);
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
    *opened = &value->shown;
    return STORE_OK;
}

void store_value_close(struct store_value *shown) {
    struct value *value = value_of(shown);
    list_remove(&shown->link);
    fetch_release(value->fetch);
    unpin(value);
    item_place_forget(&value->place, value->sender->regions);
    value->sender->copy_bytes -= value->overhead_bytes;
    free(value->checksums);
    free(value);
}

struct span store_value_bytes(const struct store_value *shown) {
    const struct value *value = value_of(shown);
    if (!value->pin.bytes)
        return (struct span){"", 0};
    size_t at = sent_bytes(value) - value->pinned_from;
    return (struct span){value->pin.bytes + at, value->pin.length - at};
}

void store_value_advance(struct store_value *shown, size_t bytes) {
    struct value *value = value_of(shown);
    shown->unsent_bytes -= bytes;
    value->taken_ns = now_of(value);
    if (value->state == VALUE_COPIED)
        list_append(&value->sender->copied, &value->copy_link);
    if (bytes && sent_bytes(value) == value->pinned_from + value->pin.length)
        unpin_for(value, shown->unsent_bytes ? VALUE_ON_DEVICE : VALUE_SENT);
}

/* Pieces. */

static size_t piece_bytes(const struct value *value) {
    return max_u64(LEAST_PIECE_BYTES,
                   align_up(divide_up(value->length, SENDER_MOST_PIECES), 4 * KB));
}

static size_t first_unsent_piece_at(const struct value *value) {
    return sent_bytes(value) / piece_bytes(value) * piece_bytes(value);
}

static uint64_t checksum_of_piece(const struct value *value, size_t at, const void *bytes) {
    return bytes_checksum(bytes, min_u64(piece_bytes(value), value->length - at), 0);
}

/* The first time, `bytes` is the whole value. */
static bool take_checksums(struct value *value, const char *bytes) {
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
static bool are_its_own(const struct value *value, const char *bytes, size_t length) {
    size_t piece = piece_bytes(value), from = first_unsent_piece_at(value);
    for (size_t at = from; at < from + length; at += piece)
        if (checksum_of_piece(value, at, bytes + (at - from)) != value->checksums[at / piece])
            return false;
    return true;
}

/* Copies of dead values. */

static struct value *copied_value(const struct list *link) {
    return CONTAINER_OF(link, struct value, copy_link);
}

/* The copies that this drain has made are the last in the list. */
static struct shared_buffer *find_copy(const struct value *value) {
    const struct list *copied = &value->sender->copied;
    for (const struct list *link = copied->previous;
         link != copied && copied_value(link)->copied_sequence == value->copied_sequence;
         link = link->previous)
        if (copied_value(link)->copied_from == value->copied_from)
            return shared_buffer_hold(copied_value(link)->pin.buffer);
    return NULL;
}

static struct shared_buffer *make_copy(struct value *value) {
    struct value_sender *sender = value->sender;
    size_t size = pool_block_size(value->length);
    for (struct list *link = sender->copied.next, *next;
         link != &sender->copied && sender->copy_bytes + size > sender->copy_limit_bytes;
         link = next) {
        struct value *idle = copied_value(link);
        next = link->next;
        if (now_of(value) - idle->taken_ns < SENDER_IDLE_MS * NS_PER_MS)
            continue;
        lose(idle);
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

static void enter_copied(struct value *value) {
    list_append(&value->sender->copied, &value->copy_link);
    enter(value, VALUE_COPIED);
}

static void on_displaced(struct store_pin *pin) {
    struct value *value = CONTAINER_OF(pin, struct value, pin);
    struct memory_slabs *memory_slabs = pin->memory_slabs;
    value->copied_from = pin->bytes;
    value->copied_sequence =
        memory_slabs->all[memory_slabs_chunk_of(memory_slabs, pin).memory_slab].sequence;
    struct shared_buffer *copy = find_copy(value);
    pin->buffer = copy ? copy : make_copy(value);
    memory_slabs_unpin(pin);
    pin->bytes = pin->buffer ? (char *)pin->buffer->bytes : NULL;
    if (pin->buffer) {
        enter_copied(value);
    } else {
        enter(value, VALUE_LOST);
        value->waiter->wake(value->waiter);
    }
}

/* For a value that is pinned in a chunk, and not paid for. */
static void enter_in_chunk(struct value *value) {
    value->pin.on_written = on_written;
    value->pin.on_displaced = on_displaced;
    value->read_pieces = FIRST_READ_PIECES;
    enter(value, VALUE_IN_CHUNK);
}

/* Keyless values. */

enum store_result value_sender_copy(struct value_sender *sender, struct store_waiter *waiter,
                                    struct span bytes, struct store_value **opened) {
    struct value *value = create(sender, waiter, BLANK_KEY_BYTES, bytes.length);
    if (!value)
        return STORE_MISS;
    if (!pin_copy(sender->pool, waiter, bytes, &value->pin)) {
        free(value);
        return STORE_AWAITS_MEMORY;
    }
    enter(value, VALUE_PAID);
    value->is_keyless = true;
    list_init(&value->pin.link);
    *opened = &value->shown;
    return STORE_OK;
}

static void put_in_chunk(struct value *value, const char *bytes) {
    pin_copy_in_chunk(value->sender->memory_slabs, BLANK_KEY_BYTES,
                      (struct span){bytes, value->length}, &value->pin);
    enter_in_chunk(value);
}

/* There must be a chunk to be had. NULL if the system has no memory. */
static struct value *create_in_chunk(struct value_sender *sender, struct store_waiter *waiter,
                                     struct span bytes) {
    struct value *value = create(sender, waiter, BLANK_KEY_BYTES, bytes.length);
    if (!value || !take_checksums(value, bytes.bytes)) {
        free(value);
        return NULL;
    }
    value->is_keyless = true;
    put_in_chunk(value, bytes.bytes);
    return value;
}

struct store_value *value_sender_put(struct value_sender *sender, struct store_request *request,
                                     struct span bytes) {
    struct space_request wanted = {.item_bytes = item_size(BLANK_KEY_BYTES, bytes.length),
                                   .needs_memory = true};
    if (!write_queue_admit(sender->queue, request, wanted))
        return NULL;
    struct value *value = create_in_chunk(sender, request->waiter, bytes);
    if (!value)
        fetches_wake_later(sender->fetches, request->waiter);
    return value ? &value->shown : NULL;
}

struct store_value *value_sender_stash(struct value_sender *sender, struct store_waiter *waiter,
                                       struct span bytes) {
    size_t overhead_bytes = value_sender_overhead(bytes.length);
    bool has_room = sender->copy_bytes + overhead_bytes <= sender->copy_limit_bytes &&
                    write_queue_can_pin(sender->queue, item_size(BLANK_KEY_BYTES, bytes.length));
    struct value *value = has_room ? create_in_chunk(sender, waiter, bytes) : NULL;
    if (!value)
        return NULL;
    value->overhead_bytes = (uint32_t)overhead_bytes;
    sender->copy_bytes += overhead_bytes;
    return &value->shown;
}

size_t value_sender_largest_keyless(const struct value_sender *sender) {
    return classes_largest_chunk(sender->memory_slabs->classes) - item_size(BLANK_KEY_BYTES, 0);
}

size_t value_sender_overhead(size_t length) {
    size_t piece_count = min_u64(divide_up(length, LEAST_PIECE_BYTES), SENDER_MOST_PIECES);
    return sizeof(struct value) + 2 * sizeof(struct placed_slab) + piece_count * sizeof(uint64_t);
}

static void stop_paying_for_own_buffer(struct value *value) {
    struct value_sender *sender = value->sender;
    struct store_pin paid = value->pin;
    value->is_keyless = true;
    value->head_bytes = (uint32_t)item_size(BLANK_KEY_BYTES, 0);
    if (write_queue_can_pin(sender->queue, value->head_bytes + value->length) &&
        take_checksums(value, paid.bytes)) {
        put_in_chunk(value, paid.bytes);
        pin_release(&paid);
    } else if (sender->copy_bytes + paid.buffer->size <= sender->copy_limit_bytes) {
        charge_end(&value->pin.charge);
        sender->copy_bytes += paid.buffer->size;
        enter_copied(value);
    }
}

void store_value_let_go(struct store_value *shown) {
    struct value *value = value_of(shown);
    struct store_pin *pin = &value->pin;
    if ((value->state != VALUE_PAID && value->state != VALUE_REREAD) || !pin->bytes)
        return;
    if (is_placed(value)) {
        value->read_pieces = FIRST_READ_PIECES;
        if (take_checksums(value, pin->bytes))
            unpin_for(value, VALUE_ON_DEVICE);
    } else if (pin->buffer && pin->buffer->users == 1) {
        stop_paying_for_own_buffer(value);
    } else if (pin->memory_slabs && take_checksums(value, pin->bytes)) {
        charge_end(&pin->charge);
        enter_in_chunk(value);
    }
}

/* Getting it back. */

/* Looks for the value under its key, once its old place has failed. */
static bool follow_key(struct value *value) {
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
        enter(value, VALUE_ON_DEVICE);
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
    value->pin = (struct store_pin){.bytes = (char *)item.value.bytes, .length = value->length};
    value->pinned_from = 0;
    item_place_forget(&value->place, value->sender->regions);
    memory_slabs_pin(sender->memory_slabs, &value->pin);
    enter_in_chunk(value);
    return true;
}

/* Takes what has been read, if it is right. */
static bool accept_read(struct value *value) {
    struct fetch *fetch = value->fetch;
    bool is_right = !fetch->error && are_its_own(value, (const char *)fetch->bytes, fetch->length);
    if (is_right) {
        value->pin = (struct store_pin){.bytes = (char *)fetch->bytes,
                                        .length = fetch->length,
                                        .buffer = shared_buffer_hold(&fetch->buffer)};
        list_init(&value->pin.link);
        value->pinned_from = first_unsent_piece_at(value);
        enter(value, VALUE_REREAD);
        /* A spool is read far more slowly than a value is sent. */
        if (!value->is_keyless && value->read_pieces * piece_bytes(value) <= LARGEST_READ_BYTES / 2)
            value->read_pieces *= 2;
    }
    fetch_release(fetch);
    value->fetch = NULL;
    return is_right;
}

static enum store_result start_reading(struct value *value) {
    size_t from = first_unsent_piece_at(value);
    size_t length = min_u64(value->read_pieces * piece_bytes(value), value->length - from);
    enum store_result result =
        fetch_range(value->sender->fetches, &value->place, value->head_bytes + from, length,
                    value->waiter, &value->fetch);
    value->fetched_sequence = value->slabs[0].sequence;
    if (result == STORE_OK)
        enter(value, VALUE_READING);
    return result;
}

enum store_result store_value_restore(struct store_value *shown) {
    struct value *value = value_of(shown);
    /* A pin has no bytes if the system had no memory to copy them to. */
    if (value->state == VALUE_PAID && !value->pin.bytes)
        lose(value);
    while (value->state == VALUE_ON_DEVICE || value->state == VALUE_READING) {
        enum store_result started = value->state == VALUE_READING ? STORE_OK : start_reading(value);
        if (started != STORE_OK)
            return started;
        if (!fetch_await(value->fetch))
            return STORE_AWAITS_DEVICE;
        if (accept_read(value))
            break;
        if (value->fetched_sequence != value->slabs[0].sequence)
            enter(value, VALUE_ON_DEVICE); /* the reclaimer moved it during the read */
        else if (!follow_key(value))
            lose(value);
    }
    return value->state == VALUE_LOST ? STORE_MISS : STORE_OK;
}
