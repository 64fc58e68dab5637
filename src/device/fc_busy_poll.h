/* Whether the loop polls for a device read instead of sleeping, which saves the reader the time
 * that a core takes to wake.
 *
 * It polls only while reads are in flight, in stretches of at most BUSY_POLL_US. A stretch pays off
 * if as many reads finish as it began with, or BUSY_POLL_READS of them. Each that does not doubles
 * the rest before the next, so a slow device costs next to nothing, however many clients wait for
 * it. Polling when no read is in flight gains nothing: the kernel has nine tenths of the core then.
 */
#ifndef FC_BUSY_POLL_H
#define FC_BUSY_POLL_H

#include "util/fc_clock.h"

enum {
    BUSY_POLL_US = 400,
    BUSY_POLL_READS = 16,
    BUSY_POLL_LONGEST_REST_US = 128 * BUSY_POLL_US,
};

/* Starts zeroed. */
struct busy_poll {
    uint64_t ends_ns; /* nonzero during a stretch */
    size_t awaited_reads;
    uint64_t rest_ns, rests_until_ns;
};

static inline void busy_poll_note_finished(struct busy_poll *busy_poll, size_t reads,
                                           uint64_t now_ns) {
    busy_poll->awaited_reads -= min_u64(reads, busy_poll->awaited_reads);
    if (!busy_poll->awaited_reads && now_ns <= busy_poll->ends_ns)
        *busy_poll = (struct busy_poll){0};
}

static inline bool busy_poll_continues(struct busy_poll *busy_poll, size_t reads_in_flight,
                                       uint64_t now_ns) {
    if (!reads_in_flight || now_ns < busy_poll->rests_until_ns) {
        busy_poll->ends_ns = 0;
        return false;
    }
    if (!busy_poll->ends_ns) {
        busy_poll->ends_ns = now_ns + BUSY_POLL_US * NS_PER_US;
        busy_poll->awaited_reads = min_u64(reads_in_flight, BUSY_POLL_READS);
    }
    if (now_ns < busy_poll->ends_ns)
        return true;
    busy_poll->ends_ns = 0;
    busy_poll->rests_until_ns = now_ns + busy_poll->rest_ns;
    busy_poll->rest_ns = min_u64(max_u64(2 * busy_poll->rest_ns, BUSY_POLL_US * NS_PER_US),
                                 BUSY_POLL_LONGEST_REST_US * NS_PER_US);
    return false;
}

#endif
