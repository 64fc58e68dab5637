#include "store/saved/fc_load.h"

#include "store/saved/fc_rebuild.h"
#include "store/saved/fc_rescan.h"
#include "util/fc_memory.h"

static bool is_plausible(const struct plan *plan, const struct summary *summary) {
    return summary->first_slot < plan->slot_count && summary->slab_count <= plan->slot_count &&
           summary->item_count <= (uint64_t)summary->bucket_count * ITEMX_WAYS &&
           summary->sequence < ROOT_LARGEST_COUNTER && summary->next_cas - 1 < ROOT_LARGEST_COUNTER;
}

/* A slab's id is its row. */
static bool load_slabs(struct catalog *catalog, struct reader *reader) {
    uint32_t count = reader->summary->slab_count;
    for (uint32_t row = 0; row < count; row++) {
        struct slab slab;
        if (!reader_next_slab(reader, row, &slab))
            return false;
        slab.rank = row + 1;
        slab_change(catalog->slabs, row, &slab);
    }
    struct error why;
    return restore_slabs(catalog, count, &why) || reader_fail(reader, STORE_LOAD_DAMAGED, why.text);
}

/* Every entry goes back to the bucket that it came from, so the index is written in order. */
static bool load_index(struct catalog *catalog, struct reader *reader) {
    for (uint64_t row = 0; row < reader->summary->item_count; row++) {
        struct saved_item item;
        struct itemx_slot slot;
        if (!reader_next_item(reader, &item))
            return false;
        if (!restore_has_spot(catalog, item.spot))
            return reader_fail(reader, STORE_LOAD_DAMAGED, "it lists an item that lies in no slab");
        bool is_tag = item.key.tag >> 2 != 0 && item.key.tag >> ITEMX_TAG_BITS == 0;
        if (!is_tag || item.key.bucket >= catalog->index.bucket_count ||
            !itemx_claim_in_place(&catalog->index, item.key, &slot))
            return reader_fail(reader, STORE_LOAD_DAMAGED, "it lists an item that fits no bucket");
        if (context_has_passed(catalog->context, item.expiry))
            continue;
        uint64_t location = catalog_location(catalog, (struct place){HOME_SLAB, .spot = item.spot});
        struct itemx_entry entry = {location, item.expiry, item.heat, item.was_read};
        itemx_write(&catalog->index, slot, item.key.tag, &entry);
        catalog_adopt(catalog, slot, &entry);
    }
    return true;
}

static void load_rows(struct catalog *catalog, struct reader *reader) {
    const struct summary *summary = reader->summary;
    struct root root = *catalog->root;
    root.secret = summary->secret;
    root.next_sequence = summary->sequence + 1;
    root.cas_ceiling = summary->next_cas;
    LEDGER_SET(catalog->ledger, *catalog->root, root);

    bool has_same_index = summary->index_scheme == SUMMARY_INDEX_SCHEME &&
                          summary->bucket_count == catalog->index.bucket_count &&
                          summary->item_count <= itemx_capacity(&catalog->index);
    if (!load_slabs(catalog, reader) ||
        !(has_same_index ? load_index : rescan_slabs)(catalog, reader))
        return;
    LEDGER_SET(catalog->ledger, catalog->root->flush_at,
               reader_cache_time(reader, summary->flush_at));
    restore_finish(catalog);
}

enum store_load_result load_cache(struct catalog *catalog, struct device *device, uint32_t version,
                                  const uint8_t summary_bytes[LABEL_PAYLOAD_BYTES],
                                  bool (*is_interrupted)(void), struct error *error) {
    static const struct format *const formats[LABEL_FORMAT_VERSION + 1] = {NULL, &format_1,
                                                                           &format_2};
    const struct plan *plan = catalog->plan;
    struct summary summary;
    bool is_decoded =
        version && version < COUNT_OF(formats) && summary_decode(summary_bytes, &summary);
    if (is_decoded && !plan_has_settings(plan, &summary.settings, &summary.chunks, error))
        return STORE_LOAD_REFUSED;
    if (!is_decoded || !is_plausible(plan, &summary)) {
        error_set(error, "its summary does not fit the device");
        return STORE_LOAD_DAMAGED;
    }

    struct reader reader = {formats[version], &summary,      plan,
                            catalog->slabs,   device,        memory_map(plan->slab_bytes),
                            is_interrupted,   .error = error};
    reader_init(&reader);
    if (reader.block)
        load_rows(catalog, &reader);
    else
        reader_fail(&reader, STORE_LOAD_REFUSED, "needs more memory to load than there is");
    memory_unmap(reader.block, plan->slab_bytes);
    return reader.result;
}
