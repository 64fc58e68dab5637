/* The summary of a saved cache, which is kept in the label and leads to the rest. docs/format.md
 * has the bytes. Times here are Unix times. */
#ifndef FC_SUMMARY_H
#define FC_SUMMARY_H

#include "device/fc_label.h"
#include "store/common/fc_store_config.h"

enum {
    /* Names the way that keys become buckets and tags. A loader with another finds the keys in
     * the slabs instead, as it does for a smaller -i. */
    SUMMARY_INDEX_SCHEME = 1
};

struct summary {
    struct store_secret secret;
    uint64_t sequence; /* above every saved slab's, and of this save alone */
    uint64_t next_cas;
    uint64_t item_count;
    uint32_t saved_at, flush_at;
    uint32_t first_slot, slab_count;
    uint32_t index_scheme, bucket_count;
    struct class_config settings; /* as the operator gave them */
    struct chunk_sizes chunks;    /* of the slabs that format 1 wrote */

    uint32_t position_slots;        /* zero in formats 1 and 2 */
    struct itemx_shape index_shape; /* one part in formats 1 and 2; vacant parts are not saved */
    uint32_t flush_count;           /* of prefixes; zero before format 4 */
};

void summary_encode(uint8_t bytes[LABEL_PAYLOAD_BYTES], const struct summary *summary);

/* False if a list is longer than it can be, or the index can have no such shape. Nothing else is
 * checked. */
bool summary_decode(const uint8_t bytes[LABEL_PAYLOAD_BYTES], struct summary *summary);

/* Whether the saved buckets and tags can place the entries. If not, the keys have to be read. */
bool summary_has_usable_buckets(const struct summary *summary);

/* The first eight bytes of a block of rows, which bind the rest to its place in this save. */
uint64_t summary_block_checksum(const struct summary *summary, const uint8_t *block,
                                uint64_t number);

#endif
