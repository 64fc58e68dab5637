/* The saved cache as bytes, format 1: see docs/format.md. Every later release must open it, so
 * these structs mirror the format and nothing in memory. Times here are Unix times.
 *
 * A summary, kept in the label, leads to a run of slab-sized blocks that follow the last slab in
 * the ring. The blocks hold rows: one for each slab, oldest first, then one for each item. */
#ifndef FC_SNAPSHOT_H
#define FC_SNAPSHOT_H

#include "store/fc_store.h"

enum {
    SNAPSHOT_ROW_BYTES = 20,
    SNAPSHOT_BLOCK_HEADER_BYTES = 8,
    /* Names the way that keys become buckets and tags. A loader with another finds the keys in
     * the slabs instead, as it does for an index of another size. */
    SNAPSHOT_INDEX_SCHEME = 1,
};

struct snapshot_summary {
    struct store_secret secret;
    uint64_t sequence; /* above every saved slab's, and of this save alone */
    uint64_t next_cas;
    uint64_t item_count;
    uint32_t saved_at, flush_at;
    uint32_t first_slot, slab_count;
    uint32_t index_scheme, bucket_count;
    struct class_config settings; /* as the operator gave them */
    struct chunk_sizes chunks;    /* as they came out */
};

struct snapshot_slab {
    uint64_t sequence;
    uint32_t written_at;
    uint8_t class_id;
    bool has_items;
};

struct snapshot_item {
    uint32_t slab; /* which row */
    uint32_t chunk;
    uint32_t expiry;
    uint8_t heat;
    struct itemx_key key;
};

static inline uint64_t snapshot_rows_per_block(uint64_t block_bytes) {
    return (block_bytes - SNAPSHOT_BLOCK_HEADER_BYTES) / SNAPSHOT_ROW_BYTES;
}

static inline uint64_t snapshot_block_count(uint64_t block_bytes, uint64_t row_count) {
    return divide_up(row_count, snapshot_rows_per_block(block_bytes));
}

static inline uint8_t *snapshot_row(uint8_t *block, uint64_t row) {
    return block + SNAPSHOT_BLOCK_HEADER_BYTES + row * SNAPSHOT_ROW_BYTES;
}

void snapshot_encode_summary(uint8_t bytes[LABEL_PAYLOAD_BYTES],
                             const struct snapshot_summary *summary);

/* False if a list is longer than it can be. Nothing else is checked. */
bool snapshot_decode_summary(const uint8_t bytes[LABEL_PAYLOAD_BYTES],
                             struct snapshot_summary *summary);

void snapshot_encode_slab(uint8_t *row, const struct snapshot_slab *slab);
struct snapshot_slab snapshot_decode_slab(const uint8_t *row);
void snapshot_encode_item(uint8_t *row, const struct snapshot_item *item);
struct snapshot_item snapshot_decode_item(const uint8_t *row);

/* A block's checksum binds it to its place in one save. */
void snapshot_seal_block(uint8_t *block, const struct snapshot_summary *summary, uint64_t number);
bool snapshot_block_is_intact(const uint8_t *block, const struct snapshot_summary *summary,
                              uint64_t number);

#endif
