/* The calls of fc_store.h that put a store's modules together, save and load them, and take them
 * apart. */
#include <inttypes.h>
#include <stdlib.h>

#include "store/entries/fc_recount.h"
#include "store/fc_store.h"
#include "store/fc_store_modules.h"
#include "store/policy/fc_policy_choice.h"
#include "store/saved/fc_crash_recovery.h"
#include "store/saved/fc_load.h"
#include "store/saved/fc_rebuild_slabs.h"
#include "store/saved/fc_save.h"
#include "store/space/fc_index_advice.h"
#include "util/fc_memory.h"

uint64_t store_least_area_bytes(uint64_t slab_bytes, bool keeps_room_to_save) {
    return layout_least_area_bytes(slab_bytes, keeps_room_to_save);
}

size_t store_slab_info_bytes(void) {
    return sizeof(struct slab) + sizeof(struct slab_usage);
}

uint64_t store_least_memory_bytes(const struct store_config *config) {
    struct classes classes;
    struct error ignored; /* store_create() gives it */
    return classes_init(&classes, &config->classes, &ignored)
               ? memory_budget_least_bytes(config, &classes)
               : 0;
}

void store_warn_of_small_index(const struct store *store) {
    index_advise_at_start(&store->space.index_advice);
}

size_t store_image_bytes(const struct store_config *config, struct error *error) {
    struct layout layout;
    return layout_make(&layout, config, true, error) ? layout.image_bytes : 0;
}

static struct image *image_of(const struct store *store) {
    return (struct image *)store->image;
}

static bool build_memory(struct store *store) {
    const struct layout *layout = &store->layout;
    const struct memory_budget *memory = &layout->memory;
    store->pool =
        (struct pool){.kept_bytes = memory->kept_block_bytes, .arena.bytes = memory->arena_bytes};
    oversized_init(&store->oversized, store->header, store->undo_log, memory->oversized_bytes);
    if (!slab_pool_init(&store->slab_pool, layout_pool_slabs(layout, 0), layout->slab_bytes))
        return false;
    uint32_t pool_slabs =
        layout_pool_slabs(layout, itemx_shape_buckets(&image_of(store)->index_shape));
    slab_pool_set_limit(&store->slab_pool, pool_slabs * UNITS_PER_SLAB);
    return memory_slabs_init(&store->memory_slabs, &layout->classes, &store->slab_pool,
                             store->header, store->undo_log, &store->pool) &&
           hot_init(&store->hot, &store->slab_pool);
}

static bool build_flash(struct store *store, const struct store_config *config) {
    const struct layout *layout = &store->layout;
    struct slabs_config slabs = {
        .id_count = layout->id_count,
        .area_offset = config->area_offset,
        .extents = layout->extents,
        .slab_bytes = layout->slab_bytes,
        .table = (struct slab *)(store->image + layout->table_at),
        .header = store->header,
        .undo_log = store->undo_log,
    };
    if (!regions_init(&store->regions, layout->slot_count, layout->region_slots) ||
        !slabs_init(&store->slabs, &slabs, &store->regions, &store->context))
        return false;
    slab_writer_init(&store->slab_writer, &store->slabs, &store->regions, store->device,
                     &store->context, store->image + layout->buffers_at,
                     layout->memory.buffer_count);
    read_waits_init(&store->waits, store->device, &store->context, config->request_timeout_ms);
    struct slab_source source = {
        .slabs = &store->slabs,
        .slab_writer = &store->slab_writer,
        .device = store->device,
        .context = &store->context,
    };
    fetches_init(&store->fetches, &source, &store->pool, &store->waits,
                 layout->memory.abandoned_bytes);
    return true;
}

static struct entries_parts entries_parts_of(struct store *store) {
    return (struct entries_parts){
        .index = &store->index,
        .header = store->header,
        .undo_log = store->undo_log,
        .slab_pool = &store->slab_pool,
        .memory_slabs = &store->memory_slabs,
        .oversized = &store->oversized,
        .slabs = &store->slabs,
        .regions = &store->regions,

        .prefixes = &store->prefixes,
        .context = &store->context,
    };
}

