/* Hands each call on a running store to its module. */
#include "store/fc_store.h"

#include "store/fc_dump.h"
#include "store/fc_pin.h"
#include "store/fc_spool.h"
#include "store/fc_store_modules.h"

int store_maintain(struct store *store) {
    entries_flush_if_due(&store->entries);
    int idle_ms = space_manager_step(&store->space);
    idle_ms = sooner_ms(idle_ms, prefix_flusher_step(&store->prefix_flusher));
    idle_ms = sooner_ms(idle_ms, usage_sampler_step(&store->usage_sampler));
    idle_ms = sooner_ms(idle_ms, fetches_maintain(&store->fetches));
    return sooner_ms(idle_ms, read_waits_maintain(&store->waits));
}

void store_waiter_cancel(struct store_waiter *waiter) {
    list_remove(&waiter->link);
    list_remove(&waiter->stopwatch.link);
    write_queue_cancel(&waiter->ticket);
}

void store_waiter_pause(struct store *store, struct store_waiter *waiter) {
    read_wait_stop(&store->waits, waiter);
}

void store_request_init(struct store *store, struct store_request *request, struct span key,
                        struct store_waiter *waiter) {
    key_walks_give_way(&store->walks);
    *request = (struct store_request){.key = key,
                                      .hashed = itemx_hash(&store->index, key),
                                      .waiter = waiter,
                                      .wait_mark_ns = read_wait_mark(&store->waits, waiter)};
}

void store_request_release(struct store_request *request) {
    fetch_release(request->fetch);
    if (request->has_ticket)
        write_queue_cancel(&request->waiter->ticket);
    request->fetch = NULL;
    request->has_ticket = false;
}

void store_request_withdraw(struct store_request *request, bool even_if_begun) {
    get_withdraw(request, even_if_begun);
}

bool store_prefetch(struct store *store, struct store_request *request, bool needs_item) {
    return get_prefetch(&store->lookup, request, needs_item);
}

bool store_needs_read(const struct store *store, struct span key) {
    return get_needs_read(&store->lookup, key);
}

enum store_result store_get(struct store *store, struct store_request *request,
                            struct store_view *found) {
    return get_item(&store->lookup, request, found);
}

void store_count_hit(struct store *store, const struct store_view *found) {
    get_count_hit(&store->lookup, found);
}

enum store_result store_touch(struct store *store, struct store_request *request, uint32_t expiry,
                              struct store_view *found) {
    return touch_item(&store->lookup, request, expiry, found);
}

enum store_result store_delete(struct store *store, struct store_request *request,
                               struct store_view *found) {
    return delete_item(&store->lookup, request, found);
}

enum store_result store_write(struct store *store, struct store_request *request,
                              const struct store_write *write, struct store_view *result) {
    return set_item(&store->writer, request, write, result);
}

enum store_result store_add_delta(struct store *store, struct store_request *request,
                                  const struct store_delta *delta, struct store_view *result,
                                  struct store_sum *sum) {
    return set_delta(&store->writer, request, delta, result, sum);
}

enum store_result store_amend(struct store *store, struct store_request *request,
                              struct store_view *view) {
    return set_amended(&store->writer, request, view);
}

void store_flush(struct store *store, uint32_t when) {
    entries_flush(&store->entries, when);
    usage_sampler_forget(&store->usage_sampler);
}

bool store_flush_prefix(struct store *store, struct span prefix) {
    usage_sampler_forget(&store->usage_sampler);
    return prefix_flusher_add(&store->prefix_flusher, prefix);
}

uint64_t store_max_item_bytes(const struct store *store) {
    return store->layout.max_item_bytes;
}

enum store_result store_value_open(struct store *store, struct store_request *request,
                                   const struct store_view *found, struct store_value **value) {
    return value_sender_open(&store->sender, request, found, value);
}

