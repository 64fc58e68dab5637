/* Puts the store's modules together, and hands each call of the door to the one that it is for. */
#include "store/fc_store.h"

#include <inttypes.h>
#include <stdlib.h>

#include "store/fc_dump.h"
#include "store/fc_gauges.h"
#include "store/fc_pin.h"
#include "store/fc_set.h"
#include "store/saved/fc_crash_recovery.h"
#include "store/saved/fc_load.h"
#include "store/saved/fc_save.h"
#include "store/space/fc_drain.h"
#include "store/space/fc_index_eviction.h"
#include "store/space/fc_reclaim.h"
#include "util/fc_memory.h"

/* Blocks are kept for reuse up to this: mapping them afresh costs more than the I/O. */
#define KEPT_BLOCK_BYTES (8 * MB)

/* With a sixteenth of -m, about what clients' reads can come to at one time. */
#define ARENA_BASE_BYTES (16 * MB)

enum {
    LOOSE_SHARE_DIVISOR = 4,    /* of -m */
    SLOTS_PER_EARLY_SLOT = 256, /* the reclaimer works this part of the device ahead of need */
};

struct store {
    struct plan plan;
    struct context context;
    struct device *device;
    uint8_t *image;
    bool owns_image;
    struct pool pool;

    struct frames frames;
    struct loose loose;
    struct hot hot;
    struct regions regions;
    struct slabs slabs;
    struct policy policy;
    struct packer packer;
    struct fetches fetches;
    struct catalog catalog;
    struct sweep sweep;
    struct reserve reserve;
    struct drain drain;
    struct reclaim reclaim;
    struct thin thin;
    struct room room;
    struct lookup lookup;
    struct writer writer;
    struct dumps dumps;
    bool has_been_written; /* until then, nothing that was loaded is evicted to build the reserve */
};

uint64_t store_least_area_bytes(uint64_t slab_bytes, bool keeps_room_to_save) {
    return plan_least_area_bytes(slab_bytes, keeps_room_to_save);
}

size_t store_slab_info_bytes(void) {
    return sizeof(struct slab) + sizeof(struct slab_books);
}

size_t store_image_bytes(const struct store_config *config, struct error *error) {
    struct plan plan;
    return plan_make(&plan, config, true, error) ? plan.image_bytes : 0;
}

static bool build_memory(struct store *store, struct root *root, struct ledger *ledger) {
    const struct plan *plan = &store->plan;
    uint64_t memory_bytes = (uint64_t)plan->memory_slabs * plan->slab_bytes;
    store->pool.kept_bytes = KEPT_BLOCK_BYTES;
    store->pool.arena.bytes = min_u64(memory_bytes, ARENA_BASE_BYTES + memory_bytes / 16);
    store->loose.limit_bytes = memory_bytes / LOOSE_SHARE_DIVISOR;
    store->frames = (struct frames){&plan->classes, plan->slab_bytes, plan->frame_count,
                                    root,           ledger,           .pool = &store->pool};
    return frames_init(&store->frames) && hot_init(&store->hot, plan->hot_count, plan->slab_bytes);
}

static bool build_flash(struct store *store, const struct store_config *config, struct root *root,
                        struct ledger *ledger) {
    const struct plan *plan = &store->plan;
    if (!regions_init(&store->regions, plan->slot_count))
        return false;
    store->slabs = (struct slabs){
        .slab_bytes = plan->slab_bytes,
        .id_count = plan->id_count,
        .area_offset = config->area_offset,
        .extents = plan->extents,
        .classes = &plan->classes,
        .table = (struct slab *)(store->image + plan->table_at),
        .root = root,
        .ledger = ledger,
        .regions = &store->regions,
        .context = &store->context,
    };
    store->policy = (struct policy){
        .regions = &store->regions,
        .clock = store->context.clock,
        .slab_bytes = plan->slab_bytes,
        .stream_count = plan->stream_count,
        .is_fifo = config->eviction == STORE_EVICT_FIFO,
        .write_rate = config->max_write_rate,
    };
    store->packer = (struct packer){&store->slabs, &store->policy, store->device,
                                    store->image + plan->bays_at, .bay_count = plan->bay_count};
    store->fetches =
        (struct fetches){&store->slabs, &store->packer, store->device, .pool = &store->pool};
    policy_init(&store->policy);
    packer_init(&store->packer);
    fetches_init(&store->fetches);
    return slabs_init(&store->slabs);
}

