/* The modules below space/ that its jobs work on. Each job is set up from this, and keeps only the
 * parts that it uses. */
#ifndef FC_SPACE_PARTS_H
#define FC_SPACE_PARTS_H

#include "store/entries/fc_entries.h"
#include "store/flash/fc_slab_writer.h"
#include "store/policy/fc_policy.h"
#include "store/sizing/fc_store_layout.h"

struct space_parts {
    const struct layout *layout;
    struct policy *policy;
    struct entries *entries;
    const struct prefix_table *prefixes;
    struct slab_writer *slab_writer;
    struct slabs *slabs;
    struct regions *regions;
    struct slab_pool *slab_pool;
    struct memory_slabs *memory_slabs;
    struct oversized_items *oversized;
    struct hot *hot;
    struct itemx *index;
    struct image_header *header;
    struct undo_log *undo_log;
    struct device *device;
    struct context *context;
};

static inline struct slab_source space_slab_source(const struct space_parts *parts) {
    return (struct slab_source){.slabs = parts->slabs,
                                .slab_writer = parts->slab_writer,
                                .device = parts->device,
                                .context = parts->context};
}

#endif
