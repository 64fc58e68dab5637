#include "store/policy/fc_write_allowance.h"

static double most_bytes(const struct write_allowance *allowance) {
    return (double)(allowance->regions->slot_count * allowance->slab_bytes);
}

void write_allowance_init(struct write_allowance *allowance, const struct policy_config *config) {
    *allowance = (struct write_allowance){
        .regions = config->regions,
        .clock = config->context->clock,
        .rate = config->write_rate,
        .slab_bytes = config->slabs->slab_bytes,
    };
    allowance->bytes = most_bytes(allowance);
}

static double bytes_now(const struct write_allowance *allowance) {
    if (!allowance->rate || !allowance->has_begun)
        return allowance->bytes;
    return allowance->bytes - (double)((allowance->regions->used_slots - allowance->used_slots) *
                                       allowance->slab_bytes);
}

void write_allowance_update(struct write_allowance *allowance) {
    double seconds = (double)(allowance->clock->now_ns - allowance->updated_ns) / NS_PER_SECOND;
    double bytes = bytes_now(allowance) + seconds * (double)allowance->rate;
    allowance->bytes = bytes < most_bytes(allowance) ? bytes : most_bytes(allowance);
    allowance->updated_ns = allowance->clock->now_ns;
    allowance->used_slots = allowance->regions->used_slots;
    allowance->has_begun = true;
}

double write_allowance_after(const struct write_allowance *allowance, uint64_t item_bytes) {
    return bytes_now(allowance) -
           (allowance->rate ? (double)(item_bytes + allowance->slab_bytes) : 0);
}
