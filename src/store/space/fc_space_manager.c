#include "store/space/fc_space_manager.h"

#include "util/fc_memory.h"

#define BEHIND_NS NS_PER_SECOND

bool space_manager_init(struct space_manager *manager, const struct space_parts *parts,
                        uint64_t request_timeout_ms) {
    *manager = (struct space_manager){.entries = parts->entries,
                                      .slab_writer = parts->slab_writer,
                                      .slabs = parts->slabs,
                                      .regions = parts->regions,
                                      .slab_pool = parts->slab_pool,
                                      .memory_slabs = parts->memory_slabs,
                                      .oversized = parts->oversized,
                                      .hot = parts->hot,
                                      .device = parts->device,
                                      .context = parts->context,
                                      .gap_unit = UNIT_NONE,
                                      .timeout_ns = request_timeout_ms * NS_PER_MS};
    memory_balance_init(&manager->balance, parts->slab_pool, parts->memory_slabs, parts->hot,
                        parts->layout->most_memory_slabs, parts->policy->type->ignores_reads);
    sweep_init(&manager->sweep, parts);
    heat_sweep_init(&manager->heat_sweep, parts);
    drain_init(&manager->drain, parts);
    free_space_init(&manager->free_space, parts, &manager->drain.move);
    write_queue_init(&manager->write_queue, parts, &manager->free_space, &manager->sweep);
    index_resizer_init(&manager->index_resizer, parts);
    index_advice_init(&manager->index_advice, parts, &manager->index_resizer);
    manager->windows_bytes = scan_windows_bytes(parts->layout->slab_bytes, BUDGET_SCAN_COUNT);
    if (!(manager->windows = memory_map_huge(manager->windows_bytes)))
        return false;
    reclaimer_init(&manager->reclaimer, parts, &manager->free_space, &manager->sweep,
                   manager->windows);
    index_eviction_init(&manager->index_eviction, parts, &manager->index_advice,
                        manager->windows + parts->layout->slab_bytes);
    return true;
}

void space_manager_free(struct space_manager *manager) {
    if (manager->windows)
        memory_unmap(manager->windows, manager->windows_bytes);
}

void space_manager_start(struct space_manager *manager) {
    index_resizer_start(&manager->index_resizer);
    sweep_start(&manager->sweep);
    reclaimer_resume(&manager->reclaimer);
}

static uint64_t now_ns(const struct space_manager *manager) {
    return manager->context->clock->now_ns;
}

/* Each of the jobs returns whether it got any work done. */

static bool run_reclaimer(struct space_manager *manager, const struct write_demand *demand) {
    manager->has_been_written |= manager->entries->memory_items || demand->shortages;
    uint64_t work_left = TURN_WORK_BYTES;
    enum progress progress = PROGRESS_DONE;
    while (progress == PROGRESS_DONE && work_left &&
           (reclaimer_has_easy_work(&manager->reclaimer) ||
            (manager->has_been_written &&
             free_space_is_short(&manager->free_space, demand->save_bytes))))
        progress = reclaimer_step(&manager->reclaimer, &work_left);
    return progress == PROGRESS_PAUSED ||
           (progress == PROGRESS_DONE && work_left < TURN_WORK_BYTES);
}

/* NULL unless the tag is that of a memory slab which can be drained now. */
static struct memory_slab *drainable(const struct memory_slabs *memory_slabs,
                                     const struct unit_tag *tag) {
    struct memory_slab *memory_slab =
        tag && tag->user == POOL_MEMORY_SLAB ? &memory_slabs->all[tag->number] : NULL;
    return memory_slab && !memory_slab->kept_count ? memory_slab : NULL;
}

/* The oldest, if one is needed. One that was flushed goes in any case: the index has to be rid of
 * it before it can be used again. */
static struct memory_slab *oldest_to_drain(const struct memory_slabs *memory_slabs,
                                           bool is_needed) {
    LIST_FOR_EACH (link, &memory_slabs->open) {
        struct memory_slab *memory_slab = CONTAINER_OF(link, struct memory_slab, link);
        if (!is_needed && memory_slab_is_alive(memory_slabs, memory_slab))
            return NULL;
        if (!memory_slab->kept_count)
            return memory_slab;
    }
    return NULL;
}

/* A large item leaves a gap of less than a slab. Its neighbours go next, or any number of the
 * oldest might have to go before two gaps met. */
