#include "store/policy/fc_fifo_policy.h"

#include <stdlib.h>

#include "store/policy/fc_write_allowance.h"

struct fifo {
    struct policy policy;
    const struct regions *regions;
    struct write_allowance allowance;
};

static struct fifo *fifo_of(const struct policy *policy) {
    return CONTAINER_OF(policy, struct fifo, policy);
}

static struct policy *create(const struct policy_config *config) {
    struct fifo *fifo = malloc(sizeof *fifo);
    if (!fifo)
        return NULL;
    *fifo = (struct fifo){.policy.type = &fifo_policy, .regions = config->regions};
    write_allowance_init(&fifo->allowance, config);
    return &fifo->policy;
}

static void destroy(struct policy *policy) {
    free(fifo_of(policy));
}

static void step(struct policy *policy, const struct policy_facts *facts) {
    (void)facts;
    write_allowance_update(&fifo_of(policy)->allowance);
}

static void prefetch_key(const struct policy *policy, uint64_t tag) {
    (void)policy, (void)tag;
}

static uint8_t note_request(struct policy *policy, enum policy_request request, uint64_t tag,
                            const struct itemx_entry *entry) {
    (void)policy, (void)request, (void)tag, (void)entry;
    return HEAT_NONE;
}

static bool admits(const struct policy *policy, const struct policy_item *item,
                   enum stream_id *stream) {
    *stream = STREAM_ASKED;
    return write_allowance_after(&fifo_of(policy)->allowance, item->size) >= 0;
}

/* The clock stands still, so the sweep has nothing to do after its first pass. */
static void note_placed(struct policy *policy, const struct policy_item *item,
                        const struct device_location *to) {
    (void)policy, (void)item, (void)to;
}

static void note_swept(struct policy *policy, const struct policy_item *item) {
    (void)policy, (void)item;
}

static struct region *choose_victim(struct policy *policy) {
    struct region *oldest = LIST_FIRST_OF(&fifo_of(policy)->regions->queue, struct region, link);
    return oldest && region_can_be_reclaimed(oldest) ? oldest : NULL;
}

static enum policy_verdict judge_slab(struct policy *policy, uint32_t slab_id) {
    (void)policy, (void)slab_id;
    return POLICY_MOVE_NONE;
}

static bool keeps(const struct policy *policy, const struct policy_item *item) {
    (void)policy, (void)item;
    return false;
}

const struct policy_type fifo_policy = {
    .most_streams = 1,
    .ignores_reads = true,
    .create = create,
    .destroy = destroy,
    .step = step,
    .prefetch = prefetch_key,
    .note_request = note_request,
    .admits = admits,
    .note_placed = note_placed,
    .note_swept = note_swept,
    .choose_victim = choose_victim,
    .judge_slab = judge_slab,
    .keeps = keeps,
};
