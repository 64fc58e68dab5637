/* Works out the gauges, when they are asked for. */
#ifndef FC_GAUGES_H
#define FC_GAUGES_H

#include "store/entries/fc_entries.h"
#include "store/flash/fc_slab_writer.h"
#include "store/memory/fc_hot_tier.h"

void gauges_of_store(const struct index *index, const struct slab_writer *slab_writer,
                     const struct hot *hot, struct store_metrics *metrics);
void gauges_of_class(struct index *index, unsigned class_id, struct store_class_metrics *metrics);
void gauges_reset_counters(struct index *index);

#endif
