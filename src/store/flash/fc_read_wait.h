/* Clients' waits for their reads: when --request-timeout ends one, when a client that has probably
 * given up gets its turn, and the log's word on overload.
 *
 * The timeout counts only the time in which a client is waiting for the device. A command that lies
 * behind others of its client counts their waits too, so a pipeline times out once and not once for
 * each command. A client that is slow to take its replies is charged nothing for that.
 *
 * A client that is last has no read queued, and so holds no memory. Such clients are woken in the
 * order that they came: whenever the device has reads to spare, and else after every
 * READ_WAIT_LAST_SHARE reads. */
#ifndef FC_READ_WAIT_H
#define FC_READ_WAIT_H

#include "device/fc_device.h"
#include "store/common/fc_context.h"
#include "store/common/fc_request.h"

enum {
    READ_WAIT_LAST_SHARE = 32,
    READ_WAIT_PROBE_TIMEOUTS = 10, /* a silent device is tried once in this many timeouts */
};

struct read_waits {
    struct device *device;
    struct context *context;
    uint64_t timeout_ns; /* zero for none */
    uint64_t tick_ns, ticked_ns, probed_ns;
    struct list timed; /* the stopwatches that are running */
    struct list last;  /* waiters */
    uint64_t reads_at_last_turn;
    bool has_logged_overload;
    uint64_t overload_began_ns;
};

void read_waits_init(struct read_waits *waits, struct device *device, struct context *context,
                     uint64_t timeout_ms);

/* Wakes those whose time is up or whose turn it is. Returns how many milliseconds it can do without
 * another call. */
int read_waits_maintain(struct read_waits *waits);

/* The stopwatch's reading. */
static inline uint64_t read_wait_mark(const struct read_waits *waits,
                                      const struct store_waiter *waiter) {
    const struct store_stopwatch *watch = &waiter->stopwatch;
    bool is_running = list_is_linked(&watch->link);
    return watch->waited_ns + (is_running ? waits->context->clock->now_ns - watch->started_ns : 0);
}

/* Runs the stopwatch, and has the waiter woken when the wait that began at `mark_ns` is over. */
void read_wait_start(struct read_waits *waits, struct store_waiter *waiter, uint64_t mark_ns);

static inline void read_wait_stop(const struct read_waits *waits, struct store_waiter *waiter) {
    if (!list_is_linked(&waiter->stopwatch.link))
        return;
    waiter->stopwatch.waited_ns = read_wait_mark(waits, waiter);
    list_remove(&waiter->stopwatch.link);
}

/* What is left of the wait that began at `mark_ns`: zero if it is over, and UINT64_MAX if there is
 * no timeout. */
uint64_t read_wait_left_ns(const struct read_waits *waits, const struct store_waiter *waiter,
                           uint64_t mark_ns);

/* Whether the device has left reads unanswered for a whole timeout, so that another is not worth
 * waiting for. */
bool read_waits_are_futile(const struct read_waits *waits);

/* Whether to make one all the same, in case it is only some reads that are stuck. */
bool read_waits_take_probe(struct read_waits *waits);

/* False if the waiter is last and it is not its turn. It is then woken for that. */
bool read_wait_take_turn(struct read_waits *waits, struct store_waiter *waiter);

#endif
