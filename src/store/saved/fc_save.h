/* Writes the slab table and the index into the slots that are empty. */
#ifndef FC_SAVE_H
#define FC_SAVE_H

#include "device/fc_label.h"
#include "store/saved/fc_saved_parts.h"

/* Every item must be on the device. Syncs it, and fills the summary that leads to what it wrote. */
bool save_index(const struct saved_parts *parts, uint64_t next_cas,
                uint8_t summary[LABEL_PAYLOAD_BYTES], struct error *error);

uint32_t save_format_version(const uint8_t summary[LABEL_PAYLOAD_BYTES]);

#endif
