#include "store/flash/fc_extent.h"

enum {
    WANTED_ADDRESS_BITS = 42, /* leaves the index 48 days of expiry without its overflow table */
    LARGEST_SLAB_BITS_FOR_8_TIERS = 22,
};

struct extents extents_for(uint64_t slab_bytes, uint64_t slot_count) {
    unsigned slab_bits = bits_for(slab_bytes), id_bits = bits_for(slot_count) + 1;
    unsigned tier_bits = slab_bits > LARGEST_SLAB_BITS_FOR_8_TIERS ? 4 : 3;
    uint64_t spare_bits = WANTED_ADDRESS_BITS - min_u64(id_bits + tier_bits, WANTED_ADDRESS_BITS);
    uint64_t most_bits = min_u64(slab_bits + 3, 32 - tier_bits);
    unsigned payload_bits = (unsigned)min_u64(max_u64(spare_bits, slab_bits - 2), most_bits);

    unsigned coarsest_bits = (2 * slab_bits - payload_bits + 1) / 2, steps = (1U << tier_bits) - 1;
    return (struct extents){
        .slab_bits = slab_bits,
        .payload_bits = payload_bits,
        .position_bits = payload_bits + tier_bits,
        .finest_bits = (unsigned)max_u64(coarsest_bits, EXTENT_FINEST_BITS + steps) - steps,
        .coarsest_bits = coarsest_bits,
    };
}
