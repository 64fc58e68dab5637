#include "store/fc_item.h"

#include "util/fc_bytes.h"

enum {
    AT_CHECKSUM = 0,
    AT_KEY_LENGTH = 6,
    AT_MARKS = 7,
    AT_VALUE_LENGTH = 8,
    AT_FLAGS = 12,
    AT_CAS = 16,
    CHECKSUM_BYTES = AT_KEY_LENGTH,
};

uint64_t item_seal(uint64_t secret, uint64_t slab_sequence, uint32_t chunk) {
    return bytes_mix(secret ^ slab_sequence) + chunk;
}

static uint64_t checksum(const uint8_t *chunk, const struct item *item, uint64_t seal) {
    size_t covered = item_size(item->key.length, item->value.length) - CHECKSUM_BYTES;
    return bytes_checksum(chunk + CHECKSUM_BYTES, covered, seal) >> (64 - 8 * CHECKSUM_BYTES);
}

void item_encode(uint8_t *chunk, const struct item *item, uint64_t seal) {
    chunk[AT_KEY_LENGTH] = (uint8_t)item->key.length;
    chunk[AT_MARKS] = item->marks;
    bytes_store(chunk + AT_VALUE_LENGTH, 4, item->value.length);
    bytes_store(chunk + AT_FLAGS, 4, item->flags);
    bytes_store(chunk + AT_CAS, 8, item->cas);
    memcpy(chunk + ITEM_HEADER_BYTES, item->key.bytes, item->key.length);
    memcpy(chunk + ITEM_HEADER_BYTES + item->key.length, item->value.bytes, item->value.length);
    bytes_store(chunk + AT_CHECKSUM, CHECKSUM_BYTES, checksum(chunk, item, seal));
}

bool item_decode(const uint8_t *chunk, size_t chunk_bytes, struct item *item) {
    if (chunk_bytes < ITEM_HEADER_BYTES)
        return false;
    size_t key_length = chunk[AT_KEY_LENGTH];
    uint64_t value_length = bytes_load(chunk + AT_VALUE_LENGTH, 4);
    if (key_length == 0 || key_length > ITEM_MAX_KEY_BYTES ||
        item_size(key_length, value_length) > chunk_bytes)
        return false;
    const char *key = (const char *)chunk + ITEM_HEADER_BYTES;
    *item = (struct item){
        .key = {key, key_length},
        .value = {key + key_length, value_length},
        .cas = bytes_load(chunk + AT_CAS, 8),
        .flags = (uint32_t)bytes_load(chunk + AT_FLAGS, 4),
        .marks = chunk[AT_MARKS],
    };
    return true;
}

bool item_is_intact(const uint8_t *chunk, const struct item *item, uint64_t seal) {
    return bytes_load(chunk + AT_CHECKSUM, CHECKSUM_BYTES) == checksum(chunk, item, seal);
}

void item_make_hole(uint8_t *chunk, uint32_t next_hole) {
    chunk[AT_KEY_LENGTH] = 0;
    bytes_store(chunk + AT_VALUE_LENGTH, 4, next_hole);
}

uint32_t item_next_hole(const uint8_t *chunk) {
    return (uint32_t)bytes_load(chunk + AT_VALUE_LENGTH, 4);
}
