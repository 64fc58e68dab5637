#include "proto/fc_service.h"

enum {
    /* The index counts as the limit if it did most of the evicting in this time. */
    EVICTION_SECONDS = 300,
    /* One damaged item may be chance. This many in so short a time are the device's doing. */
    FAILING_CHECKSUM_ERRORS = 10,
    FAILING_SECONDS = 30,
};

/* Of a full device: the store compacts before it lets the share of live bytes fall below this. */
#define LEAST_LIVE_SHARE 0.63
/* Of memory slabs, whose chunks are larger than their items. */
#define MEMORY_ITEM_SHARE 0.8

bool service_open(struct service *service, uint64_t device_bytes, unsigned halvings,
                  struct error *error) {
    struct store_metrics store;
    store_read_metrics(service->store, &store);
    struct insight_config config = {
        .device_bytes = device_bytes, .cache_bytes = store.limit_maxbytes, .halvings = halvings};
    service->insight = insight_create(&config, service->clock);
    return service->insight || error_set(error, "out of memory for the statistics; free some");
}

void service_close(struct service *service) {
    assert(service->msgs.used_bytes == 0);
    pool_clear(&service->msgs);
    insight_destroy(service->insight);
    service->insight = NULL;
}

#define ADD_HITS(name, kind, meaning) sum.name += service->class_hits[class_id].name;

struct class_hits service_total_hits(const struct service *service) {
    struct class_hits sum = {0};
    for (unsigned class_id = 0; class_id < CLASS_MAX_COUNT; class_id++) {
        CLASS_HITS(ADD_HITS)
    }
    return sum;
}

static struct history_counts totals_of(const struct service *service) {
    const struct service_metrics *metrics = &service->metrics;
    const struct device_metrics *device = store_device_metrics(service->store);
    struct store_metrics store;
    store_read_metrics(service->store, &store);
    return (struct history_counts){
        .hits_memory = store.hits_memory,
        .hits_hot = store.hits_hot,
        .hits_device = store.hits_device,
        .misses = metrics->get_misses + metrics->touch_misses,
        .sets = metrics->cmd_set,
        .evictions = store.evictions,
        .index_evictions = store.index_evictions,
        .not_admitted = store.not_admitted_items,
        .writer_waits = store.writer_waits,
        .rejected_connections = metrics->rejected_connections,
        .checksum_errors = store.checksum_errors,
        .device_errors = device->device_read_errors + device->device_write_errors,
        .busy_us = service->turn_us.sum,
        .elapsed_ns = service->clock->now_ns,
    };
}

void service_begin(struct service *service) {
    struct history_counts totals = totals_of(service);
    history_begin(&service->insight->history, service->clock, &totals);
}

void service_tick(struct service *service) {
    struct history *history = &service->insight->history;
    insight_tick(service->insight);
    if (!history_is_due(history))
        return;
    struct history_counts totals = totals_of(service);
    history_record(history, &totals, &store_device_metrics(service->store)->read_latency_us);
}

void service_reset(struct service *service) {
    struct history_counts before = totals_of(service);
    struct service_metrics *metrics = &service->metrics;
    SERVICE_METRICS(METRIC_RESET)
    memset(service->class_hits, 0, sizeof service->class_hits);
    memset(&service->turn_us, 0, sizeof service->turn_us);
    store_reset_metrics(service->store);
    insight_reset(service->insight);
    struct history_counts after = totals_of(service);
    history_rebase(&service->insight->history, &before, &after);
}

struct history_counts service_recent(const struct service *service, uint32_t seconds) {
    struct history_counts totals = totals_of(service);
    return history_recent(&service->insight->history, &totals, seconds);
}

bool service_read_curve(const struct service *service, struct curve_point points[CURVE_POINTS]) {
    struct store_metrics store;
    store_read_metrics(service->store, &store);
    struct history_counts recent = service_recent(service, EVICTION_SECONDS);
    uint64_t written_bytes = store.device_live_bytes + store.device_dead_bytes;
    double live_share = written_bytes ? (double)store.device_live_bytes / (double)written_bytes : 1;
    /* With --warm-restart, memory adds nothing to what the cache can hold. */
    uint64_t memory_bytes =
        min_u64(store.limit_maxbytes - store.device_limit_bytes, store.memory_slab_bytes);
    struct curve_cache cache = {
        .live_share = live_share > LEAST_LIVE_SHARE ? live_share : LEAST_LIVE_SHARE,
        .memory_bytes = (uint64_t)((double)memory_bytes * MEMORY_ITEM_SHARE),
        .is_limited_by_index = recent.index_evictions > recent.evictions / 2,
    };
    return curve_read(&service->insight->curve, &cache, points);
}

const char *service_fault(const struct service *service) {
    const struct device_metrics *device = store_device_metrics(service->store);
    if (device->device_hung)
        return "the device has stopped answering";
    if (device->device_failing)
        return "reads or writes of the device are failing";
    if (service_recent(service, FAILING_SECONDS).checksum_errors >= FAILING_CHECKSUM_ERRORS)
        return "the device is returning damaged items";
    return NULL;
}