static struct memory_slab *choose_memory_slab(struct space_manager *manager, uint32_t wanted_free) {
    const struct memory_slabs *memory_slabs = manager->memory_slabs;
    const struct slab_pool *pool = manager->slab_pool;
    bool is_needed = memory_slabs_free_count(memory_slabs) < wanted_free;
    struct memory_slab *chosen = NULL;
    if (pool->top > pool->limit && (manager->is_top_next || !is_needed))
        chosen = drainable(memory_slabs, &pool->tags[pool->top - 1]);
    manager->is_top_next = !chosen;
    if (!chosen && is_needed && slab_pool_free_slabs(pool) < wanted_free)
        chosen = drainable(memory_slabs, slab_pool_beside_gap(pool, manager->gap_unit));
    return chosen ? chosen : oldest_to_drain(memory_slabs, is_needed);
}

/* False if there is nothing to drain. */
static bool begin_drain(struct space_manager *manager, uint32_t wanted_free) {
    if (drain_is_busy(&manager->drain) || (manager->oversized->count && manager->is_oversized_next))
        return true;
    struct memory_slab *memory_slab = choose_memory_slab(manager, wanted_free);
    if (!memory_slab)
        return manager->oversized->count;
    if (manager->was_awaited && memory_slab->used_chunks < memory_slab->chunk_count / 2)
        memory_balance_note_thrash(&manager->balance);
    drain_begin(&manager->drain, memory_slab);
    return true;
}

static bool run_drain(struct space_manager *manager, uint32_t wanted_free, enum drain_mode mode) {
    uint64_t work_left = TURN_WORK_BYTES;
    enum progress progress = PROGRESS_DONE;
    while (progress == PROGRESS_DONE && work_left && begin_drain(manager, wanted_free)) {
        const struct memory_slab *memory_slab = manager->drain.memory_slab;
        uint32_t first_unit = memory_slab ? memory_slab->run.first : manager->gap_unit;
        struct drain_order order = {
            .mode = mode,
            .kept_slots =
                mode == DRAIN_FOR_SAVE ? 0 : free_space_kept_from_drain(&manager->free_space, 0)};
        progress = drain_step(&manager->drain, order, &work_left);
        if (progress != PROGRESS_DONE)
            break;
        manager->is_oversized_next = memory_slab != NULL;
        manager->gap_unit = first_unit;
        if (mode >= DRAIN_OR_DROP_UNPROMISING)
            break; /* no more is dropped than the first writer needs */
    }
    return work_left < TURN_WORK_BYTES;
}

/* Hot copies of large items can lie so that no gap between them is a slab long, however much is
 * drained. So for a writer that waits, those beside the last gap go, or else the oldest. */
static bool widen_gap(struct space_manager *manager) {
    const struct slab_pool *pool = manager->slab_pool;
    struct hot *hot = manager->hot;
    uint32_t units_before = hot_units(hot);
    while (hot_units(hot) && !slab_pool_free_slabs(pool)) {
        const struct unit_tag *neighbour = slab_pool_beside_gap(pool, manager->gap_unit);
        if (neighbour && neighbour->user == POOL_HOT_SEGMENT)
            hot_drop_segment(hot, neighbour->number);
        else if (!memory_slabs_oldest(manager->memory_slabs))
            manager->gap_unit = hot_drop_oldest(hot);
        else
            break;
    }
    return hot_units(hot) < units_before;
}

/* Many short waits in a row put a client as far behind as one long wait does. So the time for which
 * writers wait adds up, and the time for which none does takes a quarter as much off. */
static void note_waiting(struct space_manager *manager, const struct write_demand *demand) {
    uint64_t passed_ns = now_ns(manager) - manager->stepped_ns;
    uint64_t lag_ns = manager->was_awaited
                          ? manager->lag_ns + passed_ns
                          : manager->lag_ns - min_u64(manager->lag_ns, passed_ns / 4);
    manager->lag_ns = min_u64(max_u64(lag_ns, demand->waited_ns), manager->timeout_ns / 2);
    manager->stepped_ns = now_ns(manager);
}

static bool is_late(const struct space_manager *manager, const struct write_demand *demand) {
    return manager->timeout_ns && demand->shortages &&
           (manager->lag_ns == manager->timeout_ns / 2 ||
            now_ns(manager) < manager->behind_until_ns);
}

/* A promising item is worth waiting for, unless the writer or the device has had its time. */
static enum drain_mode choose_drain_mode(const struct space_manager *manager,
                                         const struct write_demand *demand) {
    if (!is_late(manager, demand) || demand->shortages == LACKS_ENTRY)
        return free_space_is_exhausted(&manager->free_space) ? DRAIN_OR_EVICT : DRAIN_OR_WAIT;
    uint64_t silent_ns = now_ns(manager) - manager->slab_writer->written_ns;
    return max_u64(demand->waited_ns, silent_ns) >= manager->timeout_ns / 2
               ? DRAIN_OR_DROP_ANY
               : DRAIN_OR_DROP_UNPROMISING;
}

