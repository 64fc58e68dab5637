#include "proto/fc_server_state.h"

enum {
    /* One damaged item may be chance. This many in so short a time are the device's doing. */
    FAILING_CHECKSUM_ERRORS = 10,
    FAILING_SECONDS = 30,
};

/* Of a full device: the store compacts before it lets the share of live bytes fall below this. */
#define LEAST_LIVE_SHARE (STORE_KEPT_PERCENT / 100.0)
/* Of memory slabs, whose chunks are larger than their items. */
#define MEMORY_ITEM_SHARE 0.8

bool server_open(struct server_state *server, uint64_t device_bytes, unsigned halvings,
                 struct error *error) {
    struct store_metrics store;
    store_read_metrics(server->store, &store);
    struct insight_config config = {
        .device_bytes = device_bytes, .cache_bytes = store.limit_maxbytes, .halvings = halvings};
    server->insight = insight_create(&config, server->clock);
    return server->insight || error_set(error, "out of memory for the statistics; free some");
}

void server_close(struct server_state *server) {
    assert(server->msgs.used_bytes == 0);
    pool_clear(&server->msgs);
    insight_destroy(server->insight);
    server->insight = NULL;
}

#define ADD_HITS(name, kind, meaning) sum.name += server->class_hits[class_id].name;

struct class_hits server_total_hits(const struct server_state *server) {
    struct class_hits sum = {0};
    for (unsigned class_id = 0; class_id < CLASS_MAX_COUNT; class_id++) {
        CLASS_HITS(ADD_HITS)
    }
    return sum;
}

static struct history_counts totals_of(const struct server_state *server) {
    const struct server_metrics *metrics = &server->metrics;
    const struct device_metrics *device = store_device_metrics(server->store);
    struct store_metrics store;
    store_read_metrics(server->store, &store);
    return (struct history_counts){
        .keys = server->insight->answered_keys,
        .hits_memory = store.hits_memory,
        .hits_hot = store.hits_hot,
        .hits_device = store.hits_device,
        .misses = server->insight->missed_gets,
        .sets = metrics->cmd_set + metrics->store_too_large + metrics->store_no_memory,
        .too_large = metrics->store_too_large,
        .no_memory = metrics->store_no_memory,
        .timeouts = metrics->get_timeouts + metrics->command_timeouts,
        .flushes = metrics->cmd_flush,
        .evictions = store.evictions,
        .index_evictions = store.index_evictions,
        .device_evictions = store.device_evicted_items,
        .not_admitted = store.not_admitted_items,
        .not_admitted_bytes = store.not_admitted_bytes,
        .writer_waits = store.writer_waits,
        .rejected_connections = metrics->rejected_connections,
        .failed_logins = metrics->auth_errors,
        .checksum_errors = store.checksum_errors,
        .device_errors = device->device_read_errors + device->device_write_errors,
        .device_write_bytes = device->device_write_bytes,
        .overloads = device->device_overloads,
        .busy_us = server->turn_us.sum,
        .elapsed_ns = server->clock->now_ns,
    };
}

void server_begin(struct server_state *server) {
    struct history_counts totals = totals_of(server);
    history_begin(&server->insight->history, server->clock, &totals);
}

void server_tick(struct server_state *server) {
    struct history *history = &server->insight->history;
    insight_tick(server->insight);
    if (!history_is_due(history))
        return;
    struct history_counts totals = totals_of(server);
    const struct histogram *latencies[HISTORY_LATENCIES] = {
        [HISTORY_REQUESTS] = &server->insight->request_timer.latency_us,
        [HISTORY_DEVICE_READS] = &store_device_metrics(server->store)->read_latency_us,
    };
    history_record(history, &totals, latencies);
    struct store_metrics store;
    store_read_metrics(server->store, &store);
    fullness_note_step(&server->insight->fullness, &history_step(history, 0)->counts, &store);
}

void server_end_turn(struct server_state *server, uint64_t end_ns) {
    uint64_t turn_us = (end_ns - server->clock->now_ns) / NS_PER_US;
    server->metrics.longest_turn_us = max_u64(server->metrics.longest_turn_us, turn_us);
    histogram_add(&server->turn_us, turn_us);
    request_timer_flush(&server->insight->request_timer, end_ns);
}

void server_reset(struct server_state *server) {
    struct history_counts before = totals_of(server);
    struct server_metrics *metrics = &server->metrics;
    SERVER_METRICS(METRIC_RESET)
    memset(server->class_hits, 0, sizeof server->class_hits);
    memset(&server->turn_us, 0, sizeof server->turn_us);
    store_reset_metrics(server->store);
    insight_reset(server->insight);
    struct history_counts after = totals_of(server);
    history_rebase(&server->insight->history, &before, &after);
}

struct history_counts server_recent(const struct server_state *server, uint32_t seconds) {
    struct history_counts totals = totals_of(server);
    return history_recent(&server->insight->history, &totals, seconds);
}

bool server_read_curve(const struct server_state *server, struct server_curve *curve) {
    struct store_metrics store;
    store_read_metrics(server->store, &store);
    const struct insight *insight = server->insight;
    curve->is_limited_by_index = fullness_index_is_full(&insight->fullness, &store) &&
                                 !fullness_device_is_full(&insight->fullness, &store);
    uint64_t written_bytes = store.device_live_bytes + store.device_dead_bytes;
    double live_share = written_bytes ? (double)store.device_live_bytes / (double)written_bytes : 1;
    /* With --warm-restart, memory adds nothing to what the cache can hold. */
    uint64_t memory_bytes =
        min_u64(store.limit_maxbytes - store.device_limit_bytes, store.memory_slab_bytes);
    struct curve_cache cache = {
        .live_share = live_share > LEAST_LIVE_SHARE ? live_share : LEAST_LIVE_SHARE,
        .memory_bytes = (uint64_t)((double)memory_bytes * MEMORY_ITEM_SHARE),
        .is_limited_by_index = curve->is_limited_by_index,
    };
    if (!curve_read(&insight->curve, &cache, curve->with_index_room))
        return false;
    memcpy(curve->points, curve->with_index_room, sizeof curve->points);
    double real = curve_real_miss_ratio(&insight->curve);
    for (unsigned i = 0; curve->is_limited_by_index && i < CURVE_POINTS; i++) {
        struct curve_point *point = &curve->points[i];
        if (point->device_bytes >= insight->curve.device_bytes || point->miss_ratio < real)
            point->miss_ratio = real;
    }
    return true;
}

const char *server_fault(const struct server_state *server) {
    const struct device_metrics *device = store_device_metrics(server->store);
    if (device->device_hung)
        return "the device has stopped answering";
    if (device->device_failing)
        return "reads or writes of the device are failing";
    if (server_recent(server, FAILING_SECONDS).checksum_errors >= FAILING_CHECKSUM_ERRORS)
        return "the device is returning damaged items";
    return NULL;
}
