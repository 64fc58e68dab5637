/* Takes over the image that a dead process has left. What was in its memory slabs is gone; what was
 * in its stream buffers is written out. Every change here goes through the undo log, so it can be
 * done again. */
#ifndef FC_CRASH_RECOVERY_H
#define FC_CRASH_RECOVERY_H

#include "store/flash/fc_slab_writer.h"
#include "store/saved/fc_saved_parts.h"

/* Checks the start of the image, and lays out a store that can take it as it is. That is the
 * config's own layout, unless *is_reshaped. */
enum store_load_result recover_layout(struct layout *layout, const struct store_config *config,
                                      bool *is_reshaped, struct error *error);

/* False if the image makes no sense. */
bool recover_image(const struct saved_parts *parts, const struct slab_writer *slab_writer,
                   struct error *error);

#endif
