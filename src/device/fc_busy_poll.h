/* Whether the loop polls for a device read instead of sleeping, which saves the reader the time
 * that a core takes to wake.
 *
 * It polls only while reads are in flight, in stretches of at most VIGIL_US. A stretch pays off if
 * as many reads finish as it began with, or VIGIL_READS of them. Each that does not doubles the
 * rest before the next, so a slow device costs next to nothing, however many clients wait for it.
 */
#ifndef FC_BUSY_POLL_H
#define FC_BUSY_POLL_H

#include "util/fc_clock.h"

enum {
    VIGIL_US = 400,
    VIGIL_READS = 16,
    VIGIL_LONGEST_REST_US = 128 * VIGIL_US,
};

/* Starts zeroed. */
struct vigil {
    uint64_t ends_ns; /* nonzero during a stretch */
    size_t awaited_reads;
    uint64_t rest_ns, rests_until_ns;
};

static inline void vigil_note_finished(struct vigil *vigil, size_t reads, uint64_t now_ns) {
    vigil->awaited_reads -= min_u64(reads, vigil->awaited_reads);
    if (!vigil->awaited_reads && now_ns <= vigil->ends_ns)
        *vigil = (struct vigil){0};
}

static inline bool vigil_stays_awake(struct vigil *vigil, size_t reads_in_flight, uint64_t now_ns) {
    if (!reads_in_flight || now_ns < vigil->rests_until_ns) {
        vigil->ends_ns = 0;
        return false;
    }
    if (!vigil->ends_ns) {
        vigil->ends_ns = now_ns + VIGIL_US * NS_PER_US;
        vigil->awaited_reads = min_u64(reads_in_flight, VIGIL_READS);
    }
    if (now_ns < vigil->ends_ns)
        return true;
    vigil->ends_ns = 0;
    vigil->rests_until_ns = now_ns + vigil->rest_ns;
    vigil->rest_ns = min_u64(max_u64(2 * vigil->rest_ns, VIGIL_US * NS_PER_US),
                             VIGIL_LONGEST_REST_US * NS_PER_US);
    return false;
}

#endif
