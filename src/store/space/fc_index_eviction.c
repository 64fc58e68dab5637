#include "store/space/fc_index_eviction.h"

bool thin_init(struct thin *thin, struct index *index, struct slab_writer *slab_writer) {
    *thin = (struct thin){.index = index};
    return scan_init(&thin->scan, slab_writer);
}

void thin_free(struct thin *thin) {
    scan_free(&thin->scan);
}

static uint64_t round_items(const struct thin *thin) {
    return divide_up(itemx_capacity(&thin->index->table), THIN_SHARE_DIVISOR);
}

static bool heeds_heat(const struct thin *thin) {
    return !thin->index->policy->is_fifo && thin->spared_count < THIN_PATIENCE_ITEMS;
}

static void thin_item(struct thin *thin, struct itemx_key key, struct location location) {
    struct index_entry entry;
    if (!index_find_at(thin->index, key, location, &entry))
        return;
    struct itemx_entry stored = entry.stored;
    thin->has_found_item = true;
    if (stored.heat && heeds_heat(thin)) {
        stored.heat = policy_cool(stored.heat);
        index_update(thin->index, &entry, stored);
        thin->spared_count++;
    } else {
        index_evict(thin->index, &entry, 0);
        thin->evicted_count++;
    }
}

/* A hole, or an overwrite, may have put it in a memory slab that is far older than itself. */
static bool is_young(const struct thin *thin, uint8_t *item_bytes) {
    uint32_t age = thin->index->write_count - notes_of(item_bytes)->write_number;
    return age < itemx_capacity(&thin->index->table) / 2 &&
           thin->spared_count < THIN_PATIENCE_ITEMS;
}

static void thin_chunk(struct thin *thin, struct chunk chunk) {
    const struct memory_slabs *memory_slabs = thin->index->memory_slabs;
    uint8_t *bytes = memory_slabs_chunk(memory_slabs, chunk);
    struct item item;
    if (!item_decode(bytes, memory_slabs_chunk_bytes(memory_slabs, chunk.memory_slab), &item))
        return;
    if (is_young(thin, bytes))
        thin->spared_count++;
    else
        thin_item(thin, itemx_hash(&thin->index->table, item.key),
                  (struct location){LOCATION_CHUNK, .chunk = chunk});
}

static enum progress thin_memory_slab(struct thin *thin, uint64_t *quota) {
    struct memory_slabs *memory_slabs = thin->index->memory_slabs;
    struct memory_slab *memory_slab = thin->memory_slab;
    while (memory_slab->sequence == thin->memory_slab_sequence) {
        if (thin->next_chunk == memory_slab->used_chunks) {
            memory_slabs_renew(memory_slabs, memory_slab);
            break;
        }
        if (!*quota || thin->evicted_count >= round_items(thin))
            return PROGRESS_PAUSED;
        thin_chunk(thin, (struct chunk){memory_slabs_number(memory_slabs, memory_slab),
                                        thin->next_chunk++});
        quota_spend(quota, LOOKUP_COST_BYTES);
    }
    return PROGRESS_DONE;
}

/* Items that a scan cannot find are damaged. They go with the slab, once they are all it has. */
static void end_slab(struct thin *thin, uint32_t slab_id) {
    struct slabs *slabs = thin->index->slabs;
    const struct slab *slab = &slabs->table[slab_id];
    if (slab->sequence != thin->scan.sequence || slab->state == SLAB_GONE)
        return;
    if (slab_is_alive(slabs, slab) && slabs->usage[slab_id].counts_spanning)
        thin_item(thin, slabs->usage[slab_id].spanning_key,
                  (struct location){LOCATION_DEVICE,
                                    .on_device = slab_spanning_location(slabs, slab_id)});
    if (!thin->has_found_item && slab->state == SLAB_ON_DEVICE && slabs->usage[slab_id].item_count)
        slab_drop(slabs, slab_id, SLAB_LOST);
    else
        slab_renew(slabs, slab_id, slab->queue);
}

