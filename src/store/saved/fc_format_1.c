/* Format 1: the slabs are a ring, and each is cut into the chunks of one class. They are served and
 * reclaimed where they lie, so nothing is converted. */
#include "store/saved/fc_format.h"
#include "util/fc_bytes.h"

enum {
    HEAT_SHIFT = 38
};

static uint32_t ring_slot(const struct summary *summary, const struct layout *layout,
                          uint64_t ahead) {
    return (uint32_t)((summary->first_slot + ahead) % layout->position_slots);
}

static uint32_t first_block_slot(const struct summary *summary, const struct layout *layout) {
    return ring_slot(summary, layout, summary->slab_count);
}

static uint32_t next_block_slot(const uint8_t *block, uint32_t slot, const struct layout *layout) {
    (void)block;
    return (slot + 1) % layout->position_slots;
}

static bool decode_slab(const uint8_t *row, uint32_t number, const struct summary *summary,
                        const struct layout *layout, struct slab *slab) {
    *slab = (struct slab){
        .sequence = bytes_load(row, 8),
        .slot = ring_slot(summary, layout, number),
        .written_at = (uint32_t)bytes_load(row + 8, 4),
        .next = SLAB_NONE,
        .state = row[13] ? SLAB_ON_DEVICE : SLAB_GONE,
        .chunk_class = (uint8_t)min_u64(row[12] + 1, CLASS_MAX_COUNT),
    };
    return false;
}

static struct saved_item decode_item(const uint8_t *row, const struct layout *layout) {
    (void)layout;
    uint64_t tag_and_heat = bytes_load(row + 15, 5);
    return (struct saved_item){
        .on_device = {(uint32_t)bytes_load(row, 4), (uint32_t)bytes_load(row + 4, 3)},
        .expiry = (uint32_t)bytes_load(row + 7, 4),
        .heat = (uint8_t)(tag_and_heat >> HEAT_SHIFT),
        .was_read = tag_and_heat >> HEAT_SHIFT,
        .tag = tag_and_heat & (((uint64_t)1 << HEAT_SHIFT) - 1),
        .bucket = (uint32_t)bytes_load(row + 11, 4),
    };
}

const struct format format_1 = {
    .header_bytes = 8,
    .row_bytes = 20,
    .first_block_slot = first_block_slot,
    .next_block_slot = next_block_slot,
    .decode_slab = decode_slab,
    .decode_item = decode_item,
};
