#include "store/entries/fc_recount.h"

#include <inttypes.h>
#include <stdlib.h>

struct slab_count {
    uint64_t items, warm_items, read_items, spanning_items;
    struct load inner;
};

struct region_count {
    struct load inside, outside;
};

struct recount {
    const struct entries *entries;
    const struct entries_parts *parts;
    struct error *error;

    struct slab_count *slabs;     /* by slab id */
    struct region_count *regions; /* by the region's number */
    uint64_t *chunks;             /* that hold items, by memory slab */
    uint64_t memory_items, memory_bytes, item_bytes, packed_bytes, device_items;
    struct load device;
    uint64_t class_memory_items[CLASS_MAX_COUNT], class_device_items[CLASS_MAX_COUNT];
};

static void add_load(struct load *load, const struct index_entry *entry, uint64_t bytes) {
    load->live += bytes;
    load->asked += heat_is_asked(&entry->stored) ? bytes : 0;
}

static struct region_count *count_part(struct recount *recount, const struct index_entry *entry,
                                       uint32_t slab_id, uint64_t bytes) {
    const struct entries_parts *parts = recount->parts;
    struct region_count *region =
        &recount->regions[region_of_slab(parts->slabs, slab_id) - parts->regions->all];
    add_load(&region->inside, entry, bytes);
    return region;
}

static void count_spanning(struct recount *recount, const struct index_entry *entry,
                           struct extent extent) {
    uint32_t slab_id = entry->location.on_device.slab_id;
    const struct slabs *slabs = recount->parts->slabs;
    uint64_t first_part = slabs->slab_bytes - extent.offset, part = first_part;
    struct region_count *first = count_part(recount, entry, slab_id, part), *last = first;
    recount->slabs[slab_id].spanning_items++;
    for (uint64_t left = extent.bytes - part; left; left -= part) {
        slab_id = slabs->table[slab_id].next;
        part = min_u64(left, slabs->slab_bytes);
        last = count_part(recount, entry, slab_id, part);
    }
    if (first != last) {
        add_load(&first->outside, entry, extent.bytes - first_part);
        add_load(&last->outside, entry, extent.bytes - part);
    }
}

static void count_on_device(struct recount *recount, const struct index_entry *entry) {
    const struct slabs *slabs = recount->parts->slabs;
    struct device_location on_device = entry->location.on_device;
    recount->class_device_items[entries_class(recount->entries, entry->location)]++;
    if (!slab_holds(slabs, on_device))
        return;
    struct extent extent = slab_extent(slabs, on_device);
    struct slab_count *slab = &recount->slabs[on_device.slab_id];
    recount->device_items++;
    add_load(&recount->device, entry, extent.bytes);
    slab->items++;
    slab->warm_items += heat_is_warm(&entry->stored);
    slab->read_items += entry->stored.was_read;
    if (slab_extent_spans(slabs, extent)) {
        count_spanning(recount, entry, extent);
        return;
    }
    add_load(&slab->inner, entry, extent.bytes);
    count_part(recount, entry, on_device.slab_id, extent.bytes);
}

static void count_in_memory(struct recount *recount, struct location location) {
    size_t room = 0;
    const uint8_t *bytes = entries_memory(recount->entries, location, &room);
    recount->memory_items++;
    recount->memory_bytes += room;
    recount->item_bytes += item_size_at(bytes);
    recount->packed_bytes += entries_packed_bytes(recount->entries, item_size_at(bytes));
    recount->class_memory_items[entries_class(recount->entries, location)]++;
    if (location.kind == LOCATION_CHUNK)
        recount->chunks[location.chunk.memory_slab]++;
}

/* An item that has expired is counted until its entry is swept. One that was flushed is not. */
static void count_cell(struct recount *recount, struct itemx_cell cell) {
    struct index_entry entry;
    entries_peek(recount->entries, cell, &entry);
    if (entries_sequence_of(recount->entries, entry.location) <
        recount->parts->header->flushed_below)
        return;
    if (entry.location.kind == LOCATION_DEVICE)
        count_on_device(recount, &entry);
    else
        count_in_memory(recount, entry.location);
}

static bool agree(struct recount *recount, const char *counter, uint64_t kept, uint64_t counted) {
    return kept == counted ||
           error_set(recount->error, "%s is %" PRIu64 ", but a recount gives %" PRIu64, counter,
                     kept, counted);
}

#define AGREE(counter, counted) agree(recount, #counter, counter, counted)

