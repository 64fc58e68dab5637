#include "restart/fc_cache_start.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <sys/random.h>

#include "restart/fc_run_record.h"
#include "util/fc_memory.h"

static void find_area(struct cache *cache) {
    cache->config.area_offset = share_data_offset(&cache->disk->share);
    cache->config.area_bytes = share_data_bytes(&cache->disk->share);
}

void cache_init(struct cache *cache, const struct cache_config *config, const struct disk *disk,
                struct device *device, struct clock *clock, struct log *log) {
    *cache = (struct cache){
        .disk = disk,
        .device = device,
        .clock = clock,
        .log = log,
        .config = config->store,
        .survives_kills = config->mode == WARM_RESTART_ALWAYS,
        .force = config->force,
        .memory_file = memory_file_examine(config->memory_file, disk),
        .is_interrupted = config->is_interrupted,
    };
    cache->config.keeps_room_to_save = config->mode != WARM_RESTART_OFF;
    find_area(cache);
}

static bool is_warm(const struct cache *cache) {
    return cache->config.keeps_room_to_save;
}

static bool get_random(void *bytes, size_t length, struct error *error) {
    return getrandom(bytes, length, 0) == (ssize_t)length ||
           error_set(error, "cannot get random bytes: %s; allow getrandom(2)", strerror(errno));
}

void cache_close(struct cache *cache) {
    store_destroy(cache->store);
    cache->store = NULL;
    if (!segment_has_run(&cache->segment))
        segment_remove(&cache->segment);
    segment_detach(&cache->segment);
}

static void use_segment(struct cache *cache) {
    cache->config.image = cache->segment.image;
    cache->config.image_bytes = cache->segment.image_bytes;
    cache->config.page_out = memory_page_out;
    if (cache->segment.head)
        segment_count_faults(&cache->segment);
}

static bool create_empty(struct cache *cache, struct error *error) {
    struct store_config *config = &cache->config;
    cache_close(cache);
    if (!get_random(&config->secret, sizeof config->secret, error))
        return false;
    /* Clients may hold cas values of a run that was never saved. It gave out under one a
     * nanosecond, so none of them is as large as the time now. */
    config->first_cas = is_warm(cache) ? (uint64_t)clock_wall(cache->clock) * NS_PER_SECOND +
                                             cache->clock->now_ns % NS_PER_SECOND
                                       : 1;
    if (cache->survives_kills) {
        segments_remove(cache->disk); /* they are of no use to this start, and take its room */
        size_t bytes = store_image_bytes(config, error);
        if (!bytes ||
            !segment_create(&cache->segment, cache->disk, bytes, cache->fault_count, error))
            return false;
    }
    use_segment(cache);
    cache->store = store_create(config, cache->device, cache->clock, cache->log, error);
    return cache->store != NULL;
}

static bool start_empty(struct cache *cache, enum log_level level, const char *why,
                        const char *detail, struct error *error) {
    cache->fault_count = 0;
    cache->config.origin = (struct store_origin){0};
    if (!create_empty(cache, error))
        return false;
    log_write(cache->log, level, "starting empty: %s%s", why, detail);
    return true;
}

static bool refuse(struct cache *cache, const struct error *why, struct error *error) {
    if (cache->memory_file.path)
        return start_empty(cache, LOG_WARN, "the saved cache is discarded, as it ", why->text,
                           error);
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
    /* Shares move when their device grows, unless there is only one. */
    bool has_grown = saved->count == 1 && share->count == 1 && saved->bytes < share->bytes;
    if (saved->offset == share->offset && (saved->bytes == share->bytes || has_grown))
        return true;
    if (saved->id != share->id || saved->count != share->count)
        return error_set(why, "was saved with -s %" PRIu32 "/%" PRIu32 " (--server-id)", saved->id,
                         saved->count);
    return error_set(why, "was saved with a device size of %" PRIu64 " bytes (%" PRIu64 " MB)",
                     saved->device_bytes, saved->device_bytes / MB);
}

