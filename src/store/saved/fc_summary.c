#include "store/saved/fc_summary.h"

#include "store/common/fc_item.h"
#include "store/index/fc_itemx.h"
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
    X(settings.min_chunk_bytes, 76, 4)                                                             \
    X(position_slots, 88, 4)                                                                       \
    X(index_shape.table_count, 92, 4)                                                              \
    X(flush_count, 128, 4)

enum {
    SUMMARY_AT_SALT = 0,
    SUMMARY_AT_FACTOR = 80,
    SUMMARY_AT_TABLES = 96,
    SUMMARY_AT_PROFILE = 1024,
    SUMMARY_AT_CHUNKS = 2048,
};

#define STORE_FIELD(field, offset, width) bytes_store(bytes + (offset), width, summary->field);
#define LOAD_FIELD(field, offset, width)                                                           \
    summary->field = (__typeof__(summary->field))bytes_load(bytes + (offset), width);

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

void summary_encode(uint8_t bytes[LABEL_PAYLOAD_BYTES], const struct summary *summary) {
    memset(bytes, 0, LABEL_PAYLOAD_BYTES);
    memcpy(bytes + SUMMARY_AT_SALT, summary->secret.salt, ITEMX_SALT_BYTES);
    SUMMARY_FIELDS(STORE_FIELD)
    uint64_t factor_bits;
    memcpy(&factor_bits, &summary->settings.factor, sizeof factor_bits);
    bytes_store(bytes + SUMMARY_AT_FACTOR, 8, factor_bits);
    for (size_t i = 0; i < ITEMX_MAX_TABLES; i++) {
        bytes_store(bytes + SUMMARY_AT_TABLES + 8 * i, 4, summary->index_shape.tables[i].rows);
        bytes_store(bytes + SUMMARY_AT_TABLES + 8 * i + 4, 4, summary->index_shape.tables[i].parts);
    }
    encode_sizes(bytes + SUMMARY_AT_PROFILE, &summary->settings.profile);
    encode_sizes(bytes + SUMMARY_AT_CHUNKS, &summary->chunks);
}

bool summary_decode(const uint8_t bytes[LABEL_PAYLOAD_BYTES], struct summary *summary) {
    memcpy(summary->secret.salt, bytes + SUMMARY_AT_SALT, ITEMX_SALT_BYTES);
    SUMMARY_FIELDS(LOAD_FIELD)
    uint64_t factor_bits = bytes_load(bytes + SUMMARY_AT_FACTOR, 8);
    memcpy(&summary->settings.factor, &factor_bits, sizeof factor_bits);
    struct itemx_shape *shape = &summary->index_shape;
    shape->resizing_table = 0;
    for (size_t i = 0; i < ITEMX_MAX_TABLES; i++)
        shape->tables[i] = (struct itemx_table_shape){
            .rows = (uint32_t)bytes_load(bytes + SUMMARY_AT_TABLES + 8 * i, 4),
            .parts = (uint32_t)bytes_load(bytes + SUMMARY_AT_TABLES + 8 * i + 4, 4)};
    if (!shape->table_count)
        *shape = (struct itemx_shape){.table_count = 1,
                                      .tables = {{.rows = summary->bucket_count, .parts = 1}}};
    return itemx_shape_is_valid(shape) &&
           decode_sizes(bytes + SUMMARY_AT_PROFILE, &summary->settings.profile) &&
           decode_sizes(bytes + SUMMARY_AT_CHUNKS, &summary->chunks);
}

bool summary_has_usable_buckets(const struct summary *summary) {
    return summary->index_scheme == SUMMARY_INDEX_SCHEME &&
           summary->item_count <= itemx_capacity_of(itemx_shape_buckets(&summary->index_shape));
}

uint64_t summary_block_checksum(const struct summary *summary, const uint8_t *block,
                                uint64_t number) {
    return bytes_checksum(block + sizeof(uint64_t), summary->settings.slab_bytes - sizeof(uint64_t),
                          item_seal(summary->secret.seal, summary->sequence, (uint32_t)number));
}
