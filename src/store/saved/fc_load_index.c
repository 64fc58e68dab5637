#include "store/saved/fc_load_index.h"

#include <string.h>

#include "store/saved/fc_rebuild_slabs.h"
#include "util/fc_memory.h"

enum {
    RANK_COUNT = 1 << 16
};

struct index_loader {
    const struct saved_parts *parts;
    struct reader *reader;
    bool is_cut; /* the index is smaller than the saved one, so each table has a limit */

    /* The table that is being loaded. The rows come in the order of their buckets. */
    uint32_t table;
    struct itemx_table saved_table;
    struct itemx_range saved_range;
    uint64_t count, limit; /* of its entries */
    uint32_t least_rank;   /* no entry of a lower rank is kept */
    uint32_t *rank_counts; /* its entries, by rank */
};

bool load_index_is_possible(const struct itemx *index, const struct summary *summary) {
    const struct itemx_shape *shape = index->config.shape, *saved = &summary->index_shape;
    if (!summary_has_usable_buckets(summary) || saved->table_count > shape->table_count)
        return false;
    for (uint32_t table = 0; table < saved->table_count; table++)
        if (saved->tables[table].rows != shape->tables[table].rows)
            return false;
    return true;
}

static bool is_cut(const struct itemx *index, const struct summary *summary) {
    for (uint32_t table = 0; table < summary->index_shape.table_count; table++)
        if (index->config.shape->tables[table].parts < summary->index_shape.tables[table].parts)
            return true;
    return false;
}

static struct itemx_range loaded_range(const struct index_loader *loader) {
    return itemx_shape_used_range(loader->parts->index->config.shape, loader->table);
}

static void begin_table(struct index_loader *loader, uint32_t table) {
    const struct itemx_shape *saved = &loader->reader->summary->index_shape;
    loader->table = table;
    itemx_table_init(&loader->saved_table, saved, table);
    loader->saved_range = itemx_shape_used_range(saved, table);
    loader->count = loader->least_rank = 0;
    loader->limit = loader->is_cut ? itemx_capacity_of(loaded_range(loader).count) : UINT64_MAX;
    memset(loader->rank_counts, 0, RANK_COUNT * sizeof *loader->rank_counts);
}

/* Newer slabs rank higher. The tag orders the items of a slab, which may have more of them than the
 * index holds. */
static uint32_t rank_of(const struct index_loader *loader, uint32_t slab_id, uint64_t tag) {
    uint64_t within_slab = tag / (((uint64_t)1 << ITEMX_TAG_BITS) / RANK_COUNT);
    return (uint32_t)(((uint64_t)slab_id * RANK_COUNT + within_slab) /
                      loader->reader->summary->slab_count);
}

static void remove_if_outranked(const struct index_loader *loader, struct itemx_cell cell) {
    struct index_entry entry;
    if (!itemx_is_empty(cell) && entries_peek(loader->parts->entries, cell, &entry) &&
        rank_of(loader, entry.location.on_device.slab_id, itemx_tag_at(cell)) < loader->least_rank)
        entries_remove(loader->parts->entries, &entry);
}

/* For a table that is full when the rows have reached a saved bucket. The entries so far are a fair
 * sample of all, so they tell which ranks will fit in the end, and this runs only a few times. */
static void drop_oldest(struct index_loader *loader, uint32_t saved_bucket) {
    double share = (double)(saved_bucket - loader->saved_range.first) / loader->saved_range.count;
    uint64_t kept = (uint64_t)((double)loader->limit * share);
    while (loader->count > kept)
        loader->count -= loader->rank_counts[loader->least_rank++];
    struct itemx_range range = loaded_range(loader);
    for (uint32_t i = 0; i < range.count; i++)
        for (unsigned way = 0; way < ITEMX_WAYS; way++)
            remove_if_outranked(loader, itemx_cell_at(loader->parts->index, range.first + i, way));
}

/* Moves on to the item's table. False if its tag could not have been in its bucket. */
static bool find_row(struct index_loader *loader, const struct saved_item *item, uint32_t *row) {
    while (item->bucket >= loader->saved_range.first + loader->saved_range.count &&
           loader->table + 1 < loader->reader->summary->index_shape.table_count)
        begin_table(loader, loader->table + 1);
    *row = item->bucket - itemx_table_part_at(&loader->saved_table, item->tag);
    return item->tag >> 2 != 0 && item->tag >> ITEMX_TAG_BITS == 0 &&
           *row < loader->saved_table.rows;
}

static void load_item(struct index_loader *loader, const struct saved_item *item, uint32_t row) {
    const struct saved_parts *parts = loader->parts;
    if (loader->count >= loader->limit)
        drop_oldest(loader, item->bucket);
    uint32_t rank = loader->is_cut ? rank_of(loader, item->on_device.slab_id, item->tag) : 0;
    struct itemx_cell cell;
    if (rank < loader->least_rank || context_has_passed(parts->context, item->expiry) ||
        !itemx_claim_in_row(parts->index, loader->table, row, item->tag, &cell))
        return;
    struct location location = {LOCATION_DEVICE, .on_device = item->on_device};
    struct itemx_entry stored = {.address = entries_address_of(parts->entries, location),
                                 .expiry = item->expiry,
                                 .heat = item->heat,
                                 .was_read = item->was_read};
    itemx_write(parts->index, cell, item->tag, &stored);
    entries_adopt(parts->entries, cell, &stored);
    loader->rank_counts[rank]++;
    loader->count++;
}

static bool load_items(struct index_loader *loader) {
    struct reader *reader = loader->reader;
    begin_table(loader, 0);
    for (uint64_t i = 0; i < reader->summary->item_count; i++) {
        struct saved_item item;
        uint32_t row;
        if (!reader_next_item(reader, &item))
            return false;
        if (!rebuild_has_location(loader->parts, item.on_device))
            return reader_fail(reader, STORE_LOAD_DAMAGED, "it lists an item that lies in no slab");
        if (!find_row(loader, &item, &row))
            return reader_fail(reader, STORE_LOAD_DAMAGED, "it lists an item that fits no bucket");
        load_item(loader, &item, row);
    }
    return true;
}

bool load_index(const struct saved_parts *parts, struct reader *reader) {
    struct index_loader loader = {
        .parts = parts,
        .reader = reader,
        .is_cut = is_cut(parts->index, reader->summary),
        .rank_counts = memory_map(RANK_COUNT * sizeof *loader.rank_counts),
    };
    bool is_loaded = loader.rank_counts ? load_items(&loader)
                                        : reader_fail(reader, STORE_LOAD_REFUSED,
                                                      "needs more memory to load than there is");
    memory_unmap(loader.rank_counts, RANK_COUNT * sizeof *loader.rank_counts);
    return is_loaded;
}
