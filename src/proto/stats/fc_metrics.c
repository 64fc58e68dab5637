#include "proto/stats/fc_metrics.h"

#include <unistd.h>

#include "util/fc_memory.h"

#define ROW(name, kind, value, meaning) {#name, meaning, METRIC_##kind, (uint64_t)(value)},
#define SERVER_ROW(name, kind, meaning) ROW(name, kind, metrics->name, meaning)
#define HITS_ROW(name, kind, meaning) ROW(name, kind, hits->name, meaning)
#define STORE_ROW(name, kind, meaning) ROW(name, kind, store->name, meaning)
#define MEMORY_ROW(name, kind, meaning) ROW(name, kind, memory.name, meaning)
#define DEVICE_ROW(name, kind, meaning) ROW(name, kind, device->name, meaning)

void metrics_read(const struct server_state *server, struct metric rows[METRICS_COUNT]) {
    /* The tables' values use these names. */
    const struct clock *clock = server->clock;
    const struct server_metrics *metrics = &server->metrics;
    const struct device_metrics *device = store_device_metrics(server->store);
    struct class_hits total_hits = server_total_hits(server), *hits = &total_hits;
    struct store_metrics store_metrics, *store = &store_metrics;
    store_read_metrics(server->store, store);
    struct memory_table memory = store_memory_table(server->store);
    memory_table_add(&memory, &server->memory);
    const struct insight *insight = server->insight;
    struct histogram requests = history_recent_latencies(&insight->history, HISTORY_REQUESTS,
                                                         &insight->request_timer.latency_us);
    struct histogram reads =
        history_recent_latencies(&insight->history, HISTORY_DEVICE_READS, &device->read_latency_us);

    /* clang-format off */
    const struct metric all[METRICS_COUNT] = {
        DERIVED_METRICS(ROW)
        SERVER_METRICS(SERVER_ROW)
        CLASS_HITS(HITS_ROW)
        STORE_METRICS(STORE_ROW)
        DEVICE_METRICS(DEVICE_ROW)
        MEMORY_ROWS(MEMORY_ROW)
        EXTSTORE_METRICS(ROW)
        ORIGINAL_METRICS(ROW)
    };
    /* clang-format on */
    memcpy(rows, all, sizeof all);
}
