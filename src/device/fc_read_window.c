#include "device/fc_read_window.h"

#include "device/fc_engine.h"
#include "util/fc_clock.h"

/* A cgroup's cap lets reads through in bursts this far apart, so a sample must be longer. */
#define PERIOD_NS (100 * NS_PER_MS)

enum {
    SAMPLE_READS = 2048
};

void read_window_init(struct read_window *window) {
    *window = (struct read_window){
        .limit = ENGINE_DEPTH, .quickest_ns = UINT64_MAX, .lately_quickest_ns = UINT64_MAX};
}

static void pass_time(struct read_window *window, uint64_t now_ns) {
    if (window->in_flight && now_ns > window->changed_ns)
        window->busy_ns += now_ns - window->changed_ns;
    window->changed_ns = now_ns;
    uint64_t age_ns = now_ns - window->period_began_ns;
    if (age_ns < PERIOD_NS)
        return;
    window->ended_before = age_ns < 2 * PERIOD_NS ? window->ended_in_period : 0;
    window->ended_in_period = 0;
    window->period_began_ns = now_ns;
}

bool read_window_has_room(struct read_window *window, uint64_t now_ns) {
    pass_time(window, now_ns);
    return window->in_flight < window->limit &&
           window->in_flight < READ_WINDOW_BURST + window->ended_in_period + window->ended_before;
}

void read_window_note_start(struct read_window *window, uint64_t now_ns) {
    pass_time(window, now_ns);
    window->in_flight++;
}

static void review(struct read_window *window) {
    /* Only the narrowest window shows that the disk itself has become slower: in a wider one,
     * reads may be slow because they queue, and believing them would widen it without end. */
    if (window->limit == READ_WINDOW_LEAST || window->lately_quickest_ns < window->quickest_ns)
        window->quickest_ns = window->lately_quickest_ns;
    window->lately_quickest_ns = UINT64_MAX;
    window->read_ns = window->busy_ns / window->ended_count;
    window->latency_ns = window->latency_sum_ns / window->ended_count;
    uint64_t wanted_ns = window->quickest_ns / 2 * 3 + READ_WINDOW_QUEUE_MS * NS_PER_MS;
    uint64_t wanted = divide_up(wanted_ns, max_u64(window->read_ns, 1));
    window->limit = min_u64(max_u64(wanted, READ_WINDOW_LEAST), ENGINE_DEPTH);
    window->busy_ns /= 2;
    window->latency_sum_ns /= 2;
    window->ended_count /= 2;
}

void read_window_note_end(struct read_window *window, uint64_t started_ns, uint64_t now_ns) {
    pass_time(window, now_ns);
    uint64_t latency_ns = max_u64(now_ns, started_ns) - started_ns;
    window->in_flight--;
    window->ended_in_period++;
    window->ended_count++;
    window->latency_sum_ns += latency_ns;
    window->lately_quickest_ns = min_u64(window->lately_quickest_ns, latency_ns);
    if (window->busy_ns >= 2 * PERIOD_NS || window->ended_count >= SAMPLE_READS)
        review(window);
}