static bool build(struct store *store, const struct store_config *config) {
    struct image_head *head = (struct image_head *)store->image;
    struct ledger *ledger = store->owns_image ? NULL : &head->ledger;
    struct catalog *catalog = &store->catalog;
    *catalog =
        (struct catalog){&store->plan,  &head->root,   ledger,         &store->frames,
                         &store->loose, &store->slabs, &store->policy, .context = &store->context};
    if (!build_memory(store, &head->root, ledger) ||
        !build_flash(store, config, &head->root, ledger) ||
        !catalog_init(catalog, store->image + store->plan.index_at))
        return false;
    store->reserve = (struct reserve){catalog, .is_for_save = config->keeps_room_to_save};
    store->lookup = (struct lookup){catalog, &store->fetches, &store->hot};
    store->writer = (struct writer){catalog, &store->lookup, &store->room, 0};
    drain_init(&store->drain, catalog, &store->packer, &store->reserve);
    room_init(&store->room, catalog, &store->reserve, &store->sweep);
    dumps_init(&store->dumps, catalog, &store->fetches);
    return reclaim_init(&store->reclaim, catalog, &store->packer, &store->reserve, &store->sweep) &&
           thin_init(&store->thin, catalog, &store->packer);
}

/* Once the root, the slabs and the index are what they will be. */
static void begin_serving(struct store *store) {
    store->writer.next_cas = store->catalog.root->cas_ceiling;
    sweep_init(&store->sweep, &store->catalog);
}

static struct store *assemble(const struct plan *plan, const struct store_config *config,
                              struct device *device, const struct clock *clock,
                              const struct log *log, struct error *error) {
    struct store *store = calloc(1, sizeof *store);
    if (store) {
        store->plan = *plan;
        store->context = (struct context){.clock = clock, .log = log};
        store->device = device;
        store->owns_image = !config->image;
        store->image = config->image ? config->image : memory_map_huge(plan->image_bytes);
        if (store->image && build(store, config))
            return store;
    }
    error_set(error,
              "cannot allocate %" PRIu64 " MB for slabs and %" PRIu64
              " MB for the index; lower -m, -i or -I",
              (uint64_t)plan->memory_slabs * plan->slab_bytes / MB, config->index_bytes / MB);
    store_destroy(store);
    return NULL;
}

struct store *store_create(const struct store_config *config, struct device *device,
                           const struct clock *clock, const struct log *log, struct error *error) {
    struct plan plan;
    if (!plan_make(&plan, config, config->image != NULL, error))
        return NULL;
    struct store *store = assemble(&plan, config, device, clock, log, error);
    if (!store)
        return NULL;
    memory_touch(store->image + plan.index_at, plan.annex_at - plan.index_at);
    if (config->image) {
        size_t bay_bytes = (size_t)plan.bay_count * plan.slab_bytes;
        memory_touch(store->image + plan.bays_at, bay_bytes);
        memory_make_huge(store->image + plan.bays_at, bay_bytes);
        memory_make_huge(store->image, plan.annex_at);
    }
    struct image_head *head = (struct image_head *)store->image;
    *head = (struct image_head){
        .version = IMAGE_VERSION,
        .root = {config->secret, 1, .cas_ceiling = max_u64(config->first_cas, 1),
                 .expiry_floor = clock->now},
        .settings = plan.settings,
        .chunks = classes_sizes(&plan.classes),
        .index_bytes = config->index_bytes,
        .area_offset = config->area_offset,
        .area_bytes = config->area_bytes,
        .location_bits = plan.locations.bits,
    };
    ledger_restate(&head->ledger, sizeof *head);
    begin_serving(store);
    return store;
}

void store_destroy(struct store *store) {
    if (!store)
        return;
    while (!device_is_idle(store->device))
        device_wait(store->device);
    while (store->loose.count)
        loose_drop_first(&store->loose);
    thin_free(&store->thin);
    reclaim_free(&store->reclaim);
    catalog_free(&store->catalog);
    slabs_free(&store->slabs);
    regions_free(&store->regions);
    hot_free(&store->hot);
    frames_free(&store->frames);
    pool_clear(&store->pool);
    if (store->owns_image)
        memory_unmap(store->image, store->plan.image_bytes);
    free(store);
}

