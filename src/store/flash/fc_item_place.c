#include "store/flash/fc_item_place.h"

void item_place_record(struct item_place *place, const struct slabs *slabs, struct regions *regions,
                       struct device_location on_device, uint64_t item_bytes) {
    item_place_forget(place, regions);
    uint32_t offset = slab_extent(slabs, on_device).offset;
    *place = (struct item_place){
        .slabs = place->slabs,
        .slab_count = (uint32_t)divide_up(offset + item_bytes, slabs->slab_bytes),
        .position = on_device.position,
        .offset = offset,
        .item_bytes = (uint32_t)item_bytes,
    };
    regions->reader_bytes += item_bytes;
    regions->largest_reader_bytes = max_u64(regions->largest_reader_bytes, item_bytes);

    const struct region *previous = NULL;
    for (uint32_t i = 0, id = on_device.slab_id; i < place->slab_count; i++) {
        const struct slab *slab = &slabs->table[id];
        struct region *region = region_of(regions, slab->slot);
        struct placed_slab *placed = &place->slabs[i];
        *placed = (struct placed_slab){
            .place = place, .sequence = slab->sequence, .id = id, .slot = slab->slot};
        list_init(&placed->link);
        list_append(&region->readers, &placed->link);
        region->reader_bytes += region == previous ? 0 : item_bytes;
        previous = region;
        id = slab->next;
    }
}

void item_place_forget(struct item_place *place, struct regions *regions) {
    if (!place->slab_count)
        return;
    const struct region *previous = NULL;
    for (struct placed_slab *placed = place->slabs; placed < place->slabs + place->slab_count;
         placed++) {
        struct region *region = region_of(regions, placed->slot);
        if (region != previous && list_is_linked(&placed->link))
            region->reader_bytes -= place->item_bytes;
        previous = region;
        list_remove(&placed->link);
        regions_review(regions, region);
    }
    place->slab_count = 0;
    regions->reader_bytes -= place->item_bytes;
    if (!regions->reader_bytes)
        regions->largest_reader_bytes = 0;
}