static void report(const struct cache *cache, const char *done, uint64_t start_ns) {
    struct store_metrics metrics;
    store_read_metrics(cache->store, &metrics);
    log_write(cache->log, LOG_NOTICE, "warm restart: %s %" PRIu64 " items in %.1f s", done,
              metrics.curr_items,
              (double)(clock_read_ns(cache->clock) - start_ns) / (double)NS_PER_SECOND);
}

static int put_record(const struct cache *cache, struct label_record *record) {
    record->memory_file_fingerprint = cache->memory_file.fingerprint;
    disk_lock_label(cache->disk);
    int failure = label_put(cache->device, record);
    disk_unlock_label(cache->disk);
    return failure;
}

/* Until the label says saved, the image is what counts. */
static bool save(struct cache *cache, struct share share, struct label_record *record,
                 struct error *error) {
    *record = (struct label_record){.state = RECORD_SAVED, .share = share};
    uint64_t start_ns = clock_read_ns(cache->clock);
    struct error why;
    if (!store_save(cache->store, record->payload, &why))
        return error_set(error, "the cache is not saved: %s; check the device", why.text);
    record->version = store_saved_version(record->payload);
    int failure = put_record(cache, record);
    if (failure)
        return error_set(error, "the cache is not marked saved: %s; check the device",
                         strerror(failure));
    segment_remove(&cache->segment);
    report(cache, "saved", start_ns);
    return true;
}

static bool load(struct cache *cache, const struct label_record *record, struct error *error) {
    struct error why;
    if (!is_for_this_share(cache, record, &why))
        return refuse(cache, &why, error);
    store_prepare_load(&cache->config, record->payload, share_data_bytes(&record->share));
    if (!store_image_bytes(&cache->config, &why)) {
        error_set(&why, "was first written to a far smaller device than this, of %" PRIu64 " MB",
                  cache->config.origin.position_slots * cache->config.classes.slab_bytes / MB);
        return refuse(cache, &why, error);
    }
    if (!create_empty(cache, error))
        return false;
    uint64_t start_ns = clock_read_ns(cache->clock);
    switch (
        store_load(cache->store, record->version, record->payload, cache->is_interrupted, &why)) {
    case STORE_LOADED:
        report(cache, "loaded", start_ns);
        return true;
    case STORE_LOAD_DAMAGED:
        return start_empty(cache, LOG_WARN, "the saved cache is damaged: ", why.text, error);
    case STORE_LOAD_REFUSED:
        return refuse(cache, &why, error);
    case STORE_LOAD_INTERRUPTED:
        break;
    }
    return error_set(error, "%s, which stays as it was saved", why.text);
}

/* An image of another shape is saved as at a clean stop, and then loaded as after one. */
static bool recover(struct cache *cache, struct label_record *record, const struct run *run,
                    struct error *error) {
    struct error why;
    if (!is_for_this_share(cache, record, &why))
        return refuse(cache, &why, error);
    run_resume_clock(run, segment_wall_offset(&cache->segment), cache->clock);
    use_segment(cache);
    uint64_t start_ns = clock_read_ns(cache->clock);
    bool is_reshaped;
    enum store_load_result result = store_recover(&cache->config, cache->device, cache->clock,
                                                  cache->log, &cache->store, &is_reshaped, &why);
    if (result == STORE_LOAD_REFUSED)
        return refuse(cache, &why, error);
    if (result != STORE_LOADED)
        return start_empty(cache, LOG_WARN,
                           "what the last run left in shared memory is damaged: ", why.text, error);
    report(cache, "recovered", start_ns);
    return !is_reshaped ||
           (save(cache, record->share, record, error) && load(cache, record, error));
}

static const char *why_unclean(const struct cache *cache, const struct run *run) {
    if (!run->id)
        return "the last run did not stop cleanly, so it saved nothing";
    if (!cache->survives_kills)
        return "the last run did not stop cleanly, and only --warm-restart=always recovers from "
               "that";
    if (!run_is_of_this_boot(run))
        return "the last run did not stop cleanly, and the machine has restarted since";
    return "the last run did not stop cleanly, and its shared memory is gone, or is another run's";
}