static void build_index(struct store *store) {
    const struct layout *layout = &store->layout;
    struct itemx_config index = {
        .max_buckets = layout->memory.max_buckets,
        .shape = &image_of(store)->index_shape,
        .address_bits = layout->address_map.bits,
        .salt = store->header->secret.salt,
        .expiry_floor = &store->header->expiry_floor,
        .undo_log = store->undo_log,
        .reclaim = entries_reclaim_cell,
        .evict = entries_evict_cell,
        .owner = &store->entries,
    };
    itemx_init(&store->index, &index, store->image + layout->index_at);
    struct entries_parts parts = entries_parts_of(store);
    struct entries_config entries = {
        .classes = &layout->classes,
        .address_map = layout->address_map,
        .counts_packed_bytes = layout->keeps_room_to_save,
    };
    entries_init(&store->entries, &parts, &entries);
}

static bool build_space(struct store *store, const struct store_config *config) {
    struct policy_config policy = {
        .slabs = &store->slabs,
        .regions = &store->regions,
        .context = &store->context,
        .stream_count = store->layout.stream_count,
        .most_spare_index_bytes = (size_t)store->layout.memory.max_buckets * ITEMX_OVERFLOW_BYTES,
        .write_rate = config->max_write_rate,
    };
    store->policy = policy_type_of(config->eviction)->create(&policy);
    if (!store->policy)
        return false;
    struct space_parts parts = {
        .layout = &store->layout,
        .policy = store->policy,
        .entries = &store->entries,
        .prefixes = &store->prefixes,
        .slab_writer = &store->slab_writer,
        .slabs = &store->slabs,
        .regions = &store->regions,
        .slab_pool = &store->slab_pool,
        .memory_slabs = &store->memory_slabs,
        .oversized = &store->oversized,
        .hot = &store->hot,
        .index = &store->index,
        .header = store->header,
        .undo_log = store->undo_log,
        .device = store->device,
        .context = &store->context,
    };
    return space_manager_init(&store->space, &parts, config->request_timeout_ms);
}

static void build_operations(struct store *store) {
    store->lookup = (struct lookup){
        .policy = store->policy,
        .entries = &store->entries,
        .index = &store->index,
        .slabs = &store->slabs,
        .slab_writer = &store->slab_writer,
        .fetches = &store->fetches,
        .waits = &store->waits,
        .hot = &store->hot,
        .context = &store->context,
    };
    store->writer = (struct writer){
        .layout = &store->layout,
        .lookup = &store->lookup,
        .queue = &store->space.write_queue,
        .policy = store->policy,
        .entries = &store->entries,
        .fetches = &store->fetches,
        .memory_slabs = &store->memory_slabs,
        .oversized = &store->oversized,
        .pool = &store->pool,
        .cas_counter = &store->cas_counter,
        .context = &store->context,
    };
    store->walks = (struct key_walks){
        .entries = &store->entries,
        .index = &store->index,
        .slabs = &store->slabs,
        .regions = &store->regions,
        .fetches = &store->fetches,
        .waits = &store->waits,
        .context = &store->context,
        .piece_bytes = store->layout.memory.walk_piece_bytes,
    };
    struct value_sender_parts sender = {
        .queue = &store->space.write_queue,
        .fetches = &store->fetches,
        .waits = &store->waits,
        .pool = &store->pool,
        .entries = &store->entries,
        .slabs = &store->slabs,
        .regions = &store->regions,
        .memory_slabs = &store->memory_slabs,
        .oversized = &store->oversized,
        .context = &store->context,
    };
    value_sender_init(&store->sender, &sender);
}

static void build_usage_sampler(struct store *store) {
    struct usage_sampler_parts parts = {
        .entries = &store->entries,
        .index = &store->index,
        .slabs = &store->slabs,
        .fetches = &store->fetches,
        .waits = &store->waits,
        .classes = &store->layout.classes,
        .clock = store->context.clock,
        .max_item_bytes = store->layout.max_item_bytes,
    };
    usage_sampler_init(&store->usage_sampler, &parts);
}

