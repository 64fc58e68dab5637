#include "store/saved/fc_crash_recovery.h"

#include <inttypes.h>
#include <string.h>

#include "store/saved/fc_rebuild.h"

static enum store_load_result damaged(struct error *error, const char *why) {
    error_set(error, "%s", why);
    return STORE_LOAD_DAMAGED;
}

enum store_load_result recover_plan(struct plan *plan, const struct store_config *config,
                                    bool *is_reshaped, struct error *error) {
    struct image_head *head = config->image;
    if (config->image_bytes < sizeof *head || !ledger_recover(&head->ledger, config->image_bytes))
        return damaged(error, "it fails its checksum");
    if (head->version != IMAGE_VERSION)
        return damaged(error, "another release of fatcache left it");
    if (!plan_make(plan, config, true, error))
        return STORE_LOAD_REFUSED;
    if (head->area_offset != config->area_offset || head->area_bytes != config->area_bytes ||
        head->settings.profile.count > CLASS_MAX_COUNT || head->index_bytes < ITEMX_BUCKET_BYTES ||
        head->root.next_sequence - 1 > ROOT_LARGEST_COUNTER ||
        head->root.cas_ceiling - 1 > ROOT_LARGEST_COUNTER ||
        head->root.flushed_below > head->root.next_sequence)
        return damaged(error, "it does not fit the device");
    if (!plan_has_settings(plan, &head->settings, &head->chunks, error))
        return STORE_LOAD_REFUSED;

    *is_reshaped = head->index_bytes / ITEMX_BUCKET_BYTES != plan->bucket_count ||
                   head->location_bits < plan->locations.bits;
    if (*is_reshaped) {
        struct store_config as_it_was = *config;
        as_it_was.index_bytes = head->index_bytes;
        as_it_was.memory_bytes = 0;
        if (!plan_make(plan, &as_it_was, true, error))
            return STORE_LOAD_DAMAGED;
    }
    plan->locations.bits = (unsigned)min_u64(head->location_bits, ITEMX_MAX_LOCATION_BITS);
    if (plan->image_bytes > config->image_bytes || plan->locations.bits < ITEMX_MIN_LOCATION_BITS ||
        plan->locations.bits < bits_for(plan->locations.ghosts_from))
        return damaged(error, "it does not fit its own size");
    return STORE_LOADED;
}

/* The end of a bay that was still filling is left from an earlier slab, and fails its checksums. */
static void write_bay(struct slabs *slabs, const struct packer *packer, struct slab *slab) {
    uint64_t offset = slot_offset(slabs, slab->slot);
    int error =
        device_write(packer->device, packer_bay_bytes(packer, slab), slabs->slab_bytes, offset);
    if (error)
        log_write(slabs->context->log, LOG_WARN,
                  "writing the device at offset %" PRIu64 " failed: %s; that slab is dropped",
                  offset, strerror(error));
    LEDGER_SET(slabs->ledger, slab->state, error ? SLAB_GONE : SLAB_ON_DEVICE);
}

static void adopt_or_clear(struct catalog *catalog, struct itemx_slot slot) {
    struct itemx_entry entry = itemx_read(&catalog->index, slot);
    struct place place = catalog_place(catalog, entry.location);
    if (place.home == HOME_SLAB && restore_has_spot(catalog, place.spot) &&
        !context_has_passed(catalog->context, entry.expiry))
        catalog_adopt(catalog, slot, &entry);
    else
        itemx_clear(&catalog->index, slot);
}

bool recover_image(struct catalog *catalog, const struct packer *packer, struct error *error) {
    struct slabs *slabs = catalog->slabs;
    for (struct slab *slab = slabs->table; slab < slabs->table + slabs->id_count; slab++)
        if (slab->state == SLAB_IN_BAY && slab_is_alive(slabs, slab) &&
            slab->bay < PACKER_MAX_BAYS && slab->slot < catalog->plan->slot_count)
            write_bay(slabs, packer, slab);
    if (!restore_slabs(catalog, slabs->id_count, error))
        return false;
    for (uint32_t bucket = 0; bucket < catalog->index.bucket_count; bucket++) {
        for (unsigned way = 0; way < ITEMX_WAYS; way++) {
            struct itemx_slot slot = itemx_slot_at(&catalog->index, bucket, way);
            if (!itemx_is_empty(slot))
                adopt_or_clear(catalog, slot);
        }
    }
    restore_finish(catalog);
    return true;
}
