#include "store/common/fc_item.h"

#include "util/fc_bytes.h"

enum {
    AT_CHECKSUM = 0,
    AT_KEY_LENGTH = 6,
    AT_MARKS = 7,
    AT_VALUE_LENGTH = 8,
    AT_FLAGS = 12,
    AT_CAS = 16,
    CHECKSUM_BYTES = AT_KEY_LENGTH,
    UNUSED_BITS = 64 - 8 * CHECKSUM_BYTES,
};

void item_encode_head(uint8_t *bytes, struct item *item) {
    char *key = (char *)bytes + ITEM_HEADER_BYTES;
    bytes[AT_KEY_LENGTH] = (uint8_t)item->key.length;
    bytes[AT_MARKS] = item->marks;
    bytes_store(bytes + AT_VALUE_LENGTH, 4, item->value.length);
    bytes_store(bytes + AT_FLAGS, 4, item->flags);
    bytes_store(bytes + AT_CAS, 8, item->cas);
    item->key.bytes = memcpy(key, item->key.bytes, item->key.length);
    item->value.bytes = key + item->key.length;
}

uint64_t item_size_at(const uint8_t *bytes) {
    return item_size(bytes[AT_KEY_LENGTH], bytes_load(bytes + AT_VALUE_LENGTH, 4));
}

bool item_decode_head(const uint8_t *bytes, size_t length, struct item *item) {
    if (length < ITEM_HEADER_BYTES)
        return false;
    size_t key_length = bytes[AT_KEY_LENGTH];
    if (key_length == 0 || key_length > ITEM_MAX_KEY_BYTES || item_size(key_length, 0) > length)
        return false;
    const char *key = (const char *)bytes + ITEM_HEADER_BYTES;
    *item = (struct item){
        .key = {key, key_length},
        .value = {key + key_length, bytes_load(bytes + AT_VALUE_LENGTH, 4)},
        .cas = bytes_load(bytes + AT_CAS, 8),
        .flags = (uint32_t)bytes_load(bytes + AT_FLAGS, 4),
        .marks = bytes[AT_MARKS],
    };
    return true;
}

bool item_decode(const uint8_t *bytes, size_t length, struct item *item) {
    return item_decode_head(bytes, length, item) && item_size_of(item) <= length;
}

uint64_t item_seal(uint64_t secret, uint64_t slab_sequence, uint32_t location) {
    return bytes_mix(secret ^ slab_sequence) + location;
}

static uint64_t checksum(const uint8_t *bytes, uint64_t size, uint64_t seed) {
    return bytes_checksum(bytes + CHECKSUM_BYTES, size - CHECKSUM_BYTES, seed) >> UNUSED_BITS;
}

uint64_t item_digest(const uint8_t *bytes, uint64_t size) {
    return checksum(bytes, size, 0);
}

void item_stamp(uint8_t *bytes, uint64_t digest, uint64_t seal) {
    bytes_store(bytes + AT_CHECKSUM, CHECKSUM_BYTES, digest ^ bytes_mix(seal) >> UNUSED_BITS);
}

uint64_t item_stamped_digest(const uint8_t *bytes, uint64_t seal) {
    return bytes_load(bytes + AT_CHECKSUM, CHECKSUM_BYTES) ^ bytes_mix(seal) >> UNUSED_BITS;
}

bool item_is_intact_in_format_1(const uint8_t *bytes, uint64_t size, uint64_t seal) {
    return bytes_load(bytes + AT_CHECKSUM, CHECKSUM_BYTES) == checksum(bytes, size, seal);
}

void item_make_hole(uint8_t *chunk, uint32_t next_hole) {
    chunk[AT_KEY_LENGTH] = 0;
    bytes_store(chunk + AT_VALUE_LENGTH, 4, next_hole);
}

uint32_t item_next_hole(const uint8_t *chunk) {
    return (uint32_t)bytes_load(chunk + AT_VALUE_LENGTH, 4);
}
