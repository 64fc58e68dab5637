#include "store/fc_prefix_flusher.h"

#include <inttypes.h>

static_assert((int)STREAM_COUNT <= FLUSH_MAX_OPEN_SLABS, "a flush notes every stream's slab");

/* The pace while clients are being served. Each unit of the walk's work, and each wait for the
 * device, puts its next step off. So it takes at most 125,000 keys a second, which is a few percent
 * of the processor, and has a read in flight for at most a quarter of the time. */
#define NS_PER_WORK (8000 / KEY_WALK_KEY_COST)
#define NS_PER_NS_WAITED 4
#define MOST_SAVED_NS (4 * NS_PER_MS)
#define MOST_OWED_NS NS_PER_SECOND

enum {
    IDLE_TURN_WORK = 64 * KEY_WALK_KEY_COST,
    POLITE_TURN_WORK = 8 * KEY_WALK_KEY_COST,
};

static uint64_t now_ns(const struct prefix_flusher *flusher) {
    return flusher->parts.context->clock->now_ns;
}

static void wake(struct store_waiter *waiter) {
    struct prefix_flusher *flusher = CONTAINER_OF(waiter, struct prefix_flusher, waiter);
    if (flusher->is_waiting)
        flusher->due_ns += NS_PER_NS_WAITED * (now_ns(flusher) - flusher->waiting_since_ns);
    flusher->is_waiting = false;
}

void prefix_flusher_init(struct prefix_flusher *flusher, const struct prefix_flusher_parts *parts) {
    *flusher = (struct prefix_flusher){.parts = *parts};
    store_waiter_init(&flusher->waiter, wake);
}

void prefix_flusher_stop(struct prefix_flusher *flusher) {
    if (!flusher->is_walking)
        return;
    key_walk_end(&flusher->walk);
    read_wait_stop(flusher->parts.waits, &flusher->waiter);
    list_remove(&flusher->waiter.link);
    flusher->is_walking = flusher->is_waiting = false;
}

bool prefix_flusher_add(struct prefix_flusher *flusher, struct span prefix) {
    const struct prefix_flusher_parts *parts = &flusher->parts;
    struct prefix_flush flush = {.fingerprint = prefix_table_fingerprint(parts->table, prefix),
                                 .sequence = parts->header->next_sequence};
    for (unsigned stream = 0; stream < STREAM_COUNT; stream++) {
        struct open_slab *open = &flush.open_slabs[stream];
        open->offset = slab_writer_next_offset(parts->slab_writer, stream, &open->slot);
    }
    if (prefix_table_add(parts->table, &flush, parts->entries->write_count))
        return true;
    /* A client that sent `noreply` does not hear of this. */
    parts->context->metrics.prefix_flushes_refused++;
    log_limited(parts->context->log, parts->context->clock->now,
                "refused flush_prefix, as %" PRIu32 " flushes are under way; those keys stay. "
                "Flush fewer and shorter prefixes, or try again when prefix_flushes has fallen",
                prefix_table_count(parts->table));
    return false;
}

/* False if there is no flush, or no walk can begin yet. */
static bool begin_walk(struct prefix_flusher *flusher) {
    const struct prefix_flusher_parts *parts = &flusher->parts;
    struct key_filter filter = {.class_id = CLASS_MAX_COUNT,
                                .before_sequence = parts->header->next_sequence};
    flusher->is_walking = prefix_table_count(parts->table) &&
                          key_walk_begin(&flusher->walk, parts->walks, &flusher->waiter, filter);
    if (flusher->is_walking)
        prefix_table_begin_walk(parts->table);
    return flusher->is_walking;
}

/* How much the walk may do in this turn. Time that it has saved up goes in short steps, so that no
 * request waits for all of it; but turns that are long get what keeps the pace. */
static uint32_t take_allowance(struct prefix_flusher *flusher) {
    uint64_t now = now_ns(flusher);
    if (!key_walks_are_polite(flusher->parts.walks)) {
        flusher->due_ns = now;
        return IDLE_TURN_WORK;
    }
    flusher->due_ns =
        min_u64(max_u64(flusher->due_ns, now - min_u64(now, MOST_SAVED_NS)), now + MOST_OWED_NS);
    if (flusher->due_ns > now)
        return 0;
    uint64_t saved_ns = now - flusher->due_ns;
    return (uint32_t)max_u64(POLITE_TURN_WORK,
                             (saved_ns - min_u64(saved_ns, MOST_SAVED_NS / 2)) / NS_PER_WORK);
}

/* The walk itself removes the flushed items, so the keys that it gives are of no interest. */
static enum store_result advance(struct prefix_flusher *flusher, uint32_t allowance) {
    uint32_t work_left = allowance;
    struct store_view kept;
    enum store_result result;
    do
        result = key_walk_next(&flusher->walk, &work_left, &kept);
    while (result == STORE_OK);
    flusher->due_ns += (uint64_t)(allowance - work_left) * NS_PER_WORK;
    return result;
}

int prefix_flusher_step(struct prefix_flusher *flusher) {
    if (flusher->is_waiting || (!flusher->is_walking && !begin_walk(flusher)))
        return STORE_IDLE_MS;
    read_wait_stop(flusher->parts.waits,
                   &flusher->waiter); /* a rest is not a wait for the device */
    uint32_t allowance = take_allowance(flusher);
    if (!allowance)
        return (int)divide_up(flusher->due_ns - now_ns(flusher), NS_PER_MS);

    enum store_result result = advance(flusher, allowance);
    flusher->is_waiting = store_must_wait(result);
    flusher->waiting_since_ns = now_ns(flusher);
    if (result == STORE_MISS) {
        prefix_flusher_stop(flusher);
        prefix_table_end_walk(flusher->parts.table);
    }
    return result == STORE_MISS || result == STORE_UNFINISHED ? 0 : STORE_IDLE_MS;
}

void prefix_flusher_report(const struct prefix_flusher *flusher, struct store_metrics *metrics) {
    metrics->prefix_flushes = prefix_table_count(flusher->parts.table);
    metrics->prefix_flush_percent = flusher->is_walking ? key_walk_percent(&flusher->walk) : 0;
}