static bool check_slabs(struct recount *recount) {
    const struct slabs *slabs = recount->parts->slabs;
    uint64_t alive_count = 0, spanning_count = 0, kept_spanning_count = 0;
    for (uint32_t id = 0; id < slabs->spare.never_used; id++) {
        const struct slab_usage *usage = &slabs->usage[id];
        const struct slab_count *counted = &recount->slabs[id];
        if (!slab_is_alive(slabs, &slabs->table[id]))
            continue;
        alive_count++;
        spanning_count += counted->spanning_items;
        if (!AGREE(usage->item_count, counted->items) ||
            !AGREE(usage->warm_count, counted->warm_items) ||
            !AGREE(usage->read_count, counted->read_items) ||
            !AGREE(usage->live_bytes, counted->inner.live) ||
            !AGREE(usage->asked_bytes, counted->inner.asked) ||
            !AGREE(usage->spanning.live, counted->spanning_items) ||
            !AGREE(slab_in_slot(slabs, slabs->table[id].slot), id))
            return false;
    }
    for (size_t bits = 0; bits < COUNT_OF(slabs->spanning_counts); bits++)
        kept_spanning_count += slabs->spanning_counts[bits];
    return AGREE(slabs->alive_count, alive_count) && AGREE(kept_spanning_count, spanning_count) &&
           AGREE(slabs->item_count, recount->device_items) &&
           AGREE(slabs->live_bytes, recount->device.live) &&
           AGREE(slabs->asked_bytes, recount->device.asked);
}

static bool check_regions(struct recount *recount) {
    const struct regions *regions = recount->parts->regions;
    for (uint32_t number = 0; number < regions->count; number++) {
        const struct region *region = &regions->all[number];
        const struct region_count *counted = &recount->regions[number];
        if (!AGREE(region->inside.live, counted->inside.live) ||
            !AGREE(region->inside.asked, counted->inside.asked) ||
            !AGREE(region->outside.live, counted->outside.live) ||
            !AGREE(region->outside.asked, counted->outside.asked))
            return false;
    }
    return true;
}

/* A chunk that is out holds an item, or is kept for a writer, or belongs to a pin. */
static bool check_memory_slabs(struct recount *recount) {
    const struct memory_slabs *memory_slabs = recount->parts->memory_slabs;
    LIST_FOR_EACH (link, &memory_slabs->open) {
        const struct memory_slab *memory_slab = CONTAINER_OF(link, struct memory_slab, link);
        uint64_t out = recount->chunks[memory_slabs_number(memory_slabs, memory_slab)] +
                       memory_slab->kept_count;
        LIST_FOR_EACH (pin_link, &memory_slab->pins)
            out += CONTAINER_OF(pin_link, struct store_pin, link)->owns_chunk;
        if (memory_slab_is_alive(memory_slabs, memory_slab) &&
            !AGREE(memory_slab->taken_count, out))
            return false;
    }
    return true;
}

static bool check_totals(struct recount *recount) {
    const struct entries *entries = recount->entries;
    for (unsigned class_id = 0; class_id < CLASS_MAX_COUNT; class_id++) {
        const struct class_usage *class = &entries->classes[class_id];
        if (!AGREE(class->memory_items, recount->class_memory_items[class_id]) ||
            !AGREE(class->device_items, recount->class_device_items[class_id]))
            return false;
    }
    return AGREE(entries->memory_items, recount->memory_items) &&
           AGREE(entries->memory_bytes, recount->memory_bytes) &&
           AGREE(entries->memory_item_bytes, recount->item_bytes) &&
           AGREE(entries->memory_packed_bytes, recount->packed_bytes);
}

static bool count_and_check(struct recount *recount) {
    const struct itemx *index = recount->parts->index;
    for (uint32_t bucket = 0; bucket < index->bucket_count; bucket++) {
        for (unsigned way = 0; way < ITEMX_WAYS; way++) {
            struct itemx_cell cell = itemx_cell_at(index, bucket, way);
            if (!itemx_is_empty(cell))
                count_cell(recount, cell);
        }
    }
    return check_slabs(recount) && check_regions(recount) && check_memory_slabs(recount) &&
           check_totals(recount);
}

bool recount_matches(const struct entries *entries, const struct entries_parts *parts,
                     struct error *error) {
    struct recount recount = {
        .entries = entries,
        .parts = parts,
        .error = error,
        .slabs = calloc(parts->slabs->id_count, sizeof *recount.slabs),
        .regions = calloc(parts->regions->count, sizeof *recount.regions),
        .chunks = calloc(parts->memory_slabs->count, sizeof *recount.chunks),
    };
    bool matches = recount.slabs && recount.regions && recount.chunks
                       ? count_and_check(&recount)
                       : error_set(error, "there is no memory for a recount");
    free(recount.slabs);
    free(recount.regions);
    free(recount.chunks);
    return matches;
}
