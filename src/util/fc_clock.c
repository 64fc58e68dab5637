#include "util/fc_clock.h"

#include <time.h>

static uint64_t read_ns(clockid_t which) {
    struct timespec time;
    clock_gettime(which, &time);
    return (uint64_t)time.tv_sec * NS_PER_SECOND + (uint64_t)time.tv_nsec;
}

void clock_init(struct clock *clock) {
    /* The smallest times are reserved for "never" and "already expired". */
    uint64_t start_ns = max_u64(read_ns(CLOCK_REALTIME), 10 * NS_PER_SECOND);
    clock->base_ns = start_ns - read_ns(CLOCK_MONOTONIC);
    clock_update(clock);
    clock->started = clock->now;
}

void clock_shift(struct clock *clock, int64_t by_ns) {
    int64_t half = (int64_t)NS_PER_SECOND / 2;
    uint64_t then_ns = clock->now_ns + (uint64_t)by_ns;
    uint32_t by_seconds = (uint32_t)(then_ns / NS_PER_SECOND - clock->now_ns / NS_PER_SECOND);
    clock->base_ns += (uint64_t)by_ns;
    clock->now_ns = then_ns;
    clock->now += by_seconds;
    clock->started += by_seconds;
    clock->wall_offset -= (by_ns + (by_ns < 0 ? -half : half)) / (int64_t)NS_PER_SECOND;
}

uint64_t clock_read_ns(const struct clock *clock) {
    return read_ns(CLOCK_MONOTONIC) + clock->base_ns;
}

void clock_update(struct clock *clock) {
    clock->now_ns = clock_read_ns(clock);
    clock->now = (uint32_t)(clock->now_ns / NS_PER_SECOND);
    int64_t ahead_ns = (int64_t)(read_ns(CLOCK_REALTIME) - clock->now_ns);
    int64_t half = (int64_t)NS_PER_SECOND / 2;
    clock->wall_offset = (ahead_ns + (ahead_ns < 0 ? -half : half)) / (int64_t)NS_PER_SECOND;
}
