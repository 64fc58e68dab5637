/* What a store is made of. Only the two files behind fc_store.h include this. */
#ifndef FC_STORE_MODULES_H
#define FC_STORE_MODULES_H

#include "store/fc_gauges.h"
#include "store/fc_prefix_flusher.h"
#include "store/fc_set.h"
#include "store/fc_usage_sampler.h"
#include "store/fc_value_sender.h"
#include "store/saved/fc_saved_parts.h"
#include "store/space/fc_space_manager.h"

struct store {
    struct layout layout;
    struct context context;
    struct device *device;
    uint8_t *image;
    bool owns_image;
    struct image_header *header;
    struct undo_log *undo_log; /* NULL if the image does not outlive the process */
    struct cas_counter cas_counter;
    struct pool pool;

    /* The layers, from the bottom up. */
    struct itemx index;
    struct slab_pool slab_pool;
    struct memory_slabs memory_slabs;
    struct oversized_items oversized;
    struct hot hot;
    struct regions regions;
    struct slabs slabs;
    struct slab_writer slab_writer;
    struct read_waits waits;
    struct fetches fetches;
    struct prefix_table prefixes;
    struct entries entries;
    struct policy *policy;
    struct space_manager space;
    struct saved_parts saved;
    struct gauges gauges;
    struct lookup lookup;
    struct writer writer;
    struct key_walks walks;
    struct prefix_flusher prefix_flusher;
    struct value_sender sender;
    struct usage_sampler usage_sampler;
};

#endif
