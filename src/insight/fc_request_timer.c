#include "insight/fc_request_timer.h"

#include "util/fc_clock.h"

void request_timer_flush(struct request_timer *timer, uint64_t end_ns) {
    for (unsigned i = 0; i < timer->group_count; i++) {
        const struct request_group *group = &timer->groups[i];
        uint64_t us = (end_ns - min_u64(group->began_ns, end_ns)) / NS_PER_US;
        histogram_add_many(&timer->latency_us, us, group->count);
    }
    timer->group_count = 0;
}
