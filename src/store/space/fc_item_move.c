#include "store/space/fc_item_move.h"

void item_move_init(struct item_move *move, const struct space_parts *parts) {
    *move = (struct item_move){.policy = parts->policy,
                               .entries = parts->entries,
                               .slabs = parts->slabs,
                               .context = parts->context,
                               .slab_writer = parts->slab_writer};
}

static enum progress why_stuck(const struct item_move *move, uint64_t kept_slots) {
    return slab_writer_has_slot(move->slab_writer, move->stream, kept_slots) ? PROGRESS_WAITING
                                                                             : PROGRESS_NO_SLOT;
}

INLINE_CALLEES enum progress item_move_begin(struct item_move *move, enum stream_id stream,
                                             struct itemx_key key, struct location from,
                                             const struct incoming_item *incoming) {
    move->stream = stream;
    if (!slab_writer_begin(move->slab_writer, stream, incoming))
        return why_stuck(move, incoming->kept_slots);
    move->is_active = true;
    move->key = key;
    move->from = from;
    move->size = incoming->size;
    return PROGRESS_DONE;
}

INLINE_CALLEES enum progress item_move_copy(struct item_move *move, uint64_t kept_slots,
                                            uint64_t *work_left) {
    while (move->length && !slab_writer_has_lost_item(move->slab_writer, move->stream)) {
        /* The header goes in at once: it is the one part of the source that may change. */
        if (!*work_left && item_move_bytes_left(move) < move->size)
            return PROGRESS_PAUSED;
        size_t taken = slab_writer_append(move->slab_writer, move->stream, move->bytes,
                                          move->length, move->digest, kept_slots);
        if (!taken)
            return why_stuck(move, kept_slots);
        move->bytes += taken;
        move->length -= taken;
        work_spend(work_left, taken);
    }
    return PROGRESS_DONE;
}

INLINE_CALLEES bool item_move_end(struct item_move *move, bool is_wanted) {
    struct index_entry entry;
    struct location to = {.kind = LOCATION_DEVICE};
    is_wanted = is_wanted && entries_find_at(move->entries, move->key, move->from, &entry);
    move->is_active = false;
    if (!slab_writer_end(move->slab_writer, move->stream, is_wanted, &to.on_device) || !is_wanted)
        return false;
    struct policy_item item = item_move_describe(move, move->key, &entry, move->size);
    move->context->metrics.device_written_items++;
    entries_replace(move->entries, move->key, &entry, to, entry.stored);
    move->policy->type->note_placed(move->policy, &item, &to.on_device);
    return true;
}
