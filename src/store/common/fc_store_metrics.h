/* The metrics that the store reports. */
#ifndef FC_STORE_METRICS_H
#define FC_STORE_METRICS_H

#include "util/fc_metric.h"

#define STORE_METRICS(X)                                                                           \
    X(curr_items, GAUGE, "items held, with expired ones that the sweep has yet to reach")          \
    X(bytes, GAUGE, "bytes that items take: whole chunks in memory, packed on the device")         \
    X(limit_maxbytes, GAUGE, "bytes of slabs that the cache can hold, on the device and off it")   \
    X(total_items, COUNTER, "items stored")                                                        \
    X(stored_bytes, COUNTER, "header, key and value bytes of items stored or rewritten")           \
    X(evictions, COUNTER, "live items dropped to make room")                                       \
    X(evict_time, COUNTER, "slabs evicted")                                                        \
    X(index_full_evictions, COUNTER, "slabs evicted because the index, not the device, was full")  \
    X(reclaimed, COUNTER, "expired items whose room was taken back")                               \
    X(expired_unfetched, COUNTER, "expired items that had not been read")                          \
    X(evicted_unfetched, COUNTER, "evicted items that had not been read")                          \
    X(evicted_idle_seconds, GAUGE, "about how long the items last evicted had been idle")          \
    X(prefix_flushes, GAUGE, "flushes of prefixes whose items may still take room")                \
    X(prefix_flush_percent, GAUGE, "how far the walk that frees flushed prefixes has come")        \
    X(prefix_flushed_items, COUNTER, "items whose room was taken back after flush_prefix")         \
    X(prefix_flushes_refused, COUNTER, "flush_prefix commands refused as too many were under way") \
    X(hits_memory, COUNTER, "hits served from a memory slab")                                      \
    X(hits_hot, COUNTER, "hits served from a copy in the hot tier")                                \
    X(hits_device, COUNTER, "hits served by a read of the device")                                 \
    X(hot_items, GAUGE, "copies in the hot tier")                                                  \
    X(hot_bytes, GAUGE, "bytes of the copies in the hot tier")                                     \
    X(hot_admitted_items, COUNTER, "copies put in the hot tier")                                   \
    X(hot_limit_bytes, GAUGE, "the hot tier's share of memory, which follows the load")            \
    X(memory_slab_bytes, GAUGE, "what memory slabs and stream buffers may take at present")        \
    X(carried_items, COUNTER, "items moved out of a region whose other items were evicted")        \
    X(carried_bytes, COUNTER, "bytes of the items that were carried")                              \
    X(compacted_items, COUNTER, "items moved out of a region from which nothing was evicted")      \
    X(compacted_bytes, COUNTER, "bytes of the items that compaction moved")                        \
    X(kept_slabs, COUNTER, "times that a slab stayed in place for a whole lap")                    \
    X(not_admitted_items, COUNTER, "items evicted from memory as not worth writing")               \
    X(not_admitted_bytes, COUNTER, "bytes of the items that were not admitted")                    \
    X(device_live_bytes, GAUGE, "bytes of the device that hold live items")                        \
    X(device_dead_bytes, GAUGE, "bytes of the device that are written, and hold none")             \
    X(probation_bytes, GAUGE, "bytes of the items on the device that no get has asked for")        \
    X(probation_target_bytes, GAUGE, "bytes of the device in which such items are safe")           \
    X(device_items, GAUGE, "items on the device")                                                  \
    X(device_limit_bytes, GAUGE, "bytes of slabs that this instance's share of the device holds")  \
    X(device_written_items, COUNTER, "items written to the device, moved ones included")           \
    X(device_evicted_items, COUNTER, "live items dropped with their device slab")                  \
    X(device_evicted_bytes, COUNTER, "bytes of live items dropped with their device slab")         \
    X(compaction_lost_items, COUNTER, "live items that compaction could not move")                 \
    X(index_evictions, COUNTER, "items evicted because the index was full")                        \
    X(index_max_capacity, GAUGE, "keys that the index can grow to hold")                           \
    X(regions_allocated, COUNTER, "times that a stream began a region")                            \
    X(regions_evicted, COUNTER, "regions freed by evicting their items")                           \
    X(regions_reclaimed, COUNTER, "regions freed by compaction, expiry or deletes")                \
    X(regions_free, GAUGE, "regions that are free")                                                \
    X(regions_used, GAUGE, "regions in use")                                                       \
    X(timeout_dropped_items, COUNTER, "evictions from memory, unwritten, under --request-timeout") \
    X(writer_waits, COUNTER, "times that a write had to wait for room")                            \
    X(checksum_errors, COUNTER, "items read back damaged or outdated, and served as misses")       \
    X(lost_items, COUNTER, "items dropped because a read or a write failed")                       \
    X(restored_items, GAUGE, "items that a warm restart or a recovery brought back")               \
    X(read_buffer_bytes, GAUGE, "memory held by device reads, and by values that lie in no slab")  \
    X(hash_bytes, GAUGE, "memory of the index")                                                    \
    X(index_capacity, GAUGE, "keys that the index holds")                                          \
    X(advised_index_bytes, GAUGE, "the -i that would fill the device; 0 if -i need not change")    \
    X(advised_total_memory_bytes, GAUGE, "the --total-memory that would fill the device, or 0")    \
    X(alloc_itemx, GAUGE, "index entries in use")                                                  \
    X(free_itemx, GAUGE, "index entries free")                                                     \
    X(total_mem_slab, GAUGE, "memory slabs")                                                       \
    X(free_mem_slab, GAUGE, "memory slabs that are empty, or serve the hot tier or the device")    \
    X(partial_mem_slab, GAUGE, "memory slabs that are filling")                                    \
    X(full_mem_slab, GAUGE, "memory slabs that have filled and are not yet on the device")         \
    X(total_disk_slab, GAUGE, "device slabs")                                                      \
    X(free_disk_slab, GAUGE, "device slabs free")                                                  \
    X(full_disk_slab, GAUGE, "device slabs in use")

struct store_metrics {
    STORE_METRICS(METRIC_FIELD)
};

struct store_class_metrics {
    uint64_t items, memory_slabs;
    uint64_t device_slabs; /* that its items there would fill, as chunks */
    uint64_t age;          /* seconds; no item of the class is older */
    uint64_t evicted_items, evicted_slabs;
    uint64_t evicted_age; /* how old its last evicted item was, at least */
    uint64_t reclaimed;
    uint64_t slack_bytes; /* at the end of each slab */
};

#endif
