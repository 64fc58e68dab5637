/* --eviction=clock: before a slab is evicted, the items in it that were read move to a memory slab.
 *
 * The index holds no keys, so finding them takes a read of the whole slab. That is done one slab
 * ahead of need, and only for a slab that has such items. Clients' writes earn the credit that
 * carrying spends, so a cache in which everything is read still takes new items. */
#include <inttypes.h>
#include <string.h>

#include "store/fc_store_private.h"

enum {
    CHUNKS_PER_STEP = 512,
    CREDIT_PERCENT = 150,
    CHEAP_PERCENT = 35,
    MAX_CREDIT_SLABS = 64, /* bounds how long a writer can wait behind carried slabs */
};

#define BYTES_PER_STEP (256 * KB)

void carry_init(struct store *store) {
    const struct slabs *slabs = &store->slabs;
    uint64_t credit_slabs = min_u64(evict_slab_limit(store, 0) / 2, MAX_CREDIT_SLABS);
    store->carry.slab_id = SLAB_NONE;
    if (store->config.eviction == STORE_EVICT_CLOCK)
        store->carry.max_credit_bytes = credit_slabs * slabs->slab_bytes;
    store->carry.credit_bytes = store->carry.max_credit_bytes;
}

void carry_earn(struct store *store, uint64_t chunk_bytes) {
    struct carry *carry = &store->carry;
    carry->credit_bytes =
        min_u64(carry->credit_bytes + chunk_bytes * CREDIT_PERCENT / 100, carry->max_credit_bytes);
}

static bool is_worth_carrying(const struct store *store, const struct slab_info *slab) {
    uint64_t chunk_bytes = store->slabs.classes.chunk_bytes[slab->class_id];
    return slab_is_alive(&store->slabs, slab) && slab->heated_count && !slab->was_carried &&
           slab->heated_count * chunk_bytes <= store->carry.credit_bytes;
}

static bool is_idle(const struct carry *carry) {
    return carry->slab_id == SLAB_NONE && !carry->is_reading;
}

static void begin(struct store *store, uint32_t slab_id) {
    struct slab_info *slab = &store->slabs.infos[slab_id];
    slab->was_carried = true;
    if (slab->state == SLAB_IN_MEMORY)
        slab_close(&store->slabs, slab_id);
    store->carry.slab_id = slab_id;
    store->carry.next_chunk = 0;
    /* An item that was read more than once earns a second lap, but only where carrying is cheap. */
    uint64_t chunks = store->slabs.classes.chunks_per_slab[slab->class_id];
    store->carry.keeps_heat = slab->heated_count <= chunks * CHEAP_PERCENT / 100;
}

/* A read in flight keeps the buffer, and calls this again when it is over. */
static void end(struct store *store) {
    struct carry *carry = &store->carry;
    carry->slab_id = SLAB_NONE;
    if (carry->buffer && !carry->is_reading) {
        slab_return_frame(&store->slabs, carry->buffer);
        carry->buffer = NULL;
    }
    store->writers_may_retry = true;
}

bool carry_is_due(struct store *store, uint32_t slab_id) {
    if (store->carry.slab_id == slab_id)
        return true;
    if (!is_worth_carrying(store, &store->slabs.infos[slab_id]))
        return false;
    if (is_idle(&store->carry))
        begin(store, slab_id);
    return true;
}

void carry_forget(struct store *store, uint32_t slab_id) {
    if (store->carry.slab_id == slab_id)
        end(store);
}

bool carry_has_class(const struct store *store, unsigned class_id) {
    uint32_t slab_id = store->carry.slab_id;
    return slab_id != SLAB_NONE && store->slabs.infos[slab_id].class_id == class_id;
}

/* Starting any sooner would lose more of the reads that come between the carry and the eviction. */
static void look_ahead(struct store *store) {
    const struct slabs *slabs = &store->slabs;
    if (!slabs->ring_count)
        return;
    uint32_t slab_id = slab_oldest(slabs);
    const struct slab_info *slab = &slabs->infos[slab_id];
    if (is_worth_carrying(store, slab) && evict_is_near(store, slab->item_count))
        begin(store, slab_id);
}

