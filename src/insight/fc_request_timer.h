/* Measures how long requests take, without reading the clock for any of them.
 *
 * A request is timed from the start of the turn that parsed it to the end of the turn that answered
 * it, which is when replies are sent. The event loop reads the clock at both of those moments
 * anyway. Requests that began in one turn and end in one turn take equally long, so they are
 * counted as a group. */
#ifndef FC_REQUEST_TIMER_H
#define FC_REQUEST_TIMER_H

#include "util/fc_histogram.h"

enum {
    REQUEST_TIMER_GROUPS = 256
};

/* Starts zeroed. */
struct request_timer {
    struct histogram latency_us; /* of the requests that earlier turns answered */
    unsigned group_count;
    struct request_group {
        uint64_t began_ns, count;
    } groups[REQUEST_TIMER_GROUPS]; /* the requests that this turn has answered */
};

/* Adds the requests that this turn has answered to the histogram, as having ended at `end_ns`. */
void request_timer_flush(struct request_timer *timer, uint64_t end_ns);

/* Counts a request that has just been answered. A turn that fills every group ends the requests so
 * far at `turn_began_ns`, which makes each of them short by at most one turn. */
static inline void request_timer_count(struct request_timer *timer, uint64_t began_ns,
                                       uint64_t turn_began_ns) {
    if (timer->group_count && timer->groups[timer->group_count - 1].began_ns == began_ns) {
        timer->groups[timer->group_count - 1].count++;
        return;
    }
    if (timer->group_count == REQUEST_TIMER_GROUPS)
        request_timer_flush(timer, turn_began_ns);
    timer->groups[timer->group_count++] = (struct request_group){.began_ns = began_ns, .count = 1};
}

#endif
