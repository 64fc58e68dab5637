/* What operators can learn from the requests: the miss-ratio curve, the hot keys, the events for
 * watchers, the requests by prefix, the latency and the recent history. The protocol code reports
 * each request here once the request has run. Nothing in this folder changes the cache. */
#ifndef FC_INSIGHT_H
#define FC_INSIGHT_H

#include "insight/fc_curve.h"
#include "insight/fc_fullness.h"
#include "insight/fc_history.h"
#include "insight/fc_hot_keys.h"
#include "insight/fc_prefix_counts.h"
#include "insight/fc_request_timer.h"
#include "insight/fc_watch.h"

/* The most memory that an insight takes, whatever the load. */
#define INSIGHT_MEMORY_BYTES (4 * MB)

/* What the hot keys are ranked by. */
enum insight_ranking {
    INSIGHT_GETS,
    INSIGHT_SETS,
    INSIGHT_BYTES, /* of values, read and written */
    INSIGHT_RANKINGS,
};

static inline const char *insight_ranking_name(enum insight_ranking ranking) {
    return (const char *const[]){"gets", "sets", "bytes"}[ranking];
}

struct insight {
    struct hot_keys hot_keys[INSIGHT_RANKINGS];
    struct watch watch;
    struct curve curve;
    struct history history;
    struct fullness fullness;
    struct request_timer request_timer;
    struct prefix_counts prefix_counts;
    uint64_t answered_keys; /* keys that commands of any kind have named; never reset */
    uint64_t missed_gets;   /* misses of get, gat and mg, but not of touch; never reset */
    const struct clock *clock;
    uint32_t ticked_at; /* cache time of the last tick */
    size_t mapped_bytes;
};

struct insight_config {
    uint64_t device_bytes; /* this instance's share */
    uint64_t cache_bytes;  /* what the device and memory can hold together */
    unsigned halvings;     /* how often to halve the tables, so that a test fills them sooner */
};

/* Returns NULL if there is no memory. */
struct insight *insight_create(const struct insight_config *config, const struct clock *clock);

/* Every watcher must have been closed. `insight` may be NULL. */
void insight_destroy(struct insight *insight);

/* Call it whenever the clock may have moved on, before any request. */
void insight_tick(struct insight *insight);

/* Forgets the latencies, the hot keys, the prefixes and the curve's gets, for `stats reset`. */
void insight_reset(struct insight *insight);

/* Notes that a command of any kind has been answered for one key. `began_ns` is when the command
 * began to be parsed. A get of many keys is timed as one request, which ends with its last key. */
static inline void insight_note_answer(struct insight *insight, uint64_t began_ns,
                                       bool is_last_key) {
    insight->answered_keys++;
    if (is_last_key)
        request_timer_count(&insight->request_timer, began_ns, insight->clock->now_ns);
}

/* Notes a retrieval. `found` is NULL for a miss. */
static inline void insight_note_get(struct insight *insight, const struct store_request *request,
                                    const struct store_view *found) {
    struct curve *curve = &insight->curve;
    uint64_t tag = request->hashed.tag;
    curve_count_get(curve, found);
    hot_keys_count(&insight->hot_keys[INSIGHT_GETS], request, 1);
    if (found)
        hot_keys_count(&insight->hot_keys[INSIGHT_BYTES], request, found->item.value.length);
    if (!key_sample_includes(&curve->sample, tag))
        return;
    if (found)
        curve_note_hit(curve, request->key, tag, item_size_of(&found->item), found->expiry);
    else
        curve_note_miss(curve, request->key, tag);
}

/* Notes a command that tried to write the key, with a value of `sent_bytes`. `stored` is NULL if
 * nothing was written. */
static inline void insight_note_write(struct insight *insight, const struct store_request *request,
                                      uint64_t sent_bytes, const struct store_view *stored) {
    uint64_t tag = request->hashed.tag;
    hot_keys_count(&insight->hot_keys[INSIGHT_SETS], request, 1);
    hot_keys_count(&insight->hot_keys[INSIGHT_BYTES], request, sent_bytes);
    if (stored && key_sample_includes(&insight->curve.sample, tag))
        curve_note_write(&insight->curve, request->key, tag,
                         item_size(request->key.length, stored->item.value.length), stored->expiry);
}

/* Notes a touch. Call it after a miss too, as a larger cache might have had the key. */
void insight_note_touch(struct insight *insight, const struct store_request *request,
                        uint32_t expiry);

/* Notes a delete. Call it after a miss too, as a larger cache might have had the key. */
void insight_note_delete(struct insight *insight, const struct store_request *request);

#endif
