#include "store/space/fc_drain.h"

/* One call's share of the work. */
struct step {
    uint32_t wanted_free;
    enum drain_urge urge;
    uint64_t budget;
    uint64_t kept_slots;
};

void drain_init(struct drain *drain, struct catalog *catalog, struct packer *packer,
                struct reserve *reserve) {
    *drain = (struct drain){catalog, reserve, .haul = {.catalog = catalog, .packer = packer}};
}

static void evict(struct drain *drain, struct itemx_key key, struct place from, uint16_t ghost) {
    struct listing listing;
    if (catalog_find_at(drain->catalog, key, from, &listing))
        catalog_evict(drain->catalog, &listing, ghost);
}

static bool gives_up(const struct step *step, enum progress progress) {
    return progress == PROGRESS_NO_SLOT && step->urge != DRAIN_AS_NEEDED;
}

/* DONE once the index no longer points at the source. */
static enum progress go_on(struct drain *drain, struct step *step) {
    struct haul *haul = &drain->haul;
    enum progress progress = haul_copy(haul, step->kept_slots, &step->budget);
    drain->reserve->drained_bytes = haul->size - haul_bytes_left(haul);
    if (progress != PROGRESS_DONE && !gives_up(step, progress))
        return progress;
    drain->reserve->drained_bytes = 0;
    struct listing listing;
    if (haul_end(haul, true, false)) {
        policy_note_drained(drain->catalog->policy, haul->size);
    } else if (progress != PROGRESS_DONE) {
        evict(drain, haul->key, haul->from, 0);
    } else if (catalog_find_at(drain->catalog, haul->key, haul->from, &listing)) {
        drain->catalog->context->metrics.lost_items++;
        catalog_remove(drain->catalog, &listing);
    }
    return PROGRESS_DONE;
}

static void turn_away(struct drain *drain, const struct listing *listing, uint64_t size) {
    struct catalog *catalog = drain->catalog;
    catalog->context->metrics.not_admitted_items++;
    catalog->context->metrics.not_admitted_bytes += size;
    catalog_evict(catalog, listing, policy_note_dropped(catalog->policy, ORIGIN_MEMORY, size));
}

/* DONE once the index no longer points at `from`. */
static enum progress drain_item(struct drain *drain, struct step *step, struct itemx_key key,
                                struct place from, const struct item *item) {
    struct catalog *catalog = drain->catalog;
    struct listing listing;
    if (!catalog_find_at(catalog, key, from, &listing))
        return PROGRESS_DONE;
    uint8_t *bytes = (uint8_t *)item->key.bytes - ITEM_HEADER_BYTES;
    enum interest interest = notes_of(bytes)->interest;
    uint64_t size = item_size_of(item);
    enum stream_id stream = STREAM_ASKED;
    if (step->urge != DRAIN_FOR_SAVE) {
        if (!policy_admits(catalog->policy, interest, listing.entry.heat, size)) {
            turn_away(drain, &listing, size);
            return PROGRESS_DONE;
        }
        stream = policy_stream(catalog->policy, interest, listing.entry.heat, listing.entry.expiry);
    }

    struct parcel parcel = {size, catalog_written_at(catalog, from), step->kept_slots};
    enum progress progress = haul_begin(&drain->haul, stream, key, from, &parcel);
    if (gives_up(step, progress))
        evict(drain, key, from, 0);
    if (progress != PROGRESS_DONE)
        return gives_up(step, progress) ? PROGRESS_DONE : progress;
    drain->haul.digest = item_digest(bytes, size);
    drain->haul.bytes = bytes;
    drain->haul.length = size;
    return go_on(drain, step);
}

/* The item may have died since the last step. */
static enum progress resume(struct drain *drain, struct step *step) {
    struct listing listing;
    if (!catalog_find_at(drain->catalog, drain->haul.key, drain->haul.from, &listing))
        drain->haul.length = 0;
    return go_on(drain, step);
}

static enum progress drain_loose(struct drain *drain, struct step *step) {
    struct loose *loose = drain->catalog->loose;
    struct place from = {HOME_LOOSE, .number = loose->first};
    enum progress progress;
    if (drain->haul.is_active) {
        progress = resume(drain, step);
    } else {
        struct item item;
        item_decode(loose->items[loose->first].block->bytes, SIZE_MAX, &item);
        progress =
            drain_item(drain, step, itemx_hash(&drain->catalog->index, item.key), from, &item);
    }
    if (progress == PROGRESS_DONE) {
        loose_drop_first(loose);
        drain->is_frames_turn = true;
    }
    return progress;
}