enum store_result store_value_copy(struct store *store, struct store_waiter *waiter,
                                   struct span bytes, struct store_value **value) {
    return value_sender_copy(&store->sender, waiter, bytes, value);
}

struct store_value *store_value_stash(struct store *store, struct store_waiter *waiter,
                                      struct span bytes) {
    return value_sender_stash(&store->sender, waiter, bytes);
}

struct store_spool *store_spool_open(struct store *store, struct store_waiter *waiter,
                                     struct span bytes) {
    return spool_open(&store->sender, waiter, bytes);
}

void store_spool_close(struct store_spool *spool) {
    spool_close(spool);
}

enum store_result store_spool_fill(struct store_spool *spool) {
    return spool_fill(spool);
}

enum store_result store_spool_read(struct store_spool *spool, struct span *window,
                                   uint64_t wait_mark_ns) {
    return spool_read(spool, window, wait_mark_ns);
}

void store_spool_let_go(struct store_spool *spool) {
    spool_let_go(spool);
}

void store_limit_copies(struct store *store, size_t bytes) {
    store->sender.copy_limit_bytes = bytes;
}

enum store_result store_pin_room(struct store *store, struct store_waiter *waiter,
                                 size_t key_length, size_t value_length, struct store_pin *pin) {
    entries_flush_if_due(&store->entries);
    struct pin_source source = {.memory_slabs = &store->memory_slabs,
                                .pool = &store->pool,
                                .queue = &store->space.write_queue};
    return pin_room(&source, waiter, key_length, value_length, pin) ? STORE_OK
                                                                    : STORE_AWAITS_MEMORY;
}

void store_pin_release(struct store_pin *pin) {
    pin_release(pin);
}

size_t store_largest_reservation(const struct store *store) {
    /* What was loaded may be larger than what can be stored. */
    uint64_t item_bytes = max_u64(max_u64(store->layout.max_item_bytes, store->layout.slab_bytes),
                                  store->slabs.largest_spanning_bytes);
    return max_u64(fetch_largest_cost(&store->fetches, item_bytes),
                   pin_largest_cost(item_bytes + ITEM_MAX_HEAD_BYTES));
}

struct store_dump *store_dump_open(struct store *store, struct store_waiter *waiter,
                                   unsigned class_id) {
    return dump_open(&store->walks, waiter, class_id);
}

enum store_result store_dump_next(struct store_dump *dump, struct store_view *found) {
    return dump_next(dump, found);
}

void store_dump_close(struct store_dump *dump) {
    dump_close(dump);
}

void store_usage_open(struct store *store, struct store_usage_query *query,
                      struct store_waiter *waiter) {
    usage_sampler_ask(&store->usage_sampler, query, waiter);
}

void store_usage_close(struct store_usage_query *query) {
    list_remove(&query->link);
}

enum store_result store_usage_read(struct store *store, struct store_usage_query *query,
                                   struct span under, char delimiter, struct store_usage *usage) {
    return usage_sampler_answer(&store->usage_sampler, query, under, delimiter, usage);
}

const struct classes *store_classes(const struct store *store) {
    return &store->layout.classes;
}

void store_read_metrics(const struct store *store, struct store_metrics *metrics) {
    gauges_of_store(&store->gauges, metrics);
    prefix_flusher_report(&store->prefix_flusher, metrics);
}

struct memory_table store_memory_table(const struct store *store) {
    return memory_budget_rows(&store->layout.memory, store->space.index_resizer.charged_buckets);
}

void store_read_class_metrics(struct store *store, unsigned class_id,
                              struct store_class_metrics *metrics) {
    gauges_of_class(&store->gauges, class_id, metrics);
}

uint64_t store_stored_bytes(const struct store *store) {
    return store->context.metrics.stored_bytes;
}

const struct device_metrics *store_device_metrics(const struct store *store) {
    return &store->device->metrics;
}

void store_reset_metrics(struct store *store) {
    gauges_reset_counters(&store->gauges);
    device_reset_metrics(store->device);
}