static int sooner(int a_ms, int b_ms) {
    return a_ms < b_ms ? a_ms : b_ms;
}

static int make_room(struct store *store) {
    struct room *room = &store->room;
    store->has_been_written |= store->catalog.memory_items || room->lacks;
    uint64_t wanted_slots = 0;
    if (store->has_been_written)
        wanted_slots = reserve_slots(&store->reserve, room_awaited_bytes(room)) + 1;
    bool lacks_slots = room->lacks & LACKS_SLOTS;
    int idle_ms = reclaim_step(
        &store->reclaim,
        wanted_slots + (wanted_slots ? store->plan.slot_count / SLOTS_PER_EARLY_SLOT : 0),
        lacks_slots || store->drain.lacks_slot);
    /* With nothing on the device to evict, room to save can only come from emptying memory. */
    bool is_stuck = store->reclaim.is_exhausted;
    uint32_t wanted_free =
        is_stuck && lacks_slots ? store->frames.free_count + 1 : store->plan.headroom;
    idle_ms = sooner(idle_ms, drain_step(&store->drain, wanted_free,
                                         is_stuck ? DRAIN_OR_DROP : DRAIN_AS_NEEDED));
    room->has_nothing_to_evict = is_stuck && !store->catalog.memory_items;
    return sooner(idle_ms, thin_step(&store->thin, room->lacks & LACKS_ENTRY));
}

int store_maintain(struct store *store) {
    catalog_flush_if_due(&store->catalog);
    int idle_ms = sweep_maintain(&store->sweep);
    idle_ms = sooner(idle_ms, make_room(store));
    idle_ms = sooner(idle_ms, room_maintain(&store->room));
    dumps_maintain(&store->dumps);
    return sooner(idle_ms, fetches_maintain(&store->fetches));
}

void store_waiter_init(struct store_waiter *waiter, void (*wake)(struct store_waiter *waiter)) {
    *waiter = (struct store_waiter){.wake = wake};
    list_init(&waiter->link);
}

void store_waiter_cancel(struct store_waiter *waiter) {
    list_remove(&waiter->link);
    room_cancel(&waiter->ticket);
}

void store_request_init(struct store *store, struct store_request *request, struct span key,
                        struct store_waiter *waiter) {
    dumps_give_way(&store->dumps);
    *request =
        (struct store_request){key, itemx_hash(&store->catalog.index, key), .waiter = waiter};
}

void store_request_release(struct store_request *request) {
    fetch_release(request->fetch);
    if (request->has_ticket)
        room_cancel(&request->waiter->ticket);
    request->fetch = NULL;
    request->has_ticket = false;
}

bool store_prefetch(struct store *store, struct store_request *request, bool needs_item) {
    return lookup_prefetch(&store->lookup, request, needs_item);
}

enum store_result store_get(struct store *store, struct store_request *request,
                            struct store_view *found) {
    return lookup_get(&store->lookup, request, found);
}

void store_count_hit(struct store *store, const struct store_view *found) {
    lookup_count_hit(&store->lookup, found);
}

enum store_result store_touch(struct store *store, struct store_request *request, uint32_t expiry,
                              struct store_view *found) {
    return lookup_touch(&store->lookup, request, expiry, found);
}

enum store_result store_delete(struct store *store, struct store_request *request,
                               struct store_view *found) {
    return lookup_delete(&store->lookup, request, found);
}

enum store_result store_write(struct store *store, struct store_request *request,
                              const struct store_write *write, struct store_view *result) {
    return write_item(&store->writer, request, write, result);
}

enum store_result store_add_delta(struct store *store, struct store_request *request,
                                  const struct store_delta *delta, struct store_view *result,
                                  struct store_sum *sum) {
    return write_delta(&store->writer, request, delta, result, sum);
}

enum store_result store_amend(struct store *store, struct store_request *request,
                              struct store_view *view) {
    return write_amended(&store->writer, request, view);
}

void store_flush(struct store *store, uint32_t when) {
    catalog_flush(&store->catalog, when);
}

uint64_t store_max_item_bytes(const struct store *store) {
    return store->plan.max_item_bytes;
}

