#include "store/space/fc_drain.h"

#include <string.h>

/* One call's share of the work. */
struct step {
    enum drain_mode mode;
    uint64_t work_left;
    uint64_t kept_slots;
};

void drain_init(struct drain *drain, const struct space_parts *parts) {
    *drain = (struct drain){
        .policy = parts->policy,
        .entries = parts->entries,
        .memory_slabs = parts->memory_slabs,
        .oversized = parts->oversized,
        .index = parts->index,
        .context = parts->context,
    };
    item_move_init(&drain->move, parts);
}

static bool gives_up(const struct drain *drain, const struct step *step, enum progress progress) {
    if (step->mode < DRAIN_OR_DROP_UNPROMISING)
        return progress == PROGRESS_NO_SLOT && step->mode != DRAIN_OR_WAIT;
    return (progress == PROGRESS_NO_SLOT || progress == PROGRESS_WAITING) &&
           (step->mode == DRAIN_OR_DROP_ANY || !drain->is_promising);
}

static void give_up(struct drain *drain, const struct step *step, struct itemx_key key,
                    struct location from) {
    struct index_entry entry;
    if (!entries_find_at(drain->entries, key, from, &entry))
        return;
    drain->context->metrics.timeout_dropped_items += step->mode >= DRAIN_OR_DROP_UNPROMISING;
    entries_evict(drain->entries, &entry);
}

/* Whether a client is being sent the value that lies there. */
static bool has_readers(const struct drain *drain, struct location from) {
    if (from.kind == LOCATION_OVERSIZED)
        return !list_is_empty(&drain->oversized->items[from.number].pins);
    const struct store_pin *pin = memory_slabs_first_pin(drain->memory_slabs, from.chunk);
    return pin && pin->on_written;
}

/* DONE once the index no longer points at the source. */
static enum progress go_on(struct drain *drain, struct step *step) {
    struct item_move *move = &drain->move;
    enum progress progress = item_move_copy(move, step->kept_slots, &step->work_left);

    if (progress != PROGRESS_DONE && !gives_up(drain, step, progress))
        return progress;

    struct index_entry entry;
    bool is_whole = item_move_is_whole(move);
    if (item_move_end(move, true))
        return PROGRESS_DONE;
    if (is_whole) {
        entries_tell_pins(drain->entries, move->from, item_move_target(move));
    } else if (progress != PROGRESS_DONE) {
        give_up(drain, step, move->key, move->from);
    } else if (entries_find_at(drain->entries, move->key, move->from, &entry)) {
        drain->context->metrics.lost_items++;
        entries_remove(drain->entries, &entry);
    }
    return PROGRESS_DONE;
}

static void turn_away(struct drain *drain, const struct index_entry *entry,
                      const struct policy_item *item) {
    drain->context->metrics.not_admitted_items++;
    drain->context->metrics.not_admitted_bytes += item->size;
    drain->policy->type->note_placed(drain->policy, item, NULL);
    entries_evict(drain->entries, entry);
}

/* An item's death makes a hole of its chunk, and a scan of the slab needs a head to step over it.
 */
static void restore_head(uint8_t *bytes, struct item item) {
    char key[ITEM_MAX_KEY_BYTES];
    item.key.bytes = memcpy(key, item.key.bytes, item.key.length);
    item_encode_head(bytes, &item);
}

/* DONE once the index no longer points at `from`. */
static enum progress drain_item(struct drain *drain, struct step *step, struct itemx_key key,
                                struct location from, const struct item *item) {
    struct index_entry entry;
    bool is_live = entries_find_at(drain->entries, key, from, &entry) &&
                   entries_keep_unless_flushed(drain->entries, item->key, &entry);
    if (!is_live && !has_readers(drain, from))
        return PROGRESS_DONE;
    uint8_t *bytes = (uint8_t *)item->key.bytes - ITEM_HEADER_BYTES;
    uint64_t size = item_size_of(item);
    struct policy_item judged = is_live ? item_move_describe(&drain->move, key, &entry, size)
                                        : (struct policy_item){.size = size};
    judged.has_reader = has_readers(drain, from);
    enum stream_id stream = STREAM_ASKED;
    drain->is_promising = judged.has_reader || heat_was_hit(&judged.entry);
    if (step->mode != DRAIN_FOR_SAVE &&
        !drain->policy->type->admits(drain->policy, &judged, &stream)) {
        if (is_live)
            turn_away(drain, &entry, &judged);
        return PROGRESS_DONE;
    }

    struct incoming_item incoming = {.size = size,
                                     .written_at = entries_written_at(drain->entries, from),
                                     .kept_slots = step->kept_slots};
    enum progress progress = item_move_begin(&drain->move, stream, key, from, &incoming);
    if (gives_up(drain, step, progress))
        give_up(drain, step, key, from);
    if (progress != PROGRESS_DONE)
        return gives_up(drain, step, progress) ? PROGRESS_DONE : progress;
    if (!is_live)
        restore_head(bytes, *item);
    drain->move.digest = item_digest(bytes, size);
    drain->move.bytes = bytes;
    drain->move.length = size;
    return go_on(drain, step);
}

/* The item may have died since the last step. */
static enum progress resume(struct drain *drain, struct step *step) {
    struct index_entry entry;
    if (!entries_find_at(drain->entries, drain->move.key, drain->move.from, &entry) &&
        !has_readers(drain, drain->move.from))
        drain->move.length = 0;
    return go_on(drain, step);
}

