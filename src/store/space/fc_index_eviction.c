#include "store/space/fc_index_eviction.h"

bool thin_init(struct thin *thin, struct catalog *catalog, struct packer *packer) {
    *thin = (struct thin){
        catalog, .scan = {.slabs = catalog->slabs, .packer = packer, .device = packer->device}};
    return scan_init(&thin->scan);
}

void thin_free(struct thin *thin) {
    scan_free(&thin->scan);
}

static uint64_t round_items(const struct thin *thin) {
    return divide_up(itemx_capacity(&thin->catalog->index), THIN_SHARE_DIVISOR);
}

static bool heeds_heat(const struct thin *thin) {
    return !thin->catalog->policy->is_fifo && thin->spared_count < THIN_PATIENCE_ITEMS;
}

static void thin_item(struct thin *thin, struct itemx_key key, struct place place) {
    struct listing listing;
    if (!catalog_find_at(thin->catalog, key, place, &listing))
        return;
    struct itemx_entry entry = listing.entry;
    thin->has_found_item = true;
    if (entry.heat && heeds_heat(thin)) {
        entry.heat = policy_cool(entry.heat);
        catalog_update(thin->catalog, &listing, entry);
        thin->spared_count++;
    } else {
        catalog_evict(thin->catalog, &listing, 0);
        thin->evicted_count++;
    }
}

/* A hole, or an overwrite, may have put it in a frame that is far older than itself. */
static bool is_young(const struct thin *thin, uint8_t *item_bytes) {
    uint32_t age = thin->catalog->write_count - notes_of(item_bytes)->write_number;
    return age < itemx_capacity(&thin->catalog->index) / 2 &&
           thin->spared_count < THIN_PATIENCE_ITEMS;
}

static void thin_chunk(struct thin *thin, struct chunk chunk) {
    const struct frames *frames = thin->catalog->frames;
    uint8_t *bytes = frames_chunk(frames, chunk);
    struct item item;
    if (!item_decode(bytes, frames_chunk_bytes(frames, chunk.frame), &item))
        return;
    if (is_young(thin, bytes))
        thin->spared_count++;
    else
        thin_item(thin, itemx_hash(&thin->catalog->index, item.key),
                  (struct place){HOME_CHUNK, .chunk = chunk});
}

static enum progress thin_frame(struct thin *thin, uint64_t *budget) {
    struct frames *frames = thin->catalog->frames;
    struct frame *frame = thin->frame;
    while (frame->sequence == thin->frame_sequence) {
        if (thin->next_chunk == frame->used_chunks) {
            frames_renew(frames, frame);
            break;
        }
        if (!*budget || thin->evicted_count >= round_items(thin))
            return PROGRESS_PAUSED;
        thin_chunk(thin, (struct chunk){frames_number(frames, frame), thin->next_chunk++});
        budget_spend(budget, LOOKUP_COST_BYTES);
    }
    return PROGRESS_DONE;
}

/* Items that a scan cannot find are damaged. They go with the slab, once they are all it has. */
static void end_slab(struct thin *thin, uint32_t slab_id) {
    struct slabs *slabs = thin->catalog->slabs;
    const struct slab *slab = &slabs->table[slab_id];
    if (slab->sequence != thin->scan.sequence || slab->state == SLAB_GONE)
        return;
    if (slab_is_alive(slabs, slab) && slabs->books[slab_id].counts_crossing)
        thin_item(thin, slabs->books[slab_id].crossing_key,
                  (struct place){HOME_SLAB, .spot = slab_crossing_spot(slabs, slab_id)});
    if (!thin->has_found_item && slab->state == SLAB_ON_DEVICE && slabs->books[slab_id].item_count)
        slab_drop(slabs, slab_id, SLAB_LOST);
    else
        slab_renew(slabs, slab_id, slab->queue);
}

static enum progress thin_slab(struct thin *thin, uint64_t *budget) {
    while (thin->evicted_count < round_items(thin)) {
        struct scanned found;
        enum scan_result result = scan_next(&thin->scan, budget, &found);
        if (result == SCAN_OVER) {
            end_slab(thin, thin->scan.slab_id);
            return PROGRESS_DONE;
        }
        if (result != SCAN_READY)
            return result == SCAN_WAITING ? PROGRESS_WAITING : PROGRESS_PAUSED;
        thin_item(thin, itemx_hash(&thin->catalog->index, found.item.key),
                  (struct place){HOME_SLAB, .spot = found.spot});
        scan_pass(&thin->scan, &found);
    }
    return PROGRESS_PAUSED;
}

/* A slab with nothing to spare needs no reading. One that a younger item reaches into does. */
static void begin_slab(struct thin *thin, uint32_t slab_id) {
    struct slabs *slabs = thin->catalog->slabs;
    const struct slab *slab = &slabs->table[slab_id];
    const struct slab_books *books = &slabs->books[slab_id];
    bool goes_whole = (!books->heated_count || !heeds_heat(thin)) && !books->entered_from &&
                      books->item_count <= round_items(thin);
    if (slab->state == SLAB_ON_DEVICE && (goes_whole || !slab_is_alive(slabs, slab))) {
        thin->evicted_count += slab_drop(slabs, slab_id, SLAB_EVICTED);
    } else if (!books->item_count) {
        slab_renew(slabs, slab_id, slab->queue);
    } else {
        scan_begin(&thin->scan, slab_id);
        thin->subject = THIN_SLAB;
        thin->has_found_item = slab->state == SLAB_IN_BAY; /* which may yet take more */
    }
}

static struct frame *oldest_live_frame(const struct frames *frames) {
    struct frame *frame = frames_oldest(frames);
    if (frame && frame->is_draining)
        frame = frame->link.next == &frames->open
                    ? NULL
                    : CONTAINER_OF(frame->link.next, struct frame, link);
    return frame && frame_is_alive(frames, frame) ? frame : NULL;
}

/* WAITING if all that is left to thin is on its way out of memory. */
static enum progress choose(struct thin *thin) {
    const struct slabs *slabs = thin->catalog->slabs;
    struct frame *frame = oldest_live_frame(thin->catalog->frames);
    bool is_slab_older =
        slabs->item_count && (!frame || thin->catalog->policy->is_fifo ||
                              slabs->books[slabs->oldest].renewed_at <= frame->sequence);
    if (is_slab_older) {
        begin_slab(thin, slabs->oldest);
    } else if (frame) {
        frames_close(frame);
        thin->subject = THIN_FRAME;
        thin->frame = frame;
        thin->frame_sequence = frame->sequence;
        thin->next_chunk = 0;
    }
    return is_slab_older || frame ? PROGRESS_DONE : PROGRESS_WAITING;
}

static void end_round(struct thin *thin) {
    struct store_metrics *metrics = &thin->catalog->context->metrics;
    metrics->evict_time++;
    metrics->index_full_evictions++;
    thin->evicted_count = thin->spared_count = 0;
}

int thin_step(struct thin *thin, bool is_wanted) {
    if (!is_wanted && !thin->evicted_count)
        return STORE_IDLE_MS;
    for (uint64_t budget = TURN_BUDGET_BYTES; budget; budget_spend(&budget, LOOKUP_COST_BYTES)) {
        enum progress progress;
        if (thin->subject == THIN_NOTHING) {
            progress = choose(thin);
        } else {
            progress =
                thin->subject == THIN_FRAME ? thin_frame(thin, &budget) : thin_slab(thin, &budget);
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