static void read_done(struct device_io *read, int error) {
    struct store *store = CONTAINER_OF(read, struct store, carry.read);
    store->carry.is_reading = false;
    if (error)
        log_limited(store->log, &store->fetches.log_limit, store->clock->now,
                    "reading the device at offset %" PRIu64 " failed: %s; that slab is not carried",
                    read->offset, strerror(error));
    if (error || store->carry.slab_id == SLAB_NONE)
        end(store);
}

/* The slab's bytes, or NULL while they are on their way. */
static const uint8_t *source_bytes(struct store *store, const struct slab_info *slab) {
    struct carry *carry = &store->carry;
    if (slab->frame != SLAB_NONE)
        return store->slabs.frames[slab->frame].bytes;
    if (carry->buffer)
        return carry->is_reading ? NULL : carry->buffer->bytes;
    carry->buffer = slab_borrow_frame(&store->slabs);
    if (!carry->buffer)
        return NULL;
    carry->read = (struct device_io){
        .buffer = carry->buffer->bytes,
        .length = store->slabs.slab_bytes,
        .offset = store_slot_offset(store, slab->slot),
        .done = read_done,
    };
    carry->is_reading = true;
    device_queue(store->device, &carry->read);
    return NULL;
}

/* Returns false, having done nothing, if the item is to be carried and its class has no chunk. */
static bool carry_chunk(struct store *store, struct place from, const uint8_t *source) {
    struct slabs *slabs = &store->slabs;
    unsigned class_id = slabs->infos[from.slab_id].class_id;
    uint32_t chunk_bytes = slabs->classes.chunk_bytes[class_id];
    const uint8_t *chunk = source + classes_chunk_offset(&slabs->classes, class_id, from.chunk);

    struct item item;
    struct store_view found;
    if (!item_decode(chunk, chunk_bytes, &item))
        return true;
    struct itemx_key key = itemx_hash(&store->index, item.key);
    if (!lookup_entry(store, key, &found))
        return true;
    struct itemx_entry entry = itemx_read(&store->index, found.slot);
    if (entry.location != slab_location(slabs, from) || entry.heat == 0)
        return true;
    if (!slab_has_chunk(slabs, class_id))
        return false;

    if (!lookup_verify(store, from, chunk, &item)) {
        lookup_remove(store, found.slot);
        return true;
    }
    struct place to = slab_take_chunk(slabs, class_id, store->clock->now);
    item.marks |= ITEM_CARRIED;
    item_encode(slab_chunk(slabs, to), &item, store_seal(store, to));
    lookup_remove(store, found.slot);
    entry.location = slab_location(slabs, to);
    entry.heat = store->carry.keeps_heat ? entry.heat / 2 : 0;
    lookup_insert(store, found.slot, key.tag, &entry);

    store->carry.credit_bytes -= min_u64(store->carry.credit_bytes, chunk_bytes);
    store->metrics.carried_items++;
    store->metrics.carried_bytes += item_size(item.key.length, item.value.length);
    return true;
}

/* Returns false if it has to wait for the device. */
static bool step(struct store *store) {
    struct carry *carry = &store->carry;
    const struct classes *classes = &store->slabs.classes;
    const struct slab_info *slab = &store->slabs.infos[carry->slab_id];
    uint64_t most = divide_up(BYTES_PER_STEP, classes->chunk_bytes[slab->class_id]);
    for (uint64_t done = 0; done < min_u64(most, CHUNKS_PER_STEP); done++) {
        if (!slab_is_alive(&store->slabs, slab) || !slab->heated_count || !carry->credit_bytes ||
            carry->next_chunk == classes->chunks_per_slab[slab->class_id]) {
            end(store);
            return true;
        }
        const uint8_t *source = source_bytes(store, slab);
        if (!source)
            return false;
        if (!carry_chunk(store, (struct place){carry->slab_id, carry->next_chunk}, source))
            /* This may take the slab's frame, or evict the slab, so the step ends here. */
            return evict_for_carry(store, slab->class_id) || store->writers_may_retry;
        carry->next_chunk++;
    }
    return true;
}

int carry_maintain(struct store *store) {
    struct carry *carry = &store->carry;
    if (carry->should_look_ahead && is_idle(carry)) {
        carry->should_look_ahead = false;
        look_ahead(store);
    }
    return carry->slab_id != SLAB_NONE && step(store) ? 0 : STORE_IDLE_MS;
}