static bool build_prefix_flushes(struct store *store) {
    struct prefix_flusher_parts parts = {
        .table = &store->prefixes,
        .walks = &store->walks,
        .entries = &store->entries,
        .slab_writer = &store->slab_writer,
        .header = store->header,
        .waits = &store->waits,
        .context = &store->context,
    };
    prefix_flusher_init(&store->prefix_flusher, &parts);
    /* The ring is to take no memory until flushes come. */
    memory_keep_small(store->image, store->layout.table_at);
    return prefix_table_init(&store->prefixes,
                             (struct flush_ring *)(store->image + store->layout.flushes_at),
                             store->layout.max_prefix_flushes, store->header, store->undo_log);
}

static bool build(struct store *store, const struct store_config *config) {
    store->header = &image_of(store)->header;
    store->undo_log = store->owns_image ? NULL : &image_of(store)->undo_log;
    build_index(store);
    if (!build_memory(store) || !build_flash(store, config) || !build_space(store, config) ||
        !build_prefix_flushes(store))
        return false;
    build_operations(store);
    build_usage_sampler(store);
    store->gauges = (struct gauges){
        .layout = &store->layout,
        .index_resizer = &store->space.index_resizer,
        .index_advice = &store->space.index_advice,
        .policy = store->policy,
        .entries = &store->entries,
        .slab_writer = &store->slab_writer,
        .slabs = &store->slabs,
        .regions = &store->regions,
        .slab_pool = &store->slab_pool,
        .memory_slabs = &store->memory_slabs,
        .hot = &store->hot,
        .index = &store->index,
        .pool = &store->pool,
        .context = &store->context,
    };
    store->saved = (struct saved_parts){
        .layout = &store->layout,
        .image = image_of(store),
        .header = store->header,
        .undo_log = store->undo_log,
        .entries = &store->entries,
        .prefixes = &store->prefixes,
        .slabs = &store->slabs,
        .regions = &store->regions,
        .index = &store->index,
        .device = store->device,
        .context = &store->context,
    };
    return true;
}

/* Once the image header, the slabs and the index are what they will be. */
static void begin_serving(struct store *store) {
    store->cas_counter = (struct cas_counter){
        .header = store->header, .undo_log = store->undo_log, .next = store->header->cas_ceiling};
    space_manager_start(&store->space);
}

static void write_new_image(struct image *image, const struct layout *layout,
                            const struct store_config *config, uint32_t now) {
    *image = (struct image){
        .version = IMAGE_VERSION,
        .header = {.secret = config->secret,
                   .next_sequence = 1,
                   .cas_ceiling = max_u64(config->first_cas, 1),
                   .expiry_floor = now},
        .index_shape = layout->index_shape,
        .slab_bytes = layout->slab_bytes,
        .area_offset = config->area_offset,
        .area_bytes = config->area_bytes,
        .max_buckets = layout->memory.max_buckets,
        .position_slots = layout->position_slots,
        .address_bits = layout->address_map.bits,
    };
    undo_log_restate(&image->undo_log, layout->overflow_at, sizeof *image);
}

static struct store *assemble(const struct layout *layout, const struct store_config *config,
                              bool is_new, struct device *device, const struct clock *clock,
                              struct log *log, struct error *error) {
    struct store *store = calloc(1, sizeof *store);
    if (store) {
        store->layout = *layout;
        store->context = (struct context){.clock = clock, .log = log};
        store->device = device;
        store->owns_image = !config->image;
        store->image = config->image ? config->image : memory_map_huge(layout->image_bytes);
        if (store->image && is_new)
            write_new_image(image_of(store), layout, config, clock->now);
        if (store->image && build(store, config)) {
            /* The first few far expiry times would fault in all of this table. */
            memory_keep_small(store->image + layout->overflow_at,
                              layout->buffers_at - layout->overflow_at);
            return store;
        }
    }
    error_set(error,
              "cannot allocate %" PRIu64 " MB for slabs and %" PRIu64
              " MB for the index; lower --total-memory, -m, -i or -I",
              (uint64_t)(layout_pool_slabs(layout, 0) + layout->memory.buffer_count) *
                  layout->slab_bytes / MB,
              (uint64_t)layout->memory.max_buckets * ITEMX_BUCKET_BYTES / MB);
    store_destroy(store);
    return NULL;
}