static const char *why_empty(const struct cache *cache, enum record_state state,
                             const struct run *run) {
    switch (state) {
    case RECORD_RUNNING:
        return why_unclean(cache, run);
    case RECORD_DISCARDED:
        return "a run without --warm-restart, or with another -s, discarded the saved cache";
    case RECORD_DAMAGED:
        return "the record of a saved cache is damaged";
    default:
        return "no cache was saved on this share of the device";
    }
}

static bool open_warm(struct cache *cache, struct label_record *record, struct error *error) {
    struct run run = {0};
    if (record->state == RECORD_RUNNING && record->version == LABEL_FORMAT_VERSION)
        run = run_decode(record->payload);
    if (cache->survives_kills)
        cache->fault_count =
            segment_find(&cache->segment, cache->disk, run_is_of_this_boot(&run) ? run.id : 0);
    if (record->state != RECORD_SAVED && !cache->segment.head)
        return start_empty(cache, LOG_NOTICE, why_empty(cache, record->state, &run), "", error);
    if (memory_file_shows_other_run(&cache->memory_file, record->memory_file_fingerprint))
        return start_empty(cache, LOG_NOTICE,
                           "the saved cache is outdated, as another server has since used ",
                           cache->memory_file.path, error);
    if (cache->fault_count >= CACHE_MOST_FAULTS)
        return start_empty(cache, LOG_WARN,
                           "the daemon has crashed again and again with this cache",
                           ", so it is given up", error);
    return cache->segment.head ? recover(cache, record, &run, error) : load(cache, record, error);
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

    find_area(cache);
    cache->config.origin = (struct store_origin){0};
    /* Settings that cannot work are refused as that, before anything is let go of. */
    if (!store_image_bytes(&cache->config, error))
        return false;
    if (is_warm(cache))
        return open_warm(cache, &record, error);
    if (record.state != RECORD_SAVED)
        return create_empty(cache, error);
    return start_empty(cache, LOG_NOTICE, "without --warm-restart, the saved cache is discarded",
                       "", error);
}

static int mark_running(struct cache *cache, uint64_t run_id) {
    struct label_record record = {
        .state = RECORD_RUNNING, .version = LABEL_FORMAT_VERSION, .share = cache->disk->share};
    if (!cache->survives_kills)
        return put_record(cache, &record);
    struct run run = run_describe(run_id, cache->clock);
    run_encode(record.payload, &run);
    segment_note_time(&cache->segment, cache->clock);
    segment_propose_run(&cache->segment, run_id);
    int failure = put_record(cache, &record);
    if (!failure)
        segment_confirm_run(&cache->segment);
    return failure;
}

bool cache_begin(struct cache *cache, struct error *error) {
    const struct disk *disk = cache->disk;
    uint64_t run_id;
    int failure;
    if (!get_random(&run_id, sizeof run_id, error))
        return false;
    if (is_warm(cache)) {
        failure = mark_running(cache, run_id | 1);
    } else {
        disk_lock_label(disk);
        failure = label_discard(cache->device, &disk->share);
        disk_unlock_label(disk);
    }
    if (!failure && !cache->survives_kills)
        segments_remove(disk);
    if (!failure)
        memory_file_outdate(&cache->memory_file, cache->log);
    if (failure == EUSERS)
        return error_set(error, "%s has no room to record a 256th saved cache; use fewer shares",
                         disk->name);
    return !failure || error_set(error, "cannot write to %s: %s; check the device", disk->name,
                                 strerror(failure));
}

void cache_note_time(struct cache *cache) {
    if (cache->segment.head)
        segment_note_time(&cache->segment, cache->clock);
}

bool cache_end(struct cache *cache, struct error *error) {
    struct label_record record;
    return !is_warm(cache) || save(cache, cache->disk->share, &record, error);
}
