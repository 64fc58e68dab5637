#include "store/fc_snapshot.h"

#include "util/fc_bytes.h"

/* X(field, offset, width in bytes) */
#define SUMMARY_FIELDS(X)                                                                          \
    X(secret.seal, 16, 8)                                                                          \
    X(sequence, 24, 8)                                                                             \
    X(next_cas, 32, 8)                                                                             \
    X(item_count, 40, 8)                                                                           \
    X(saved_at, 48, 4)                                                                             \
    X(flush_at, 52, 4)                                                                             \
    X(first_slot, 56, 4)                                                                           \
    X(slab_count, 60, 4)                                                                           \
    X(index_scheme, 64, 4)                                                                         \
    X(bucket_count, 68, 4)                                                                         \
    X(settings.slab_bytes, 72, 4)                                                                  \
    X(settings.min_chunk_bytes, 76, 4)

#define SLAB_FIELDS(X)                                                                             \
    X(sequence, 0, 8)                                                                              \
    X(written_at, 8, 4)                                                                            \
    X(class_id, 12, 1)                                                                             \
    X(has_items, 13, 1)

#define ITEM_FIELDS(X)                                                                             \
    X(slab, 0, 4)                                                                                  \
    X(chunk, 4, 3)                                                                                 \
    X(expiry, 7, 4)                                                                                \
    X(key.bucket, 11, 4)

enum {
    SUMMARY_AT_SALT = 0,
    SUMMARY_AT_FACTOR = 80,
    SUMMARY_AT_PROFILE = 1024,
    SUMMARY_AT_CHUNKS = 2048,
    ITEM_AT_TAG_AND_HEAT = 15,
    ITEM_HEAT_SHIFT = 38,
};

#define STORE_FIELD(field, offset, width) bytes_store(bytes + (offset), width, from->field);
#define LOAD_FIELD(field, offset, width)                                                           \
    to->field = (__typeof__(to->field))bytes_load(bytes + (offset), width);

static void encode_sizes(uint8_t *bytes, const struct chunk_sizes *sizes) {
    bytes_store(bytes, 4, sizes->count);
    for (size_t i = 0; i < sizes->count; i++)
        bytes_store(bytes + 4 * (i + 1), 4, sizes->bytes[i]);
}

static bool decode_sizes(const uint8_t *bytes, struct chunk_sizes *sizes) {
    sizes->count = (uint32_t)bytes_load(bytes, 4);
    for (size_t i = 0; i < CLASS_MAX_COUNT; i++)
        sizes->bytes[i] = (uint32_t)bytes_load(bytes + 4 * (i + 1), 4);
    return sizes->count <= CLASS_MAX_COUNT;
}

void snapshot_encode_summary(uint8_t bytes[LABEL_PAYLOAD_BYTES],
                             const struct snapshot_summary *summary) {
    const struct snapshot_summary *from = summary;
    memset(bytes, 0, LABEL_PAYLOAD_BYTES);
    memcpy(bytes + SUMMARY_AT_SALT, from->secret.salt, ITEMX_SALT_BYTES);
    SUMMARY_FIELDS(STORE_FIELD)
    uint64_t factor_bits;
    memcpy(&factor_bits, &from->settings.factor, sizeof factor_bits);
    bytes_store(bytes + SUMMARY_AT_FACTOR, 8, factor_bits);
    encode_sizes(bytes + SUMMARY_AT_PROFILE, &from->settings.profile);
    encode_sizes(bytes + SUMMARY_AT_CHUNKS, &from->chunks);
}

bool snapshot_decode_summary(const uint8_t bytes[LABEL_PAYLOAD_BYTES],
                             struct snapshot_summary *summary) {
    struct snapshot_summary *to = summary;
    memcpy(to->secret.salt, bytes + SUMMARY_AT_SALT, ITEMX_SALT_BYTES);
    SUMMARY_FIELDS(LOAD_FIELD)
    uint64_t factor_bits = bytes_load(bytes + SUMMARY_AT_FACTOR, 8);
    memcpy(&to->settings.factor, &factor_bits, sizeof factor_bits);
    return decode_sizes(bytes + SUMMARY_AT_PROFILE, &to->settings.profile) &&
           decode_sizes(bytes + SUMMARY_AT_CHUNKS, &to->chunks);
}

void snapshot_encode_slab(uint8_t *row, const struct snapshot_slab *slab) {
    const struct snapshot_slab *from = slab;
    uint8_t *bytes = memset(row, 0, SNAPSHOT_ROW_BYTES);
    SLAB_FIELDS(STORE_FIELD)
}

struct snapshot_slab snapshot_decode_slab(const uint8_t *row) {
    struct snapshot_slab slab, *to = &slab;
    const uint8_t *bytes = row;
    SLAB_FIELDS(LOAD_FIELD)
    return slab;
}

void snapshot_encode_item(uint8_t *row, const struct snapshot_item *item) {
    const struct snapshot_item *from = item;
    uint8_t *bytes = row;
    ITEM_FIELDS(STORE_FIELD)
    bytes_store(row + ITEM_AT_TAG_AND_HEAT, 5,
                item->key.tag | (uint64_t)item->heat << ITEM_HEAT_SHIFT);
}

struct snapshot_item snapshot_decode_item(const uint8_t *row) {
    struct snapshot_item item, *to = &item;
    const uint8_t *bytes = row;
    ITEM_FIELDS(LOAD_FIELD)
    uint64_t tag_and_heat = bytes_load(row + ITEM_AT_TAG_AND_HEAT, 5);
    item.key.tag = tag_and_heat & (((uint64_t)1 << ITEM_HEAT_SHIFT) - 1);
    item.heat = (uint8_t)(tag_and_heat >> ITEM_HEAT_SHIFT);
    return item;
}

static uint64_t block_checksum(const uint8_t *block, const struct snapshot_summary *summary,
                               uint64_t number) {
    return bytes_checksum(block + SNAPSHOT_BLOCK_HEADER_BYTES,
                          summary->settings.slab_bytes - SNAPSHOT_BLOCK_HEADER_BYTES,
                          item_seal(summary->secret.seal, summary->sequence, (uint32_t)number));
}

void snapshot_seal_block(uint8_t *block, const struct snapshot_summary *summary, uint64_t number) {
    bytes_store(block, 8, block_checksum(block, summary, number));
}

bool snapshot_block_is_intact(const uint8_t *block, const struct snapshot_summary *summary,
                              uint64_t number) {
    return bytes_load(block, 8) == block_checksum(block, summary, number);
}