static bool run_jobs(struct space_manager *manager, const struct write_demand *demand) {
    bool grows = index_resizer_is_growing(&manager->index_resizer);
    bool has_worked = index_resizer_step(&manager->index_resizer);
    uint32_t full_slots = slabs_are_full(manager->slabs) ? manager->regions->slot_count : 0;
    has_worked |=
        memory_balance_update(&manager->balance, full_slots, manager->entries->after_drain);
    has_worked |= (demand->shortages & LACKS_MEMORY_SLAB) && widen_gap(manager);
    reclaimer_begin_turn(&manager->reclaimer, demand->save_bytes);
    has_worked |= heat_sweep_step(&manager->heat_sweep);
    has_worked |= run_reclaimer(manager, demand);

    enum drain_mode mode = choose_drain_mode(manager, demand);
    if (mode >= DRAIN_OR_DROP_UNPROMISING && demand->shortages == LACKS_OVERSIZED_ROOM &&
        drain_drop_last_oversized(&manager->drain, mode)) {
        mode = DRAIN_OR_WAIT;
        has_worked = true;
    }
    /* When the reclaimer can give no slots in time, room to save comes from emptying memory. */
    bool empties_memory = mode != DRAIN_OR_WAIT && (demand->shortages & LACKS_SLOTS) &&
                          !free_space_can_save(&manager->free_space, demand->save_bytes);
    uint32_t wanted_free = empties_memory ? memory_slabs_free_count(manager->memory_slabs) + 1
                                          : memory_balance_headroom(&manager->balance);
    has_worked |= run_drain(manager, wanted_free, mode);

    bool evicts = (demand->shortages & LACKS_ENTRY) && (!grows || is_late(manager, demand));
    if (evicts || index_eviction_is_busy(&manager->index_eviction))
        has_worked |= index_eviction_step(&manager->index_eviction, is_late(manager, demand)) !=
                      PROGRESS_WAITING;
    return has_worked;
}

/* Until the writers, or the first of them alone, have waited half of the timeout. */
static int ms_until_late(const struct space_manager *manager, const struct write_demand *demand) {
    uint64_t patience_ns = manager->timeout_ns / 2;
    uint64_t waited_ns = manager->lag_ns < patience_ns ? manager->lag_ns : demand->waited_ns;
    if (!demand->shortages || waited_ns >= patience_ns)
        return STORE_IDLE_MS;
    return (int)min_u64(divide_up(patience_ns - waited_ns, NS_PER_MS), STORE_IDLE_MS);
}

int space_manager_step(struct space_manager *manager) {
    struct write_queue *queue = &manager->write_queue;
    const struct store_metrics *metrics = &manager->context->metrics;
    int idle_ms = sooner_ms(sweep_maintain(&manager->sweep), write_queue_expire_grants(queue));
    struct write_demand demand = write_queue_serve(queue, false);
    note_waiting(manager, &demand);
    uint64_t dropped_before = metrics->timeout_dropped_items;
    bool was_late = is_late(manager, &demand), has_worked = run_jobs(manager, &demand);
    if (was_late && (metrics->timeout_dropped_items > dropped_before ||
                     demand.waited_ns >= manager->timeout_ns / 2)) {
        manager->behind_until_ns = now_ns(manager) + BEHIND_NS;
        device_note_overload(manager->device);
    }

    struct write_demand next =
        write_queue_serve(queue, was_late && !manager->entries->memory_items);
    manager->was_awaited = next.shortages != 0;
    if (has_worked || next.shortages != demand.shortages || next.save_bytes != demand.save_bytes)
        return 0;
    return sooner_ms(idle_ms, ms_until_late(manager, &next));
}

void space_manager_drain_all(struct space_manager *manager) {
    struct device *device = manager->device;
    index_resizer_finish(&manager->index_resizer);
    slab_evacuation_stop(&manager->reclaimer.evacuation);
    while (memory_slabs_oldest(manager->memory_slabs) || manager->oversized->count) {
        if (!slabs_ids_left(manager->slabs))
            sweep_hurry(&manager->sweep);
        if (!run_drain(manager, UINT32_MAX, DRAIN_FOR_SAVE))
            device_wait(device);
    }
    slab_writer_finish(manager->slab_writer);
    while (!device_is_idle(device))
        device_wait(device);
}