static bool decode_chunk(const struct drain *drain, uint32_t number, struct item *item) {
    const struct frames *frames = drain->catalog->frames;
    struct chunk chunk = {frames_number(frames, drain->frame), number};
    return item_decode(frames_chunk(frames, chunk), frames_chunk_bytes(frames, chunk.frame), item);
}

/* The oldest frame has long left the processor's caches. */
static void prefetch_chunk(const struct drain *drain, uint32_t number, size_t most_bytes) {
    const struct frames *frames = drain->catalog->frames;
    struct chunk chunk = {frames_number(frames, drain->frame), number};
    if (number < drain->frame->used_chunks)
        prefetch(frames_chunk(frames, chunk),
                 min_u64(frames_chunk_bytes(frames, chunk.frame), most_bytes));
}

/* A chunk of a draining frame may lose its item, but never gains one. */
static void hash_ahead(struct drain *drain) {
    uint32_t end =
        (uint32_t)min_u64(drain->next_chunk + DRAIN_LOOK_AHEAD, drain->frame->used_chunks);
    for (struct item item; drain->next_hashed < end; drain->next_hashed++)
        if (decode_chunk(drain, drain->next_hashed, &item))
            drain->hashed[drain->next_hashed % DRAIN_LOOK_AHEAD] =
                itemx_hash(&drain->catalog->index, item.key);
}

static enum progress drain_frame(struct drain *drain, struct step *step) {
    struct frames *frames = drain->catalog->frames;
    for (; drain->next_chunk < drain->frame->used_chunks; drain->next_chunk++) {
        if (!step->budget)
            return PROGRESS_PAUSED;
        hash_ahead(drain);
        prefetch_chunk(drain, drain->next_chunk + 2 * DRAIN_LOOK_AHEAD, CACHE_LINE_BYTES);
        prefetch_chunk(drain, drain->next_chunk + 2, SIZE_MAX);
        struct chunk chunk = {frames_number(frames, drain->frame), drain->next_chunk};
        struct item item;
        enum progress progress = PROGRESS_DONE;
        if (drain->haul.is_active)
            progress = resume(drain, step);
        else if (decode_chunk(drain, chunk.number, &item))
            progress = drain_item(drain, step, drain->hashed[chunk.number % DRAIN_LOOK_AHEAD],
                                  (struct place){HOME_CHUNK, .chunk = chunk}, &item);
        if (progress != PROGRESS_DONE)
            return progress;
        budget_spend(&step->budget, LOOKUP_COST_BYTES);
    }
    frames_end_drain(frames, drain->frame);
    drain->frame = NULL;
    drain->is_frames_turn = false;
    return PROGRESS_DONE;
}

/* A flushed frame goes at once: the index has to be rid of it before it can be used again. */
static struct frame *choose_frame(const struct frames *frames, uint32_t wanted_free) {
    LIST_FOR_EACH (link, &frames->open) {
        struct frame *frame = CONTAINER_OF(link, struct frame, link);
        if (frames->free_count >= wanted_free && frame_is_alive(frames, frame))
            return NULL;
        if (!frame->kept_count)
            return frame;
    }
    return NULL;
}

/* Frames and loose items take turns. */
static void choose(struct drain *drain, const struct step *step) {
    if (drain->frame || drain->haul.is_active ||
        (drain->catalog->loose->count && !drain->is_frames_turn))
        return;
    drain->frame = choose_frame(drain->catalog->frames, step->wanted_free);
    drain->next_chunk = drain->next_hashed = 0;
    if (drain->frame)
        frames_begin_drain(drain->frame);
}

int drain_step(struct drain *drain, uint32_t wanted_free, enum drain_urge urge) {
    struct step step = {wanted_free, urge, TURN_BUDGET_BYTES, 0};
    enum progress progress = PROGRESS_DONE;
    while (progress == PROGRESS_DONE && step.budget) {
        choose(drain, &step);
        if (!drain->frame && !drain->catalog->loose->count)
            break;
        step.kept_slots = urge == DRAIN_FOR_SAVE ? 0 : reserve_slots(drain->reserve, 0);
        progress = drain->frame ? drain_frame(drain, &step) : drain_loose(drain, &step);
        if (progress == PROGRESS_DONE)
            budget_spend(&step.budget, LOOKUP_COST_BYTES);
    }
    drain->lacks_slot = progress == PROGRESS_NO_SLOT;
    return step.budget < TURN_BUDGET_BYTES ? 0 : STORE_IDLE_MS;
}
