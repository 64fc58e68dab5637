/* Works out the gauges, when they are asked for. */
#ifndef FC_GAUGES_H
#define FC_GAUGES_H

#include "store/flash/fc_slab_writer.h"
#include "store/index/fc_index.h"
#include "store/memory/fc_hot_tier.h"

void figures_of_store(const struct catalog *catalog, const struct packer *packer,
                      const struct hot *hot, bool keeps_room_to_save,
                      struct store_metrics *metrics);
void figures_of_class(const struct catalog *catalog, unsigned class_id,
                      struct store_class_metrics *metrics);
void figures_reset(struct catalog *catalog);

#endif