enum store_result store_lease_value(struct store *store, struct store_request *request,
                                    const struct store_view *found, struct store_lease *lease) {
    return lease_value(&store->frames, request->waiter, found, lease) ? STORE_OK : STORE_PENDING;
}

enum store_result store_lease_room(struct store *store, struct store_waiter *waiter,
                                   size_t key_length, size_t value_length,
                                   struct store_lease *lease) {
    catalog_flush_if_due(&store->catalog);
    return lease_room(&store->room, waiter, key_length, value_length, lease) ? STORE_OK
                                                                             : STORE_PENDING;
}

void store_lease_release(struct store_lease *lease) {
    lease_release(lease);
}

size_t store_largest_reservation(const struct store *store) {
    /* What was loaded may be larger than what can be stored. */
    uint64_t item_bytes = max_u64(max_u64(store->plan.max_item_bytes, store->plan.slab_bytes),
                                  store->slabs.largest_crossing_bytes);
    return max_u64(fetch_largest_cost(&store->fetches, item_bytes),
                   lease_largest_cost(item_bytes + ITEM_MAX_HEAD_BYTES));
}

struct store_dump *store_dump_open(struct store *store, struct store_waiter *waiter,
                                   unsigned class_id) {
    return store->dumps.count < STORE_MAX_DUMPS ? dump_open(&store->dumps, waiter, class_id) : NULL;
}

enum store_result store_dump_next(struct store_dump *dump, struct store_view *found) {
    return dump_next(dump, found);
}

void store_dump_close(struct store_dump *dump) {
    dump_close(dump);
}

const struct classes *store_classes(const struct store *store) {
    return &store->plan.classes;
}

void store_read_metrics(const struct store *store, struct store_metrics *metrics) {
    figures_of_store(&store->catalog, &store->packer, &store->hot, store->reserve.is_for_save,
                     metrics);
}

void store_read_class_metrics(const struct store *store, unsigned class_id,
                              struct store_class_metrics *metrics) {
    figures_of_class(&store->catalog, class_id, metrics);
}

uint64_t store_stored_bytes(const struct store *store) {
    return store->context.metrics.stored_bytes;
}

const struct device_metrics *store_device_metrics(const struct store *store) {
    return &store->device->metrics;
}

void store_reset_metrics(struct store *store) {
    figures_reset(&store->catalog);
    device_reset_metrics(store->device);
}

bool store_save(struct store *store, uint8_t summary[LABEL_PAYLOAD_BYTES], struct error *error) {
    assert(store->reserve.is_for_save);
    uint64_t lost_before = store->context.metrics.lost_items;
    catalog_flush_if_due(&store->catalog);
    reclaim_stop(&store->reclaim);
    while (!drain_is_complete(&store->drain)) {
        if (!slabs_ids_left(&store->slabs))
            sweep_hurry(&store->sweep);
        if (drain_step(&store->drain, UINT32_MAX, DRAIN_FOR_SAVE))
            device_wait(store->device);
    }
    packer_finish(&store->packer);
    while (!device_is_idle(store->device))
        device_wait(store->device);
    if (store->context.metrics.lost_items != lost_before)
        return error_set(error, "a slab could not be written");
    return save_index(&store->catalog, store->device, store->writer.next_cas, summary, error);
}

enum store_load_result store_load(struct store *store, uint32_t version,
                                  const uint8_t summary[LABEL_PAYLOAD_BYTES],
                                  bool (*is_interrupted)(void), struct error *error) {
    assert(store->reserve.is_for_save && store->slabs.spare.never_used == 0);
    enum store_load_result result =
        load_cache(&store->catalog, store->device, version, summary, is_interrupted, error);
    begin_serving(store);
    return result;
}

enum store_load_result store_recover(const struct store_config *config, struct device *device,
                                     const struct clock *clock, const struct log *log,
                                     struct store **store, bool *is_reshaped, struct error *error) {
    struct plan plan;
    *store = NULL;
    enum store_load_result result = recover_plan(&plan, config, is_reshaped, error);
    if (result != STORE_LOADED)
        return result;
    *store = assemble(&plan, config, device, clock, log, error);
    if (!*store)
        return STORE_LOAD_REFUSED;
    if (!recover_image(&(*store)->catalog, &(*store)->packer, error))
        return STORE_LOAD_DAMAGED;
    begin_serving(*store);
    return STORE_LOADED;
}
