/* A format of the saved index, as the one reader sees it: a chain of blocks of one slab each, which
 * hold rows: for the flushes of prefixes, for the slabs from the oldest on, and for the items.
 * docs/format.md has the bytes. Every later release must open every format here. Times are Unix
 * times. */
#ifndef FC_FORMAT_H
#define FC_FORMAT_H

#include "store/entries/fc_prefix_table.h"
#include "store/saved/fc_summary.h"
#include "store/sizing/fc_store_layout.h"

/* A slab is named by the number of its row, here and in its `next`. */
struct saved_item {
    struct device_location on_device;
    uint32_t expiry;
    uint8_t heat;
    bool was_read;
    uint64_t tag;
    uint32_t bucket;
};

struct format {
    size_t header_bytes, row_bytes;
    uint32_t (*first_block_slot)(const struct summary *summary, const struct layout *layout);
    uint32_t (*next_block_slot)(const uint8_t *block, uint32_t slot, const struct layout *layout);

    /* Returns whether the next row says more of this slab, for `decode_links`. */
    bool (*decode_slab)(const uint8_t *row, uint32_t number, const struct summary *summary,
                        const struct layout *layout, struct slab *slab);
    void (*decode_links)(const uint8_t *row, struct slab *slab);
    struct saved_item (*decode_item)(const uint8_t *row, const struct layout *layout);
};

extern const struct format format_1, format_2;

/* Only the newest format is written. */
void format_link_block(uint8_t *block, uint32_t next_slot);
void format_encode_slab(uint8_t *row, const struct slab *slab);
void format_encode_links(uint8_t *row, const struct slab *slab);
void format_encode_item(uint8_t *row, const struct saved_item *item, const struct layout *layout);

/* A flush takes SAVED_ROWS_PER_FLUSH rows, which these take as one run of bytes. */
void format_encode_flush(uint8_t *bytes, const struct prefix_flush *flush);
struct prefix_flush format_decode_flush(const uint8_t *bytes);

static inline bool format_slab_has_links(const struct slab *slab) {
    return slab->first_item_at || slab->spanning_bytes;
}

#endif
