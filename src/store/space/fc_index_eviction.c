#include "store/space/fc_index_eviction.h"

enum {
    ROUND_DIVISOR = 32, /* of the index */
    YOUNG_DIVISOR =
        16, /* a key among this part of the index that was written last may yet be read */
    READ_BYTES_PER_ENTRY = 1024,
    HAND_BUCKETS_PER_ITEM = 4, /* so that about one in 18 of the entries that it passes is due */
    SAMPLE_BUCKETS = 16,       /* of whose entries the coldest goes, once patience has ended */
    SAMPLES_PER_ROUND = 64,
    SAMPLE_COST = 8192, /* of a turn's work */
};

void index_eviction_init(struct index_eviction *eviction, const struct space_parts *parts,
                         struct index_advice *advice, uint8_t *window) {
    *eviction = (struct index_eviction){.entries = parts->entries,
                                        .slabs = parts->slabs,
                                        .memory_slabs = parts->memory_slabs,
                                        .index = parts->index,
                                        .context = parts->context,
                                        .advice = advice};
    struct slab_source source = space_slab_source(parts);
    scan_init(&eviction->scan, &source, window);
}

static uint64_t round_items(const struct index_eviction *eviction) {
    return divide_up(itemx_capacity(eviction->index), ROUND_DIVISOR);
}

static void evict(struct index_eviction *eviction, const struct index_entry *entry) {
    entries_evict(eviction->entries, entry);
    eviction->evicted_count++;
}

static void evict_or_cool(struct index_eviction *eviction, struct index_entry *entry) {
    struct itemx_entry stored = entry->stored;
    if (!heat_is_warm(&stored)) {
        evict(eviction, entry);
        return;
    }
    stored.heat--;
    entries_update(eviction->entries, entry, stored);
    eviction->spared_count++;
}

/* The clock hand. */

static bool is_young_slab(const struct index_eviction *eviction, uint32_t slab_id) {
    return (uint32_t)eviction->entries->write_count - eviction->slabs->usage[slab_id].write_number <
           itemx_capacity(eviction->index) / YOUNG_DIVISOR;
}

/* The entry of the lowest rank is evicted first: old before young, then by heat, then by age. */
static uint64_t rank_of(const struct index_eviction *eviction, const struct index_entry *entry) {
    bool is_young = entry->location.kind != LOCATION_DEVICE ||
                    is_young_slab(eviction, entry->location.on_device.slab_id);
    uint64_t heat = entry->stored.heat;
    return (uint64_t)is_young << 62 | heat << 60 |
           (entries_sequence_of(eviction->entries, entry->location) & (UINT64_MAX >> 4));
}

static void move_hand(struct index_eviction *eviction, bool must_evict) {
    struct index_entry entry, coldest;
    uint64_t least = UINT64_MAX;
    for (uint64_t left = min_u64(SAMPLE_BUCKETS, eviction->index->bucket_count); left; left--) {
        for (unsigned way = 0; way < ITEMX_WAYS; way++) {
            struct itemx_cell cell = itemx_cell_at(eviction->index, eviction->hand, way);
            if (itemx_is_empty(cell) || !entries_peek(eviction->entries, cell, &entry))
                continue;
            if (entry.location.kind == LOCATION_DEVICE &&
                eviction->slabs->usage[entry.location.on_device.slab_id].due_until >
                    eviction->hand_moved) {
                bool stays = heat_is_warm(&entry.stored);
                evict_or_cool(eviction, &entry);
                if (!stays)
                    continue;
            } else {
                eviction->spared_count++;
            }
            if (must_evict && rank_of(eviction, &entry) < least) {
                least = rank_of(eviction, &entry);
                coldest = entry;
            }
        }
        eviction->hand = (eviction->hand + 1) % eviction->index->bucket_count;
        eviction->hand_moved++;
    }
    if (least != UINT64_MAX)
        evict(eviction, &coldest);
}

/* Slabs. */

static void visit_key(struct index_eviction *eviction, struct itemx_key key,
                      struct location location) {
    struct index_entry entry;
    if (!entries_find_at(eviction->entries, key, location, &entry))
        return;
    eviction->has_found_item = true;
    evict_or_cool(eviction, &entry);
}

/* A hole, or an overwrite, may have put it in a memory slab that is far older than itself. */
static bool is_young(const struct index_eviction *eviction, uint8_t *item_bytes) {
    return entries_writes_since(eviction->entries, item_bytes) <
           itemx_capacity(eviction->index) / 2;
}

