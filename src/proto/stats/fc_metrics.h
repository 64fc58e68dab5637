/* Every metric of plain `stats`, as rows. /metrics and the status page use these rows too. */
#ifndef FC_METRICS_H
#define FC_METRICS_H

#include "proto/fc_server_state.h"

/* Metrics that are worked out when they are asked for. A row of any table in this file is
 * X(name, kind, value, "meaning"), where `value` may use the variables of metrics_read(). */
#define DERIVED_METRICS(X)                                                                         \
    X(pid, GAUGE, getpid(), "the process id")                                                      \
    X(uptime, GAUGE, clock->now - clock->started, "seconds since the start")                       \
    X(time, GAUGE, clock_wall(clock), "Unix time")                                                 \
    X(pointer_size, GAUGE, 8 * sizeof(void *), "bits in a pointer")                                \
    X(threads, GAUGE, 1, "threads that serve requests")                                            \
    X(healthy, GAUGE, !server_fault(server), "1, or 0 while /health fails")                        \
    X(index_is_full, GAUGE, fullness_index_is_full(&insight->fullness, store),                     \
      "1 while the index is so full that new keys evict old ones, or soon will")                   \
    X(device_is_full, GAUGE, fullness_device_is_full(&insight->fullness, store),                   \
      "1 while the device is so full that new items evict old ones, or soon will")                 \
    X(resident_memory_bytes, GAUGE, memory_resident_bytes(), "the resident memory of the process") \
    X(memory_budget_bytes, GAUGE, memory_table_sum(&memory),                                       \
      "the most memory that the process can take")                                                 \
    X(request_p50_us, GAUGE, histogram_percentile(&requests, 500),                                 \
      "median microseconds of the last minute's commands on keys")                                 \
    X(request_p99_us, GAUGE, histogram_percentile(&requests, 990),                                 \
      "99th percentile, in microseconds, of the last minute's commands on keys")                   \
    X(device_read_p50_us, GAUGE, histogram_percentile(&reads, 500),                                \
      "median microseconds of the last minute's device reads, queueing included")                  \
    X(device_read_p99_us, GAUGE, histogram_percentile(&reads, 990),                                \
      "99th percentile, in microseconds, of the last minute's device reads")                       \
    X(device_read_p999_us, GAUGE, histogram_percentile(&reads, 999),                               \
      "99.9th percentile, in microseconds, of the last minute's device reads")

/* The names that the original fatcache used. */
#define ORIGINAL_METRICS(X)                                                                        \
    X(curr_connection, GAUGE, metrics->curr_connections, "curr_connections")                       \
    X(total_connection, COUNTER, metrics->total_connections, "total_connections")                  \
    X(free_connection, GAUGE, metrics->max_connections - metrics->curr_connections,                \
      "max_connections less curr_connections")                                                     \
    X(cmd_get_miss, COUNTER, metrics->get_misses, "get_misses")                                    \
    X(cmd_del, COUNTER, hits->delete_hits + metrics->delete_misses,                                \
      "delete_hits plus delete_misses")                                                            \
    X(cmd_del_miss, COUNTER, metrics->delete_misses, "delete_misses")                              \
    X(cmd_incr, COUNTER, hits->incr_hits + metrics->incr_misses, "incr_hits plus incr_misses")     \
    X(cmd_incr_miss, COUNTER, metrics->incr_misses, "incr_misses")                                 \
    X(cmd_decr, COUNTER, hits->decr_hits + metrics->decr_misses, "decr_hits plus decr_misses")     \
    X(cmd_decr_miss, COUNTER, metrics->decr_misses, "decr_misses")                                 \
    X(cmd_cas, COUNTER, hits->cas_hits + hits->cas_badval + metrics->cas_misses, "all cas writes") \
    X(cmd_cas_miss, COUNTER, metrics->cas_misses, "cas_misses")

/* The names of memcached's extstore, whose page is what a region is here. */
#define EXTSTORE_METRICS(X)                                                                        \
    X(get_extstore, COUNTER, store->hits_device, "hits_device")                                    \
    X(get_aborted_extstore, COUNTER, device->device_reads_dropped, "device_reads_dropped")         \
    X(get_oom_extstore, COUNTER, 0, "always 0, as a get waits for memory and is never refused it") \
    X(recache_from_extstore, COUNTER, store->hot_admitted_items, "hot_admitted_items")             \
    X(miss_from_extstore, COUNTER, store->checksum_errors + device->device_read_errors,            \
      "checksum_errors plus device_read_errors")                                                   \
    X(badcrc_from_extstore, COUNTER, store->checksum_errors, "checksum_errors")                    \
    X(extstore_compact_lost, COUNTER, store->compaction_lost_items, "compaction_lost_items")       \
    X(extstore_compact_rescues, COUNTER, store->compacted_items + store->carried_items,            \
      "compacted_items plus carried_items")                                                        \
    X(extstore_compact_skipped, COUNTER, 0, "always 0, as compaction passes over no live item")    \
    X(extstore_page_allocs, COUNTER, store->regions_allocated, "regions_allocated")                \
    X(extstore_page_evictions, COUNTER, store->regions_evicted, "regions_evicted")                 \
    X(extstore_page_reclaims, COUNTER, store->regions_reclaimed, "regions_reclaimed")              \
    X(extstore_pages_free, GAUGE, store->regions_free, "regions_free")                             \
    X(extstore_pages_used, GAUGE, store->regions_used, "regions_used")                             \
    X(extstore_objects_evicted, COUNTER, store->device_evicted_items, "device_evicted_items")      \
    X(extstore_objects_read, COUNTER, device->device_reads, "device_reads")                        \
    X(extstore_objects_written, COUNTER, store->device_written_items, "device_written_items")      \
    X(extstore_objects_used, GAUGE, store->device_items, "device_items")                           \
    X(extstore_bytes_evicted, COUNTER, store->device_evicted_bytes, "device_evicted_bytes")        \
    X(extstore_bytes_written, COUNTER, device->device_write_bytes, "device_write_bytes")           \
    X(extstore_bytes_read, COUNTER, device->device_read_bytes, "device_read_bytes")                \
    X(extstore_bytes_used, GAUGE, store->device_live_bytes, "device_live_bytes")                   \
    X(extstore_bytes_fragmented, GAUGE, store->device_dead_bytes, "device_dead_bytes")             \
    X(extstore_limit_maxbytes, GAUGE, store->device_limit_bytes, "device_limit_bytes")             \
    X(extstore_io_queue, GAUGE, device->device_queue, "device_queue")

/* METRIC_PLACE_OF_name is the index of that metric in the rows of metrics_read(). */
#define METRIC_PLACE(name, ...) METRIC_PLACE_OF_##name,
/* clang-format off */
enum {
    DERIVED_METRICS(METRIC_PLACE)
    SERVER_METRICS(METRIC_PLACE)
    CLASS_HITS(METRIC_PLACE)
    STORE_METRICS(METRIC_PLACE)
    DEVICE_METRICS(METRIC_PLACE)
    MEMORY_ROWS(METRIC_PLACE)
    EXTSTORE_METRICS(METRIC_PLACE)
    ORIGINAL_METRICS(METRIC_PLACE)
    METRICS_COUNT
};
/* clang-format on */

struct metric {
    const char *name, *meaning;
    enum metric_kind kind;
    uint64_t value;
};

/* Fills `rows` with every metric's present value. */
void metrics_read(const struct server_state *server, struct metric rows[METRICS_COUNT]);

#endif
