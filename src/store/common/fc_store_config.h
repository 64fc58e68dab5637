/* How a store is set up, and what can come of opening an earlier one. */
#ifndef FC_STORE_CONFIG_H
#define FC_STORE_CONFIG_H

#include "store/common/fc_class.h"
#include "store/common/fc_image_header.h"

enum {
    STORE_MAX_DUMPS = 4,              /* the walk of flushed prefixes counts as one */
    STORE_MAX_PREFIX_FLUSHES = 65536, /* that can be under way */
    /* No live item is evicted while live data is under this share of the device. The promise is
     * 60%, and the store counts items with their padding. */
    STORE_KEPT_PERCENT = 63,
};

enum store_eviction {
    STORE_EVICT_CLOCK, /* keeps what is worth its room */
    STORE_EVICT_FIFO,  /* the oldest slab goes, and reads never change what is kept */
};

/* What an earlier run's cache fixes for the store that takes it over. Zeroed for a new cache. */
struct store_origin {
    uint32_t position_slots; /* the size of device that positions were chosen for */
    struct itemx_shape index_shape;
    uint64_t item_count;
};

struct store_config;

/* The process around the store, which takes its own part of --total-memory first. */
struct store_process {
    uint64_t total_bytes; /* --total-memory, or zero */
    bool is_memcached;    /* the total is given as memcached's -m */
    bool holds_device;    /* the device is memory, and is a part of the total */
    /* Sets total_memory_bytes and client_read_bytes to what a store with this config would be given
     * out of another total. NULL if the store is all that there is. */
    void (*share_total)(const void *owner, uint64_t total_bytes, struct store_config *config);
    const void *owner;
};

struct store_config {
    struct class_config classes;
    uint64_t memory_bytes;       /* -m; zero if it is left to the total */
    uint64_t index_bytes;        /* -i; zero if it is left to the total */
    uint64_t total_memory_bytes; /* the store's part of --total-memory, or zero */
    uint64_t client_read_bytes;  /* what clients' reads may come to at one time */
    struct store_process process;
    uint64_t request_timeout_ms;      /* zero for none */
    uint64_t max_item_bytes;          /* zero for the largest chunk */
    uint64_t max_write_rate;          /* bytes a second; zero for any */
    uint64_t area_offset, area_bytes; /* the store's part of the device */
    uint32_t region_slots;            /* for tests; zero for about a thousandth of the area */
    uint32_t max_prefix_flushes; /* for tests, a power of two; zero for STORE_MAX_PREFIX_FLUSHES */
    enum store_eviction eviction;
    bool keeps_room_to_save; /* holds no more than store_save() can put on the device */
    struct store_origin origin;
    struct store_secret secret;
    uint64_t first_cas;
    /* Page-aligned memory that outlives the process, zeroed for a new store, and from which it can
     * be recovered whenever the process dies. NULL for memory of its own. */
    void *image;
    size_t image_bytes;
    /* Takes a part of `image` out of the resident set, and keeps its contents. May be NULL. */
    void (*page_out)(void *part, size_t bytes);
};

static inline uint32_t store_config_prefix_flushes(const struct store_config *config) {
    return config->max_prefix_flushes ? config->max_prefix_flushes : STORE_MAX_PREFIX_FLUSHES;
}

enum store_load_result {
    STORE_LOADED,
    STORE_LOAD_DAMAGED,
    STORE_LOAD_REFUSED, /* the cache may be sound, but these settings cannot open it */
    STORE_LOAD_INTERRUPTED,
};

#endif
