#include "insight/fc_insight.h"

#include <string.h>

#include "util/fc_memory.h"

/* The struct and its tables share one mapping, whose pages become resident as they are used. */
#define STRUCT_BYTES (384 * KB)
#define SAMPLE_BYTES (2 * MB)
#define RING_BYTES (512 * KB)
#define RANKING_BYTES (384 * KB)
#define TABLE_BYTES (SAMPLE_BYTES + RING_BYTES + INSIGHT_RANKINGS * RANKING_BYTES)

_Static_assert(sizeof(struct insight) <= STRUCT_BYTES, "the tables follow the struct");
_Static_assert(STRUCT_BYTES + TABLE_BYTES <= INSIGHT_MEMORY_BYTES, "the header promises this");

struct insight *insight_create(const struct insight_config *config, const struct clock *clock) {
    size_t mapped_bytes = STRUCT_BYTES + (TABLE_BYTES >> config->halvings);
    struct insight *insight = memory_map(mapped_bytes);
    if (!insight)
        return NULL;
    insight->clock = clock;
    insight->mapped_bytes = mapped_bytes;

    char *table = (char *)insight + STRUCT_BYTES;
    size_t bytes = SAMPLE_BYTES >> config->halvings;
    curve_init(&insight->curve, table, bytes, config->device_bytes, config->cache_bytes);
    table += bytes;
    bytes = RING_BYTES >> config->halvings;
    watch_init(&insight->watch, table, bytes, clock);
    for (unsigned ranking = 0; ranking < INSIGHT_RANKINGS; ranking++) {
        table += bytes;
        bytes = RANKING_BYTES >> config->halvings;
        hot_keys_init(&insight->hot_keys[ranking], table, bytes, clock);
    }
    insight_tick(insight);
    return insight;
}

void insight_destroy(struct insight *insight) {
    assert(!insight || insight->watch.watcher_count == 0);
    if (insight)
        memory_unmap(insight, insight->mapped_bytes);
}

void insight_tick(struct insight *insight) {
    if (insight->ticked_at == insight->clock->now)
        return;
    insight->ticked_at = insight->clock->now;
    curve_tick(&insight->curve, insight->clock->now);
    for (unsigned ranking = 0; ranking < INSIGHT_RANKINGS; ranking++)
        hot_keys_tick(&insight->hot_keys[ranking]);
}

void insight_reset(struct insight *insight) {
    memset(&insight->request_timer, 0, sizeof insight->request_timer);
    curve_reset(&insight->curve);
    prefix_counts_reset(&insight->prefix_counts);
    for (unsigned ranking = 0; ranking < INSIGHT_RANKINGS; ranking++)
        hot_keys_reset(&insight->hot_keys[ranking]);
}

void insight_note_touch(struct insight *insight, const struct store_request *request,
                        uint32_t expiry) {
    if (key_sample_includes(&insight->curve.sample, request->hashed.tag))
        curve_note_touch(&insight->curve, request->key, request->hashed.tag, expiry);
}

void insight_note_delete(struct insight *insight, const struct store_request *request) {
    if (key_sample_includes(&insight->curve.sample, request->hashed.tag))
        curve_note_delete(&insight->curve, request->key, request->hashed.tag);
}