static enum progress thin_slab(struct thin *thin, uint64_t *quota) {
    while (thin->evicted_count < round_items(thin)) {
        struct scanned found;
        enum scan_result result = scan_next(&thin->scan, quota, &found);
        if (result == SCAN_OVER) {
            end_slab(thin, thin->scan.slab_id);
            return PROGRESS_DONE;
        }
        if (result != SCAN_READY)
            return result == SCAN_WAITING ? PROGRESS_WAITING : PROGRESS_PAUSED;
        thin_item(thin, itemx_hash(&thin->index->table, found.item.key),
                  (struct location){LOCATION_DEVICE, .on_device = found.on_device});
        scan_pass(&thin->scan, &found);
    }
    return PROGRESS_PAUSED;
}

/* A slab with nothing to spare needs no reading. One that a younger item reaches into does. */
static void begin_slab(struct thin *thin, uint32_t slab_id) {
    struct slabs *slabs = thin->index->slabs;
    const struct slab *slab = &slabs->table[slab_id];
    const struct slab_usage *usage = &slabs->usage[slab_id];
    bool goes_whole = (!usage->heated_count || !heeds_heat(thin)) && !usage->entered_from &&
                      usage->item_count <= round_items(thin);
    if (slab->state == SLAB_ON_DEVICE && (goes_whole || !slab_is_alive(slabs, slab))) {
        thin->evicted_count += slab_drop(slabs, slab_id, SLAB_EVICTED);
    } else if (!usage->item_count) {
        slab_renew(slabs, slab_id, slab->queue);
    } else {
        scan_begin(&thin->scan, slab_id);
        thin->subject = THIN_SLAB;
        thin->has_found_item = slab->state == SLAB_BUFFERED; /* which may yet take more */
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

/* WAITING if all that is left to thin is on its way out of memory. */
static enum progress choose(struct thin *thin) {
    const struct slabs *slabs = thin->index->slabs;
    struct memory_slab *memory_slab = oldest_live_memory_slab(thin->index->memory_slabs);
    bool is_slab_older =
        slabs->item_count && (!memory_slab || thin->index->policy->is_fifo ||
                              slabs->usage[slabs->oldest].renewed_at <= memory_slab->sequence);
    if (is_slab_older) {
        begin_slab(thin, slabs->oldest);
    } else if (memory_slab) {
        memory_slabs_close(memory_slab);
        thin->subject = THIN_MEMORY_SLAB;
        thin->memory_slab = memory_slab;
        thin->memory_slab_sequence = memory_slab->sequence;
        thin->next_chunk = 0;
    }
    return is_slab_older || memory_slab ? PROGRESS_DONE : PROGRESS_WAITING;
}

static void end_round(struct thin *thin) {
    struct store_metrics *metrics = &thin->index->context->metrics;
    metrics->evict_time++;
    metrics->index_full_evictions++;
    metrics->index_evictions += thin->evicted_count;
    thin->evicted_count = thin->spared_count = 0;
}

int thin_step(struct thin *thin, bool is_wanted) {
    if (!is_wanted && !thin->evicted_count)
        return STORE_IDLE_MS;
    for (uint64_t quota = TURN_QUOTA_BYTES; quota; quota_spend(&quota, LOOKUP_COST_BYTES)) {
        enum progress progress;
        if (thin->subject == THIN_NOTHING) {
            progress = choose(thin);
        } else {
            progress = thin->subject == THIN_MEMORY_SLAB ? thin_memory_slab(thin, &quota)
                                                         : thin_slab(thin, &quota);
            thin->subject = progress == PROGRESS_DONE ? THIN_NOTHING : thin->subject;
        }
        if (thin->evicted_count &&
            (thin->subject == THIN_NOTHING || thin->evicted_count >= round_items(thin))) {
            end_round(thin);
            break;
        }
        if (progress == PROGRESS_WAITING)
            return STORE_IDLE_MS;
    }
    return 0;
}
