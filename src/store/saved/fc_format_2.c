/* Formats 2 to 4, which differ only in their summaries and in the flushes that format 4 adds: slabs
 * are packed, and they and the blocks may lie in any slot. Its rows are no longer than format 1's,
 * so a cache that was full in that format can be saved whole in this one. */
#include "store/saved/fc_format.h"
#include "store/space/fc_free_space.h"
#include "util/fc_bytes.h"

enum {
    BLOCK_AT_NEXT = 8,
    FLUSH_AT_OPEN_SLABS = 16,
    SLAB_HAS_LINKS = 2, /* the bit below it may be set, and is ignored */
    SLAB_IS_CUT = 4,
    ITEM_HEAT_SHIFT = ITEMX_TAG_BITS,
    ITEM_WAS_READ_SHIFT = ITEM_HEAT_SHIFT + 2,
};

static uint32_t first_block_slot(const struct summary *summary, const struct layout *layout) {
    (void)layout;
    return summary->first_slot;
}

void format_link_block(uint8_t *block, uint32_t next_slot) {
    bytes_store(block + BLOCK_AT_NEXT, 4, next_slot);
}

static uint32_t next_block_slot(const uint8_t *block, uint32_t slot, const struct layout *layout) {
    (void)slot, (void)layout;
    return (uint32_t)bytes_load(block + BLOCK_AT_NEXT, 4);
}

void format_encode_slab(uint8_t *row, const struct slab *slab) {
    bytes_store(row, 8, slab->sequence);
    bytes_store(row + 8, 4, slab->written_at);
    bytes_store(row + 12, 4, slab->slot);
    row[16] = slab->chunk_class;
    row[17] = (format_slab_has_links(slab) ? SLAB_HAS_LINKS : 0) | (slab->is_cut ? SLAB_IS_CUT : 0);
}

static bool decode_slab(const uint8_t *row, uint32_t number, const struct summary *summary,
                        const struct layout *layout, struct slab *slab) {
    (void)number, (void)summary, (void)layout;
    *slab = (struct slab){
        .sequence = bytes_load(row, 8),
        .written_at = (uint32_t)bytes_load(row + 8, 4),
        .slot = (uint32_t)bytes_load(row + 12, 4),
        .next = SLAB_NONE,
        .state = SLAB_ON_DEVICE,
        .chunk_class = row[16],
        .is_cut = (row[17] & SLAB_IS_CUT) != 0,
    };
    return row[17] & SLAB_HAS_LINKS;
}

void format_encode_links(uint8_t *row, const struct slab *slab) {
    bytes_store(row, 4, slab->first_item_at);
    bytes_store(row + 4, 4, slab->spanning_at);
    bytes_store(row + 8, 4, slab->spanning_bytes);
    bytes_store(row + 12, 4, slab->next);
}

static void decode_links(const uint8_t *row, struct slab *slab) {
    slab->first_item_at = (uint32_t)bytes_load(row, 4);
    slab->spanning_at = (uint32_t)bytes_load(row + 4, 4);
    slab->spanning_bytes = (uint32_t)bytes_load(row + 8, 4);
    slab->next = (uint32_t)bytes_load(row + 12, 4);
}

void format_encode_item(uint8_t *row, const struct saved_item *item, const struct layout *layout) {
    bytes_store(row, 6,
                (uint64_t)item->on_device.slab_id << layout->extents.position_bits |
                    item->on_device.position);
    bytes_store(row + 6, 4, item->expiry);
    bytes_store(row + 10, 4, item->bucket);
    bytes_store(row + 14, 5,
                item->tag | (uint64_t)item->heat << ITEM_HEAT_SHIFT |
                    (uint64_t)item->was_read << ITEM_WAS_READ_SHIFT);
}

static struct saved_item decode_item(const uint8_t *row, const struct layout *layout) {
    unsigned bits = layout->extents.position_bits;
    uint64_t location = bytes_load(row, 6), tag_and_state = bytes_load(row + 14, 5);
    return (struct saved_item){
        .on_device = {(uint32_t)(location >> bits),
                      (uint32_t)(location & (((uint64_t)1 << bits) - 1))},
        .expiry = (uint32_t)bytes_load(row + 6, 4),
        .heat = tag_and_state >> ITEM_HEAT_SHIFT & ITEMX_MAX_HEAT,
        .was_read = tag_and_state >> ITEM_WAS_READ_SHIFT & 1,
        .tag = tag_and_state & (((uint64_t)1 << ITEMX_TAG_BITS) - 1),
        .bucket = (uint32_t)bytes_load(row + 10, 4),
    };
}

static_assert(FLUSH_AT_OPEN_SLABS + 8 * FLUSH_MAX_OPEN_SLABS <=
                  SAVED_ROWS_PER_FLUSH * SAVED_ROW_BYTES,
              "a flush fits its rows");

void format_encode_flush(uint8_t *bytes, const struct prefix_flush *flush) {
    bytes_store(bytes, 8, flush->fingerprint);
    bytes_store(bytes + 8, 8, flush->sequence);
    for (size_t i = 0; i < FLUSH_MAX_OPEN_SLABS; i++) {
        bytes_store(bytes + FLUSH_AT_OPEN_SLABS + 8 * i, 4, flush->open_slabs[i].slot);
        bytes_store(bytes + FLUSH_AT_OPEN_SLABS + 8 * i + 4, 4, flush->open_slabs[i].offset);
    }
}

struct prefix_flush format_decode_flush(const uint8_t *bytes) {
    struct prefix_flush flush = {.fingerprint = bytes_load(bytes, 8),
                                 .sequence = bytes_load(bytes + 8, 8)};
    for (size_t i = 0; i < FLUSH_MAX_OPEN_SLABS; i++)
        flush.open_slabs[i] = (struct open_slab){
            .slot = (uint32_t)bytes_load(bytes + FLUSH_AT_OPEN_SLABS + 8 * i, 4),
            .offset = (uint32_t)bytes_load(bytes + FLUSH_AT_OPEN_SLABS + 8 * i + 4, 4)};
    return flush;
}

const struct format format_2 = {
    .header_bytes = SAVED_BLOCK_HEADER_BYTES,
    .row_bytes = SAVED_ROW_BYTES,
    .first_block_slot = first_block_slot,
    .next_block_slot = next_block_slot,
    .decode_slab = decode_slab,
    .decode_links = decode_links,
    .decode_item = decode_item,
};
