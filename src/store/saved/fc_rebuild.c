#include "store/saved/fc_rebuild.h"

#include <stdlib.h>

#include "store/saved/fc_format.h"
#include "util/fc_memory.h"

static bool is_possible(const struct catalog *catalog, const struct slab *slab) {
    const struct plan *plan = catalog->plan;
    bool crosses = (uint64_t)slab->crossing_at + slab->crossing_bytes > plan->slab_bytes &&
                   (uint64_t)slab->crossing_at + ITEM_HEADER_BYTES <= plan->slab_bytes;
    return slab->state == SLAB_ON_DEVICE && slab->sequence < catalog->root->next_sequence &&
           slab->slot < plan->slot_count && slab->first_item_at <= plan->slab_bytes &&
           (slab->next == SLAB_NONE || slab->next < plan->id_count) &&
           (!slab->crossing_bytes || crosses) && slab->chunk_class <= plan->classes.count &&
           !(slab->chunk_class && format_slab_has_links(slab));
}

static int compare_numbers(const void *a, const void *b) {
    uint64_t first = *(const uint64_t *)a, second = *(const uint64_t *)b;
    return (first > second) - (first < second);
}

static bool adopt(struct catalog *catalog, uint32_t slab_id) {
    struct slabs *slabs = catalog->slabs;
    const struct slab *slab = &slabs->table[slab_id];
    if (!is_possible(catalog, slab) || slab_in_slot(slabs, slab->slot) != SLAB_NONE)
        return false;
    uint32_t now = catalog->context->clock->now;
    if (slab->written_at > now)
        LEDGER_SET(slabs->ledger, slabs->table[slab_id].written_at, now);
    slab_adopt(slabs, slab_id);
    struct region *region = region_of(slabs->regions, slab->slot);
    if (!region->is_filed) {
        regions_take_this(slabs->regions, region);
        regions_use_slots(slabs->regions, region->slot_count);
        regions_file(slabs->regions, region, slab->queue);
    }
    return true;
}

/* A part that is missing, as it is if the process died while the item was being packed, cuts it. */
static void join_parts(struct slabs *slabs, uint32_t head_id) {
    const struct slab *slab = &slabs->table[head_id];
    uint64_t left = (uint64_t)slab->crossing_at + slab->crossing_bytes - slabs->slab_bytes;
    for (uint32_t slab_id = head_id; left; left -= slab->first_item_at) {
        uint32_t next_id = slab->next;
        const struct slab *next = next_id == SLAB_NONE ? NULL : &slabs->table[next_id];
        if (!next || !slab_is_alive(slabs, next) || next->sequence <= slab->sequence ||
            slabs->books[next_id].entered_from ||
            next->first_item_at != min_u64(left, slabs->slab_bytes) ||
            (left > slabs->slab_bytes && next->crossing_bytes)) {
            slab_cut(slabs, head_id);
            return;
        }
        slab_chain(slabs, head_id, slab_id, next_id);
        slab_id = next_id;
        slab = next;
    }
}

bool restore_slabs(struct catalog *catalog, uint32_t id_count, struct error *error) {
    struct slabs *slabs = catalog->slabs;
    size_t bytes = (id_count + (size_t)1) * sizeof(uint64_t), count = 0, adopted = 0;
    uint64_t *order = memory_map(bytes); /* each is a rank, and below it an id */
    if (!order)
        return error_set(error, "there is no memory to sort its slabs");
    for (uint32_t slab_id = 0; slab_id < id_count; slab_id++) {
        struct slab *slab = &slabs->table[slab_id];
        if (slab_is_alive(slabs, slab))
            order[count++] = (uint64_t)slab->rank << 32 | slab_id;
        else if (slab->state != SLAB_GONE)
            LEDGER_SET(slabs->ledger, slab->state, SLAB_GONE);
    }
    qsort(order, count, sizeof *order, compare_numbers);
    while (adopted < count && adopt(catalog, (uint32_t)order[adopted]))
        adopted++;
    memory_unmap(order, bytes);
    if (adopted < count)
        return error_set(error, "it lists a slab that cannot exist");

    for (uint32_t slab_id = slabs->oldest; slab_id != SLAB_NONE;
         slab_id = slabs->books[slab_id].newer)
        if (slabs->table[slab_id].crossing_bytes && !slabs->table[slab_id].is_cut)
            join_parts(slabs, slab_id);
    return true;
}

bool restore_has_spot(const struct catalog *catalog, struct spot spot) {
    const struct slabs *slabs = catalog->slabs;
    if (!restore_has_slab(catalog, spot.slab_id))
        return false;
    const struct slab *slab = &slabs->table[spot.slab_id];
    const struct slab_books *books = &slabs->books[spot.slab_id];
    if (slab->chunk_class
            ? spot.position >= slabs->classes->chunks_per_slab[slab->chunk_class - 1]
            : !extent_is_valid(&slabs->extents, spot.position) ||
                  extent_decode(&slabs->extents, spot.position).offset >= slabs->slab_bytes)
        return false;
    struct extent extent = slab_extent(slabs, spot);
    if (!slab_extent_crosses(slabs, extent))
        return (uint64_t)books->live_bytes + extent.bytes <= 2 * (uint64_t)slabs->slab_bytes;
    return !slab->is_cut && !books->counts_crossing &&
           spot.position == slab_crossing_spot(slabs, spot.slab_id).position;
}

void restore_finish(struct catalog *catalog) {
    struct slabs *slabs = catalog->slabs;
    for (uint32_t slab_id = slabs->oldest; slab_id != SLAB_NONE;
         slab_id = slabs->books[slab_id].newer) {
        const struct slab *slab = &slabs->table[slab_id];
        if (slab->crossing_bytes && !slab->is_cut && !slabs->books[slab_id].counts_crossing)
            slab_cut(slabs, slab_id);
    }
    slabs_release_ids(slabs);
    catalog_flush_if_due(catalog);
    catalog->context->metrics.restored_items = catalog_item_count(catalog);
}