static enum progress drain_oversized(struct drain *drain, struct step *step) {
    struct oversized_items *oversized = drain->oversized;
    struct location from = {LOCATION_OVERSIZED, .number = oversized->first};
    enum progress progress;
    if (drain->move.is_active) {
        progress = resume(drain, step);
    } else {
        struct item item;
        item_decode(oversized->items[oversized->first].buffer->bytes, SIZE_MAX, &item);
        progress = drain_item(drain, step, itemx_hash(drain->index, item.key), from, &item);
    }
    if (progress == PROGRESS_DONE)
        oversized_drop(oversized, oversized->first);
    return progress;
}

bool drain_drop_last_oversized(struct drain *drain, enum drain_mode mode) {
    if (drain->oversized->count < 2)
        return false;
    struct location from = {LOCATION_OVERSIZED, .number = oversized_last(drain->oversized)};
    uint8_t *bytes = drain->oversized->items[from.number].buffer->bytes;
    struct item item;
    struct index_entry entry;
    item_decode(bytes, SIZE_MAX, &item);
    struct itemx_key key = itemx_hash(drain->index, item.key);
    if (mode == DRAIN_OR_DROP_UNPROMISING && entries_find_at(drain->entries, key, from, &entry) &&
        heat_was_hit(&entry.stored))
        return false;
    give_up(drain, &(struct step){.mode = mode}, key, from);
    oversized_drop(drain->oversized, from.number);
    return true;
}

static bool decode_chunk(const struct drain *drain, uint32_t number, struct item *item) {
    const struct memory_slabs *memory_slabs = drain->memory_slabs;
    struct chunk chunk = {memory_slabs_number(memory_slabs, drain->memory_slab), number};
    return item_decode(memory_slabs_chunk(memory_slabs, chunk),
                       memory_slabs_chunk_bytes(memory_slabs, chunk.memory_slab), item);
}

/* A hole keeps its key and its value, but not their lengths, which a reader's pin gives. */
static bool decode_hole_with_readers(const struct drain *drain, struct location hole,
                                     struct item *item) {
    const struct memory_slabs *memory_slabs = drain->memory_slabs;
    if (!has_readers(drain, hole))
        return false;
    const struct store_pin *pin = memory_slabs_first_pin(memory_slabs, hole.chunk);
    const char *key = (char *)memory_slabs_chunk(memory_slabs, hole.chunk) + ITEM_HEADER_BYTES;
    *item = (struct item){.key = {key, (size_t)(pin->bytes - key)}, .value.length = pin->length};
    return true;
}

/* The oldest memory slab has long left the processor's caches. */
static void prefetch_chunk(const struct drain *drain, uint32_t number, size_t most_bytes) {
    const struct memory_slabs *memory_slabs = drain->memory_slabs;
    struct chunk chunk = {memory_slabs_number(memory_slabs, drain->memory_slab), number};
    if (number < drain->memory_slab->used_chunks)
        prefetch(memory_slabs_chunk(memory_slabs, chunk),
                 min_u64(memory_slabs_chunk_bytes(memory_slabs, chunk.memory_slab), most_bytes));
}

/* A chunk of a draining memory slab may lose its item, but never gains one. */
static void hash_ahead(struct drain *drain) {
    uint32_t end =
        (uint32_t)min_u64(drain->next_chunk + DRAIN_LOOK_AHEAD, drain->memory_slab->used_chunks);
    for (struct item item; drain->next_hashed < end; drain->next_hashed++)
        if (decode_chunk(drain, drain->next_hashed, &item)) {
            struct itemx_key key = itemx_hash(drain->index, item.key);
            drain->hashed[drain->next_hashed % DRAIN_LOOK_AHEAD] = key;
            drain->policy->type->prefetch(drain->policy, key.tag);
        }
}

static enum progress drain_memory_slab(struct drain *drain, struct step *step) {
    struct memory_slabs *memory_slabs = drain->memory_slabs;
    for (; drain->next_chunk < drain->memory_slab->used_chunks; drain->next_chunk++) {
        if (!step->work_left)
            return PROGRESS_PAUSED;
        hash_ahead(drain);
        prefetch_chunk(drain, drain->next_chunk + 2 * DRAIN_LOOK_AHEAD, CACHE_LINE_BYTES);
        prefetch_chunk(drain, drain->next_chunk + 2, SIZE_MAX);
        struct chunk chunk = {memory_slabs_number(memory_slabs, drain->memory_slab),
                              drain->next_chunk};
        struct location from = {LOCATION_CHUNK, .chunk = chunk};
        struct item item;
        enum progress progress = PROGRESS_DONE;
        if (drain->move.is_active)
            progress = resume(drain, step);
        else if (decode_chunk(drain, chunk.number, &item))
            progress = drain_item(drain, step, drain->hashed[chunk.number % DRAIN_LOOK_AHEAD], from,
                                  &item);
        else if (decode_hole_with_readers(drain, from, &item))
            progress = drain_item(drain, step, itemx_hash(drain->index, item.key), from, &item);
        if (progress != PROGRESS_DONE)
            return progress;
        work_spend(&step->work_left, LOOKUP_COST_BYTES);
    }
    memory_slabs_end_drain(memory_slabs, drain->memory_slab);
    drain->memory_slab = NULL;

    return PROGRESS_DONE;
}

void drain_begin(struct drain *drain, struct memory_slab *memory_slab) {
    drain->memory_slab = memory_slab;
    drain->next_chunk = drain->next_hashed = 0;
    memory_slabs_begin_drain(memory_slab);
}

enum progress drain_step(struct drain *drain, struct drain_order order, uint64_t *work_left) {
    struct step step = {
        .mode = order.mode, .work_left = *work_left, .kept_slots = order.kept_slots};
    enum progress progress =
        drain->memory_slab ? drain_memory_slab(drain, &step) : drain_oversized(drain, &step);
    if (progress == PROGRESS_DONE)
        work_spend(&step.work_left, LOOKUP_COST_BYTES);
    *work_left = step.work_left;
    return progress;
}
