/* The modules whose state a save writes out, and a load or a recovery fills. */
#ifndef FC_SAVED_PARTS_H
#define FC_SAVED_PARTS_H

#include "device/fc_device.h"
#include "store/entries/fc_entries.h"
#include "store/sizing/fc_store_layout.h"

struct saved_parts {
    const struct layout *layout;
    struct image *image;
    struct image_header *header;
    struct undo_log *undo_log;
    struct entries *entries;
    struct prefix_table *prefixes;
    struct slabs *slabs;
    struct regions *regions;
    struct itemx *index;
    struct device *device;
    struct context *context;
};

#endif