struct store *store_create(const struct store_config *config, struct device *device,
                           const struct clock *clock, struct log *log, struct error *error) {
    struct layout layout;
    if (!layout_make(&layout, config, config->image != NULL, error))
        return NULL;
    struct store *store = assemble(&layout, config, true, device, clock, log, error);
    if (!store)
        return NULL;
    itemx_make_resident(&store->index, (struct itemx_range){0, store->index.bucket_count});
    if (config->image) {
        size_t buffer_bytes = (size_t)layout.memory.buffer_count * layout.slab_bytes;
        memory_touch(store->image + layout.buffers_at, buffer_bytes);
        memory_make_huge(store->image + layout.buffers_at, buffer_bytes);
        memory_make_huge(store->image + layout.table_at,
                         layout.index_at - layout.table_at +
                             (size_t)store->index.bucket_count * ITEMX_BUCKET_BYTES);
    }
    begin_serving(store);
    return store;
}

void store_destroy(struct store *store) {
    if (!store)
        return;
    usage_sampler_stop(&store->usage_sampler);
    prefix_flusher_stop(&store->prefix_flusher);
    while (!device_is_idle(store->device))
        device_wait(store->device);
    while (store->oversized.count)
        oversized_drop(&store->oversized, store->oversized.first);
    space_manager_free(&store->space);
    if (store->policy)
        store->policy->type->destroy(store->policy);
    prefix_table_free(&store->prefixes);
    slabs_free(&store->slabs);
    regions_free(&store->regions);
    hot_free(&store->hot);
    memory_slabs_free(&store->memory_slabs);
    slab_pool_free(&store->slab_pool);
    pool_clear(&store->pool);
    if (store->owns_image)
        memory_unmap(store->image, store->layout.image_bytes);
    free(store);
}

bool store_recount(struct store *store, struct error *error) {
    struct entries_parts parts = entries_parts_of(store);
    return recount_matches(&store->entries, &parts, error);
}

bool store_save(struct store *store, uint8_t summary[LABEL_PAYLOAD_BYTES], struct error *error) {
    assert(store->layout.keeps_room_to_save);
    uint64_t lost_before = store->context.metrics.lost_items;
    entries_flush_if_due(&store->entries);
    space_manager_drain_all(&store->space);
    if (store->context.metrics.lost_items != lost_before)
        return error_set(error, "a slab could not be written");
    return save_index(&store->saved, store->cas_counter.next, summary, error);
}

uint32_t store_saved_version(const uint8_t summary[LABEL_PAYLOAD_BYTES]) {
    return save_format_version(summary);
}

void store_prepare_load(struct store_config *config, const uint8_t summary[LABEL_PAYLOAD_BYTES],
                        uint64_t saved_area_bytes) {
    load_origin(config, summary, saved_area_bytes);
}

static enum store_load_result serve_restored(struct store *store, struct error *error) {
    uint64_t item_bytes = rebuild_largest_item(&store->saved);
    if (!layout_allow_for_item(&store->layout, item_bytes, store->index.bucket_count)) {
        error_set(error,
                  "holds an item of %" PRIu64 " KB, which --total-memory has no room to serve",
                  divide_up(item_bytes, KB));
        return STORE_LOAD_REFUSED;
    }
    begin_serving(store);
    return STORE_LOADED;
}

enum store_load_result store_load(struct store *store, uint32_t version,
                                  const uint8_t summary[LABEL_PAYLOAD_BYTES],
                                  bool (*is_interrupted)(void), struct error *error) {
    assert(store->layout.keeps_room_to_save && store->slabs.spare.never_used == 0);
    enum store_load_result result =
        load_cache(&store->saved, version, summary, is_interrupted, error);
    return result == STORE_LOADED ? serve_restored(store, error) : result;
}

enum store_load_result store_recover(const struct store_config *config, struct device *device,
                                     const struct clock *clock, struct log *log,
                                     struct store **store, bool *is_reshaped, struct error *error) {
    struct layout layout;
    *store = NULL;
    enum store_load_result result = recover_layout(&layout, config, is_reshaped, error);
    if (result != STORE_LOADED)
        return result;
    *store = assemble(&layout, config, false, device, clock, log, error);
    if (!*store)
        return STORE_LOAD_REFUSED;
    if (!recover_image(&(*store)->saved, &(*store)->slab_writer, error))
        return STORE_LOAD_DAMAGED;
    return serve_restored(*store, error);
}