static void visit_chunk(struct index_eviction *eviction, struct chunk chunk) {
    const struct memory_slabs *memory_slabs = eviction->memory_slabs;
    uint8_t *bytes = memory_slabs_chunk(memory_slabs, chunk);
    struct item item;
    if (!item_decode(bytes, memory_slabs_chunk_bytes(memory_slabs, chunk.memory_slab), &item))
        return;
    if (is_young(eviction, bytes))
        eviction->spared_count++;
    else
        visit_key(eviction, itemx_hash(eviction->index, item.key),
                  (struct location){LOCATION_CHUNK, .chunk = chunk});
}

static enum progress visit_memory_slab(struct index_eviction *eviction, uint64_t *work_left) {
    struct memory_slabs *memory_slabs = eviction->memory_slabs;
    struct memory_slab *memory_slab = eviction->memory_slab;
    while (memory_slab->sequence == eviction->memory_slab_sequence) {
        if (eviction->next_chunk == memory_slab->used_chunks) {
            memory_slabs_renew(memory_slabs, memory_slab);
            break;
        }
        if (!*work_left || eviction->evicted_count >= round_items(eviction))
            return PROGRESS_PAUSED;
        visit_chunk(eviction, (struct chunk){memory_slabs_number(memory_slabs, memory_slab),
                                             eviction->next_chunk++});
        work_spend(work_left, LOOKUP_COST_BYTES);
    }
    return PROGRESS_DONE;
}

/* Items that a scan cannot find are damaged. They go with the slab, once they are all it has. */
static void end_slab(struct index_eviction *eviction, uint32_t slab_id) {
    struct slabs *slabs = eviction->slabs;
    const struct slab *slab = &slabs->table[slab_id];
    if (slab->sequence != eviction->scan.sequence || slab->state == SLAB_GONE)
        return;
    if (slab_is_alive(slabs, slab) && slabs->usage[slab_id].spanning.live)
        visit_key(eviction, slabs->usage[slab_id].spanning_key,
                  (struct location){LOCATION_DEVICE,
                                    .on_device = slab_spanning_location(slabs, slab_id)});
    if (!eviction->has_found_item && slab->state == SLAB_ON_DEVICE &&
        slabs->usage[slab_id].item_count)
        slab_drop(slabs, slab_id, SLAB_LOST);
    else
        slab_renew(slabs, slab_id);
}

static enum progress visit_device_slab(struct index_eviction *eviction, uint64_t *work_left) {
    while (eviction->evicted_count < round_items(eviction)) {
        struct scanned found;
        enum scan_result result = scan_next(&eviction->scan, work_left, &found);
        if (result == SCAN_OVER) {
            end_slab(eviction, eviction->scan.slab_id);
            return PROGRESS_DONE;
        }
        if (result != SCAN_READY)
            return result == SCAN_WAITING ? PROGRESS_WAITING : PROGRESS_PAUSED;
        visit_key(eviction, itemx_hash(eviction->index, found.item.key),
                  (struct location){LOCATION_DEVICE, .on_device = found.on_device});
        scan_pass(&eviction->scan, &found);
    }
    return PROGRESS_PAUSED;
}

static void leave_to_hand(struct index_eviction *eviction, uint32_t slab_id) {
    struct slab_usage *usage = &eviction->slabs->usage[slab_id];
    usage->due_until = eviction->hand_moved + eviction->index->bucket_count;
    eviction->hand_target =
        eviction->hand_moved +
        min_u64((uint64_t)usage->item_count * HAND_BUCKETS_PER_ITEM, eviction->index->bucket_count);
    slab_renew(eviction->slabs, slab_id);
}

/* A slab that a younger item reaches into is not dropped whole, as that item would go too. */
static void begin_slab(struct index_eviction *eviction, uint32_t slab_id) {
    struct slabs *slabs = eviction->slabs;
    const struct slab *slab = &slabs->table[slab_id];
    const struct slab_usage *usage = &slabs->usage[slab_id];
    uint32_t cold_count = usage->item_count - usage->warm_count;
    bool is_spared = eviction->spared_count && is_young_slab(eviction, slab_id);
    bool goes_whole = cold_count == usage->item_count && !usage->entered_from &&
                      usage->item_count <= round_items(eviction) && !is_spared;
    bool is_worth_reading =
        cold_count >= min_u64(slabs->slab_bytes / READ_BYTES_PER_ENTRY, round_items(eviction));
    if (slab->state == SLAB_ON_DEVICE && (goes_whole || !slab_is_alive(slabs, slab))) {
        eviction->evicted_count += slab_drop(slabs, slab_id, SLAB_EVICTED);
    } else if (!usage->item_count || is_spared) {
        eviction->spared_count += usage->item_count;
        slab_renew(slabs, slab_id);
    } else if (slab->state == SLAB_ON_DEVICE && !is_worth_reading) {
        leave_to_hand(eviction, slab_id);
    } else {
        scan_begin(&eviction->scan, slab_id);
        eviction->task = EVICTION_IN_DEVICE_SLAB;
        eviction->has_found_item = slab->state == SLAB_BUFFERED; /* which may yet take more */
    }
}

