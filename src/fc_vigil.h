/* Whether the loop polls for a device read instead of sleeping, which saves the reader the time
 * that a core takes to wake.
 *
 * It polls only while a read is in flight, and for at most VIGIL_US at a stretch. Each stretch that
 * sees no read finish doubles the rest before the next, so a slow device costs next to nothing. */
#ifndef FC_VIGIL_H
#define FC_VIGIL_H

#include "util/fc_clock.h"

enum {
    VIGIL_US = 400,
    VIGIL_LONGEST_REST_US = 128 * VIGIL_US,
};

/* Starts zeroed. */
struct vigil {
    uint64_t ends_ns; /* nonzero during a stretch */
    uint64_t rest_ns, rests_until_ns;
};

/* A read has finished. */
static inline void vigil_note_read(struct vigil *vigil, uint64_t now_ns) {
    if (now_ns <= vigil->ends_ns)
        *vigil = (struct vigil){0};
}

static inline bool vigil_stays_awake(struct vigil *vigil, bool is_reading, uint64_t now_ns) {
    if (!is_reading || now_ns < vigil->rests_until_ns) {
        vigil->ends_ns = 0;
        return false;
    }
    if (!vigil->ends_ns)
        vigil->ends_ns = now_ns + VIGIL_US * NS_PER_US;
    if (now_ns < vigil->ends_ns)
        return true;
    vigil->ends_ns = 0;
    vigil->rests_until_ns = now_ns + vigil->rest_ns;
    vigil->rest_ns = min_u64(max_u64(2 * vigil->rest_ns, VIGIL_US * NS_PER_US),
                             VIGIL_LONGEST_REST_US * NS_PER_US);
    return false;
}

#endif
