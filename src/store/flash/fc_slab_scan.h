/* Reads a part of a slab into a window, and finds the items in it. */
#ifndef FC_SLAB_SCAN_H
#define FC_SLAB_SCAN_H

#include "store/flash/fc_slab_writer.h"

enum scan_result {
    SCAN_READY,
    SCAN_WAITING, /* for the device */
    SCAN_PAUSED,  /* it has done a turn's work */
    SCAN_OVER,    /* at the end, or the slab is dead or cannot be read */
};

struct scanned {
    struct device_location on_device;
    const uint8_t *bytes;
    struct item item;
};

struct scan {
    const struct slabs *slabs;
    const struct slab_writer *slab_writer;
    struct device *device;
    struct context *context;

    uint8_t *window; /* a slab's bytes lie here at their own offsets */
    uint32_t slab_id;
    uint64_t sequence;
    uint32_t at, end;
    uint64_t wasted_bytes; /* hashed for nothing, in looking for an item after damage */
    struct device_io read;
    bool is_reading, has_failed;
};

/* `window` is a slab's worth of memory, which outlives the scan. */
void scan_init(struct scan *scan, const struct slab_source *source, uint8_t *window);

/* What to map, in huge pages, for the windows of so many scans. */
size_t scan_windows_bytes(size_t slab_bytes, unsigned count);

/* Starts to read those bytes of a slab into the window. The last read must be over. */
void scan_load(struct scan *scan, uint32_t slab_id, uint32_t from, uint32_t to);

/* As scan_load(), for all of the items that lie wholly within the slab. */
void scan_begin(struct scan *scan, uint32_t slab_id);

/* As scan_load(), for a slot whose slab may be dead. `slab` is NULL if it has left the slab table.
 * The bytes are in the window once the scan neither is_reading nor has_failed. */
void scan_load_slot(struct scan *scan, uint32_t slot, const struct slab *slab, uint32_t from,
                    uint32_t to);

/* READY once the bytes are in the window. */
enum scan_result scan_state(const struct scan *scan);

/* Finds the next intact item, live or not, and gives the same one again until scan_pass(). What it
 * looks at is taken off *work_left. */
enum scan_result scan_next(struct scan *scan, uint64_t *work_left, struct scanned *found);
void scan_pass(struct scan *scan, const struct scanned *found);

/* For moving the item. Format 1 stored no digest, so such an item is hashed here. */
uint64_t scan_digest(const struct scan *scan, const struct scanned *found);

#endif
