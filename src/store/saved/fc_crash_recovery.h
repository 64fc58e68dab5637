/* Takes over the image that a dead process has left. What was in its frames is gone; what was in
 * its bays is written out. Every change here goes through the ledger, so it can be done again. */
#ifndef FC_CRASH_RECOVERY_H
#define FC_CRASH_RECOVERY_H

#include "store/flash/fc_slab_writer.h"
#include "store/index/fc_index.h"

/* Checks the image's head, and plans a store that can take it as it is. That is the config's own
 * plan, unless *is_reshaped. */
enum store_load_result recover_plan(struct plan *plan, const struct store_config *config,
                                    bool *is_reshaped, struct error *error);

/* False if the image makes no sense. */
bool recover_image(struct catalog *catalog, const struct packer *packer, struct error *error);

#endif
