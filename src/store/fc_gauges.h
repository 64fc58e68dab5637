/* Works out the gauges, when they are asked for. */
#ifndef FC_GAUGES_H
#define FC_GAUGES_H

#include "store/space/fc_index_advice.h"

/* The parts that the gauges are read from. */
struct gauges {
    const struct layout *layout;
    const struct index_resizer *index_resizer;
    const struct index_advice *index_advice;
    const struct policy *policy;
    struct entries *entries;
    const struct slab_writer *slab_writer;
    const struct slabs *slabs;
    const struct regions *regions;
    const struct slab_pool *slab_pool;
    const struct memory_slabs *memory_slabs;
    const struct hot *hot;
    const struct itemx *index;
    const struct pool *pool;
    struct context *context;
};

void gauges_of_store(const struct gauges *gauges, struct store_metrics *metrics);
void gauges_of_class(const struct gauges *gauges, unsigned class_id,
                     struct store_class_metrics *metrics);
void gauges_reset_counters(const struct gauges *gauges);

#endif
