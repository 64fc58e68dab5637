#include "store/flash/fc_read_wait.h"

#include <inttypes.h>

/* The running stopwatches are all looked at this often in each timeout, and a wait is ended up to
 * one such tick early rather than late. That spares every read a place in a sorted list. */
enum {
    TICKS_PER_TIMEOUT = 16
};

void read_waits_init(struct read_waits *waits, struct device *device, struct context *context,
                     uint64_t timeout_ms) {
    *waits = (struct read_waits){
        .device = device,
        .context = context,
        .timeout_ns = timeout_ms * NS_PER_MS,
        .tick_ns = timeout_ms / TICKS_PER_TIMEOUT * NS_PER_MS,
    };
    list_init(&waits->timed);
    list_init(&waits->last);
}

static uint64_t now_of(const struct read_waits *waits) {
    return waits->context->clock->now_ns;
}

uint64_t read_wait_left_ns(const struct read_waits *waits, const struct store_waiter *waiter,
                           uint64_t mark_ns) {
    if (!waits->timeout_ns)
        return UINT64_MAX;
    uint64_t allowed_ns = waits->timeout_ns - waits->tick_ns;
    return allowed_ns - min_u64(allowed_ns, read_wait_mark(waits, waiter) - mark_ns);
}

void read_wait_start(struct read_waits *waits, struct store_waiter *waiter, uint64_t mark_ns) {
    if (!waits->timeout_ns)
        return;
    read_wait_stop(waits, waiter);
    waiter->stopwatch.started_ns = now_of(waits);
    waiter->stopwatch.deadline_ns = now_of(waits) + read_wait_left_ns(waits, waiter, mark_ns);
    list_append(&waits->timed, &waiter->stopwatch.link);
}

bool read_waits_are_futile(const struct read_waits *waits) {
    return waits->timeout_ns &&
           device_unanswered_ns(waits->device) >= waits->timeout_ns - waits->tick_ns;
}

bool read_waits_take_probe(struct read_waits *waits) {
    uint64_t untried_ns =
        min_u64(now_of(waits) - waits->probed_ns, device_unanswered_ns(waits->device));
    if (untried_ns < READ_WAIT_PROBE_TIMEOUTS * waits->timeout_ns)
        return false;
    waits->probed_ns = now_of(waits);
    return true;
}

bool read_wait_take_turn(struct read_waits *waits, struct store_waiter *waiter) {
    if (!waiter->is_last || waiter->has_last_turn)
        return true;
    if (!list_is_linked(&waiter->link))
        list_append(&waits->last, &waiter->link);
    return false;
}

static int wake_overdue(struct read_waits *waits) {
    if (list_is_empty(&waits->timed))
        return STORE_IDLE_MS;
    uint64_t now_ns = now_of(waits), tick_ns = max_u64(waits->tick_ns, NS_PER_MS);
    if (now_ns - waits->ticked_ns < tick_ns)
        return (int)min_u64(divide_up(waits->ticked_ns + tick_ns - now_ns, NS_PER_MS),
                            STORE_IDLE_MS);
    waits->ticked_ns = now_ns;
    for (struct list *link = waits->timed.next, *next; link != &waits->timed; link = next) {
        struct store_waiter *waiter = CONTAINER_OF(link, struct store_waiter, stopwatch.link);
        next = link->next;
        if (waiter->stopwatch.deadline_ns > now_ns)
            continue;
        read_wait_stop(waits, waiter);
        waiter->wake(waiter);
    }
    return 0;
}

static bool wake_last(struct read_waits *waits) {
    uint64_t reads = waits->device->metrics.device_reads;
    if (list_is_empty(&waits->last) || (reads - waits->reads_at_last_turn < READ_WAIT_LAST_SHARE &&
                                        !device_has_spare_reads(waits->device)))
        return false;
    waits->reads_at_last_turn = reads;
    struct store_waiter *waiter = CONTAINER_OF(waits->last.next, struct store_waiter, link);
    list_remove(&waiter->link);
    waiter->has_last_turn = true;
    waiter->wake(waiter);
    return true;
}

static void log_overload(struct read_waits *waits) {
    bool is_overloaded = waits->device->metrics.device_overloaded;
    if (is_overloaded == waits->has_logged_overload)
        return;
    waits->has_logged_overload = is_overloaded;
    if (is_overloaded) {
        waits->overload_began_ns = now_of(waits);
        log_write(waits->context->log, LOG_WARN,
                  "the device is overloaded, so %s; give it more IOPS or throughput, or give the "
                  "cache more memory",
                  waits->timeout_ns ? "some requests are cut short by --request-timeout"
                                    : "some requests wait long while newer ones are served");
        return;
    }
    log_write(waits->context->log, LOG_NOTICE,
              "the device's overload has ended, after %" PRIu64 " s",
              (now_of(waits) - waits->overload_began_ns) / NS_PER_SECOND);
}

int read_waits_maintain(struct read_waits *waits) {
    log_overload(waits);
    int idle_ms = wake_overdue(waits);
    return wake_last(waits) ? 0 : idle_ms;
}
