/* How many of clients' reads the kernel is given at once.
 *
 * A read that the kernel has can be neither dropped nor overtaken, so it gets only as many as raise
 * the disk's rate. That is the number which the disk, at the rate that it has lately shown, does in
 * half as long again as its quickest read, plus READ_WINDOW_QUEUE_MS. A fast disk so gets all that
 * the engine takes, a disk with a cap of 200 reads a second gets four, and a distant disk that is
 * slow but wide sees its window grow until reads begin to queue there. */
#ifndef FC_READ_WINDOW_H
#define FC_READ_WINDOW_H

#include "util/fc_base.h"

enum {
    READ_WINDOW_QUEUE_MS = 20,
    READ_WINDOW_LEAST = 2,
    /* A disk that has been quiet may have a cap that no read has met yet. So the window is at most
     * this, plus the reads that have ended in the last tenth of a second or two. */
    READ_WINDOW_BURST = 64,
};

struct read_window {
    size_t in_flight, limit;
    uint64_t read_ns;    /* how long the busy disk takes for each further read; zero if unknown */
    uint64_t latency_ns; /* the mean time in the kernel, lately */

    uint64_t quickest_ns, lately_quickest_ns;
    /* The sample, which is halved at each review: time with reads in flight, the sum of their
     * latencies, and their number. */
    uint64_t busy_ns, latency_sum_ns, ended_count;
    uint64_t changed_ns;
    uint64_t period_began_ns, ended_in_period, ended_before;
};

void read_window_init(struct read_window *window);

bool read_window_has_room(struct read_window *window, uint64_t now_ns);
void read_window_note_start(struct read_window *window, uint64_t now_ns);
void read_window_note_end(struct read_window *window, uint64_t started_ns, uint64_t now_ns);

#endif
