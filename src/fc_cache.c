#include "fc_cache.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <sys/random.h>

static bool is_warm(const struct cache *cache) {
    return cache->config.keeps_room_to_save;
}

static bool create_empty(struct cache *cache, struct error *error) {
    struct store_config *config = &cache->config;
    store_destroy(cache->store);
    cache->store = NULL;
    if (getrandom(&config->secret, sizeof config->secret, 0) != sizeof config->secret)
        return error_set(error, "cannot get random bytes: %s; allow getrandom(2)", strerror(errno));
    config->area_offset = share_data_offset(&cache->disk->share);
    config->area_bytes = share_data_bytes(&cache->disk->share);
    /* Clients may hold cas values of a run that was never saved. It gave out under one a
     * nanosecond, so none of them is as large as the time now. */
    config->first_cas = is_warm(cache) ? (uint64_t)clock_wall(cache->clock) * NS_PER_SECOND +
                                             cache->clock->now_ns % NS_PER_SECOND
                                       : 1;
    cache->store = store_create(config, cache->device, cache->clock, cache->log, error);
    return cache->store != NULL;
}

static bool refuse(const struct cache *cache, const struct error *why, struct error *error) {
    return error_set(error,
                     "the cache on %s %s; start it as it was saved, or start without "
                     "--warm-restart, which discards the cache",
                     cache->disk->name, why->text);
}

static bool is_for_this_share(const struct cache *cache, const struct label_record *record,
                              struct error *why) {
    const struct share *saved = &record->share, *share = &cache->disk->share;
    if (record->version > LABEL_FORMAT_VERSION)
        return error_set(why, "was saved by a newer fatcache, in format version %" PRIu32,
                         record->version);
    if (saved->offset == share->offset && saved->bytes == share->bytes)
        return true;
    if (saved->id != share->id || saved->count != share->count)
        return error_set(why, "was saved with -s %" PRIu32 "/%" PRIu32 " (--server-id)", saved->id,
                         saved->count);
    return error_set(why, "was saved with a device size of %" PRIu64 " bytes (%" PRIu64 " MB)",
                     saved->device_bytes, saved->device_bytes / MB);
}

static double seconds_since(const struct cache *cache, uint64_t start_ns) {
    return (double)(clock_read_ns(cache->clock) - start_ns) / (double)NS_PER_SECOND;
}

static bool load(struct cache *cache, const struct label_record *record, struct error *error) {
    struct error why;
    if (!is_for_this_share(cache, record, &why))
        return refuse(cache, &why, error);
    if (!create_empty(cache, error))
        return false;
    uint64_t start_ns = clock_read_ns(cache->clock);
    struct store_metrics metrics;
    switch (store_load(cache->store, record->payload, cache->is_interrupted, &why)) {
    case STORE_LOADED:
        store_read_metrics(cache->store, &metrics);
        log_write(cache->log, LOG_NOTICE, "warm restart: loaded %" PRIu64 " items in %.1f s",
                  metrics.curr_items, seconds_since(cache, start_ns));
        return true;
    case STORE_LOAD_DAMAGED:
        log_write(cache->log, LOG_WARN, "starting empty: the saved cache is damaged: %s", why.text);
        return create_empty(cache, error);
    case STORE_LOAD_REFUSED:
        return refuse(cache, &why, error);
    case STORE_LOAD_INTERRUPTED:
        break;
    }
    return error_set(error, "%s, which stays as it was saved", why.text);
}

static const char *why_empty(enum record_state state) {
    switch (state) {
    case RECORD_RUNNING:
        return "the last run did not stop cleanly, so it saved nothing";
    case RECORD_DISCARDED:
        return "a run without --warm-restart, or with another -s, discarded the saved cache";
    case RECORD_DAMAGED:
        return "the record of a saved cache is damaged";
    default:
        return "no cache was saved on this share of the device";
    }
}

bool cache_open(struct cache *cache, struct error *error) {
    const struct disk *disk = cache->disk;
    enum label_owner owner;
    struct label_record record;
    disk_lock_label(disk);
    int failure = label_inspect(cache->device, &disk->share, &owner, &record);
    disk_unlock_label(disk);
    if (failure)
        return error_set(error, "cannot read %s: %s; check the device", disk->name,
                         strerror(failure));
    if (owner == LABEL_FOREIGN && !cache->force)
        return error_set(error,
                         "%s holds data that fatcache did not write; pass --force to overwrite it",
                         disk->name);

    if (is_warm(cache) && record.state == RECORD_SAVED)
        return load(cache, &record, error);
    if (!create_empty(cache, error))
        return false;
    if (is_warm(cache))
        log_write(cache->log, LOG_NOTICE, "starting empty: %s", why_empty(record.state));
    else if (record.state == RECORD_SAVED)
        log_write(cache->log, LOG_NOTICE,
                  "starting empty: without --warm-restart, the saved cache is discarded");
    return true;
}

bool cache_begin(struct cache *cache, struct error *error) {
    const struct disk *disk = cache->disk;
    struct label_record record = {RECORD_RUNNING, LABEL_FORMAT_VERSION, disk->share, {0}};
    disk_lock_label(disk);
    int failure = is_warm(cache) ? label_put(cache->device, &record)
                                 : label_discard(cache->device, &disk->share);
    disk_unlock_label(disk);
    if (failure == EUSERS)
        return error_set(error, "%s has no room to record a 256th saved cache; use fewer shares",
                         disk->name);
    return !failure || error_set(error, "cannot write to %s: %s; check the device", disk->name,
                                 strerror(failure));
}

bool cache_end(struct cache *cache, struct error *error) {
    if (!is_warm(cache))
        return true;
    const struct disk *disk = cache->disk;
    struct label_record record = {RECORD_SAVED, LABEL_FORMAT_VERSION, disk->share, {0}};
    uint64_t start_ns = clock_read_ns(cache->clock);
    struct error why;
    if (!store_save(cache->store, record.payload, &why))
        return error_set(error, "the cache is not saved: %s; check the device", why.text);
    disk_lock_label(disk);
    int failure = label_put(cache->device, &record);
    disk_unlock_label(disk);
    if (failure)
        return error_set(error, "the cache is not marked saved: %s; check the device",
                         strerror(failure));
    struct store_metrics metrics;
    store_read_metrics(cache->store, &metrics);
    log_write(cache->log, LOG_NOTICE, "warm restart: saved %" PRIu64 " items in %.1f s",
              metrics.curr_items, seconds_since(cache, start_ns));
    return true;
}
