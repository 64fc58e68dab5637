/* Writes the slab table and the index into the slots that are empty. */
#ifndef FC_SAVE_H
#define FC_SAVE_H

#include "device/fc_label.h"
#include "store/entries/fc_entries.h"

/* Every item must be on the device. Syncs it, and fills the summary that leads to what it wrote. */
bool save_index(struct index *index, struct device *device, uint64_t next_cas,
                uint8_t summary[LABEL_PAYLOAD_BYTES], struct error *error);

#endif
