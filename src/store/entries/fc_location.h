/* Where an item lies, and the one number, its address, under which the index keeps that. */
#ifndef FC_LOCATION_H
#define FC_LOCATION_H

#include "store/flash/fc_slab_table.h"
#include "store/memory/fc_memory_slab.h"

enum location_kind {
    LOCATION_DEVICE,
    LOCATION_OVERSIZED,
    LOCATION_CHUNK,
};

struct location {
    enum location_kind kind;
    union {
        /* It is aligned so that it is passed in a register of its own. */
        _Alignas(8) struct device_location on_device;
        struct chunk chunk;
        uint32_t number; /* of an oversized item */
    };
};

/* Addresses begin with the slab ids and positions of the device. The other kinds follow. */
struct address_map {
    unsigned bits, position_bits, chunk_bits;
    uint64_t oversized_from, chunks_from;
};

static inline struct location location_of_address(const struct address_map *map, uint64_t address) {
    if (address < map->oversized_from) {
        uint64_t position = address & (((uint64_t)1 << map->position_bits) - 1);
        struct device_location on_device = {(uint32_t)(address >> map->position_bits),
                                            (uint32_t)position};
        return (struct location){LOCATION_DEVICE, .on_device = on_device};
    }
    if (address >= map->chunks_from) {
        address -= map->chunks_from;
        struct chunk chunk = {(uint32_t)(address >> map->chunk_bits),
                              (uint32_t)address & ((1U << map->chunk_bits) - 1)};
        return (struct location){LOCATION_CHUNK, .chunk = chunk};
    }
    return (struct location){LOCATION_OVERSIZED,
                             .number = (uint32_t)(address - map->oversized_from)};
}

static inline uint64_t location_address(const struct address_map *map, struct location location) {
    if (location.kind == LOCATION_DEVICE)
        return (uint64_t)location.on_device.slab_id << map->position_bits |
               location.on_device.position;
    if (location.kind == LOCATION_CHUNK)
        return map->chunks_from +
               ((uint64_t)location.chunk.memory_slab << map->chunk_bits | location.chunk.number);
    return map->oversized_from + location.number;
}

#endif
