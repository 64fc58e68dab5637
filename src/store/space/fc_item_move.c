#include "store/space/fc_item_move.h"

static enum progress why_stuck(const struct haul *haul, uint64_t kept_slots) {
    return packer_has_slot(haul->packer, haul->stream, kept_slots) ? PROGRESS_WAITING
                                                                   : PROGRESS_NO_SLOT;
}

enum progress haul_begin(struct haul *haul, enum stream_id stream, struct itemx_key key,
                         struct place from, const struct parcel *parcel) {
    haul->stream = stream;
    if (!packer_begin(haul->packer, stream, parcel))
        return why_stuck(haul, parcel->kept_slots);
    haul->is_active = true;
    haul->key = key;
    haul->from = from;
    haul->size = parcel->size;
    return PROGRESS_DONE;
}

enum progress haul_copy(struct haul *haul, uint64_t kept_slots, uint64_t *budget) {
    while (haul->length && !packer_has_lost_item(haul->packer, haul->stream)) {
        /* The header goes in at once: it is the one part of the source that may change. */
        if (!*budget && haul_bytes_left(haul) < haul->size)
            return PROGRESS_PAUSED;
        size_t taken = packer_append(haul->packer, haul->stream, haul->bytes, haul->length,
                                     haul->digest, kept_slots);
        if (!taken)
            return why_stuck(haul, kept_slots);
        haul->bytes += taken;
        haul->length -= taken;
        budget_spend(budget, taken);
    }
    return PROGRESS_DONE;
}

bool haul_end(struct haul *haul, bool is_wanted, bool cools) {
    struct listing listing;
    struct place to = {.home = HOME_SLAB};
    is_wanted = is_wanted && catalog_find_at(haul->catalog, haul->key, haul->from, &listing);
    haul->is_active = false;
    if (!packer_end(haul->packer, haul->stream, is_wanted, &to.spot) || !is_wanted)
        return false;
    struct itemx_entry entry = listing.entry;
    entry.heat = cools ? policy_cool(entry.heat) : entry.heat;
    catalog_replace(haul->catalog, haul->key, &listing, to, entry);
    return true;
}
