/* The time as of the last clock_update(). A test makes a fake clock by setting the fields. */
#ifndef FC_CLOCK_H
#define FC_CLOCK_H

#include "util/fc_base.h"

#define NS_PER_US ((uint64_t)1000)
#define NS_PER_MS ((uint64_t)1000000)
#define NS_PER_SECOND ((uint64_t)1000000000)

/* "Cache time" starts equal to Unix time and then follows the monotonic clock alone. */
struct clock {
    uint64_t now_ns;
    uint32_t now;        /* now_ns in seconds: what expiry times are compared with */
    uint32_t started;    /* `now` at clock_init() */
    int64_t wall_offset; /* Unix time less `now`: zero until someone steps the wall clock */
    uint64_t base_ns;    /* cache time less monotonic time */
};

void clock_init(struct clock *clock);
void clock_update(struct clock *clock);

/* Moves cache time, and leaves Unix time and the uptime as they are. */
void clock_shift(struct clock *clock, int64_t by_ns);

/* Cache time this instant, for measuring within a turn. */
uint64_t clock_read_ns(const struct clock *clock);

/* The nearest time that 32 bits can hold, other than zero, which stands for "never". */
static inline uint32_t clock_clamp(int64_t seconds) {
    return seconds < 1 ? 1 : (uint32_t)min_u64((uint64_t)seconds, UINT32_MAX);
}

static inline int64_t clock_wall(const struct clock *clock) {
    return clock->now + clock->wall_offset;
}

/* The shorter of two waits. As for epoll_wait(), -1 is for ever. */
static inline int sooner_ms(int ms, int other_ms) {
    return ms < 0 || (other_ms >= 0 && other_ms < ms) ? other_ms : ms;
}

#endif
