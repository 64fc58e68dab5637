/* The process's memory, as one table. A row is the most that one use can take with the present
 * settings and the present size of the index, whether or not that much is in use. The module that
 * takes the memory supplies the figure. Under --total-memory, the rows add up to at most that. */
#ifndef FC_MEMORY_TABLE_H
#define FC_MEMORY_TABLE_H

#include "util/fc_metric.h"

#define MEMORY_ROWS(X)                                                                             \
    X(budget_program_bytes, GAUGE,                                                                 \
      "most memory for the program, its libraries, its stack and the kernel's rings")              \
    X(budget_io_engine_bytes, GAUGE,                                                               \
      "most memory for the AIO engine's helper process and its buffer")                            \
    X(budget_insight_bytes, GAUGE,                                                                 \
      "most memory for the miss-ratio curve, the hot keys, watchers and the history")              \
    X(budget_connections_bytes, GAUGE,                                                             \
      "most memory for connections, with the request and reply that each has in hand")             \
    X(budget_transfer_bytes, GAUGE,                                                                \
      "most memory for the transfer memory, with its overdrafts and idle buffers")                 \
    X(budget_abandoned_reads_bytes, GAUGE,                                                         \
      "most memory for reads for clients that have disconnected or timed out")                     \
    X(budget_read_buffers_bytes, GAUGE,                                                            \
      "most memory for idle read buffers, and huge pages for large reads")                         \
    X(budget_oversized_bytes, GAUGE,                                                               \
      "most memory for items larger than any chunk, until they are written")                       \
    X(budget_scans_bytes, GAUGE,                                                                   \
      "most memory for slabs being read to free space, and a save's buffers")                      \
    X(budget_key_walks_bytes, GAUGE, "most memory for slabs being read for their keys")            \
    X(budget_prefix_flushes_bytes, GAUGE, "most memory for the flushes of prefixes under way")     \
    X(budget_slab_table_bytes, GAUGE,                                                              \
      "most memory for the tables of the device's slabs and regions")                              \
    X(budget_policy_bytes, GAUGE, "most memory for the eviction policy's tables")                  \
    X(budget_usage_sample_bytes, GAUGE, "most memory for the sample of keys of stats prefixes")    \
    X(budget_index_bytes, GAUGE,                                                                   \
      "most memory for the index, with its far expiry times and the marks of key dumps")           \
    X(budget_stream_buffers_bytes, GAUGE,                                                          \
      "most memory for the slabs that are being filled for the device")                            \
    X(budget_pool_bytes, GAUGE, "most memory for memory slabs and the hot tier")                   \
    X(budget_pool_tables_bytes, GAUGE,                                                             \
      "most memory for the tables of the memory slabs and the hot tier")                           \
    X(budget_huge_pages_bytes, GAUGE,                                                              \
      "most memory for the rounding of the index and the pool to huge pages")                      \
    X(budget_device_bytes, GAUGE,                                                                  \
      "most memory for a device that is itself memory, as with no volume")

struct memory_table {
    MEMORY_ROWS(METRIC_FIELD)
};

/* Adds each row of `more` to the same row of `table`. */
static inline void memory_table_add(struct memory_table *table, const struct memory_table *more) {
#define ADD_TO_ROW(name, kind, meaning) table->name += more->name;
    MEMORY_ROWS(ADD_TO_ROW)
#undef ADD_TO_ROW
}

static inline uint64_t memory_table_sum(const struct memory_table *table) {
    uint64_t sum = 0;
#define ADD_TO_SUM(name, kind, meaning) sum += table->name;
    MEMORY_ROWS(ADD_TO_SUM)
#undef ADD_TO_SUM
    return sum;
}

#endif
