/* Opens a saved cache. */
#ifndef FC_LOAD_H
#define FC_LOAD_H

#include "device/fc_label.h"
#include "store/saved/fc_saved_parts.h"

/* As store_prepare_load(). */
void load_origin(struct store_config *config, const uint8_t summary[LABEL_PAYLOAD_BYTES],
                 uint64_t saved_area_bytes);

/* As store_load(), which says more. */
enum store_load_result load_cache(const struct saved_parts *parts, uint32_t version,
                                  const uint8_t summary[LABEL_PAYLOAD_BYTES],
                                  bool (*is_interrupted)(void), struct error *error);

#endif