static struct memory_slab *oldest_live_memory_slab(const struct memory_slabs *memory_slabs) {
    struct memory_slab *memory_slab = memory_slabs_oldest(memory_slabs);
    if (memory_slab && memory_slab->is_draining)
        memory_slab = memory_slab->link.next == &memory_slabs->open
                          ? NULL
                          : CONTAINER_OF(memory_slab->link.next, struct memory_slab, link);
    return memory_slab && memory_slab_is_alive(memory_slabs, memory_slab) ? memory_slab : NULL;
}

/* WAITING if all that is left to evict is on its way out of memory. */
static enum progress choose(struct index_eviction *eviction) {
    const struct slabs *slabs = eviction->slabs;
    struct memory_slab *memory_slab = oldest_live_memory_slab(eviction->memory_slabs);
    bool is_slab_older =
        slabs->item_count &&
        (!memory_slab || slabs->usage[slabs->oldest].renewed_at <= memory_slab->sequence);
    if (is_slab_older) {
        begin_slab(eviction, slabs->oldest);
    } else if (memory_slab) {
        memory_slabs_close(memory_slab);
        eviction->task = EVICTION_IN_MEMORY_SLAB;
        eviction->memory_slab = memory_slab;
        eviction->memory_slab_sequence = memory_slab->sequence;
        eviction->next_chunk = 0;
    }
    return is_slab_older || memory_slab ? PROGRESS_DONE : PROGRESS_WAITING;
}

static enum progress advance(struct index_eviction *eviction, bool is_impatient,
                             uint64_t *work_left) {
    if (is_impatient || eviction->hand_moved < eviction->hand_target) {
        move_hand(eviction, is_impatient);
        work_spend(work_left, SAMPLE_COST);
        return PROGRESS_DONE;
    }
    work_spend(work_left, LOOKUP_COST_BYTES);
    if (eviction->task == EVICTION_IDLE)
        return choose(eviction);
    enum progress progress = eviction->task == EVICTION_IN_MEMORY_SLAB
                                 ? visit_memory_slab(eviction, work_left)
                                 : visit_device_slab(eviction, work_left);
    if (progress == PROGRESS_DONE)
        eviction->task = EVICTION_IDLE;
    return progress;
}

static bool round_is_over(const struct index_eviction *eviction, bool is_impatient) {
    if (is_impatient)
        return eviction->evicted_count >=
               min_u64(SAMPLES_PER_ROUND, divide_up(round_items(eviction), 2));
    bool is_between_slabs =
        eviction->task == EVICTION_IDLE && eviction->hand_moved >= eviction->hand_target;
    return eviction->evicted_count >= (is_between_slabs ? 1 : round_items(eviction));
}

enum progress index_eviction_step(struct index_eviction *eviction, bool cannot_wait) {
    struct store_metrics *metrics = &eviction->context->metrics;
    for (uint64_t work_left = TURN_WORK_BYTES; work_left;) {
        bool is_impatient = eviction->spared_count >= INDEX_EVICTION_PATIENCE;
        enum progress progress = advance(eviction, is_impatient, &work_left);
        if (round_is_over(eviction, is_impatient) ||
            (is_impatient && !entries_item_count(eviction->entries))) {
            index_advise_on_eviction(eviction->advice);
            metrics->evict_time++;
            metrics->index_full_evictions++;
            metrics->index_evictions += eviction->evicted_count;
            eviction->evicted_count = eviction->spared_count = 0;
            return PROGRESS_DONE;
        }
        if (progress == PROGRESS_WAITING && !cannot_wait)
            return progress;
        if (progress == PROGRESS_WAITING)
            eviction->spared_count = INDEX_EVICTION_PATIENCE;
    }
    return PROGRESS_PAUSED;
}
