/* What the classic and the meta commands share: the store's operations, with their counting. */
#ifndef FC_OPERATIONS_H
#define FC_OPERATIONS_H

#include "proto/fc_commands.h"

/* For a retrieval or a touch that is over. */
void operation_count_lookup(struct service *service, enum store_result result,
                            const struct store_view *view, bool is_touch);

enum store_result operation_write(struct service *service, struct msg *msg, bool accepts_older_cas,
                                  struct store_view *result);
enum store_result operation_delete(struct service *service, struct msg *msg);

/* For a delta that is over. */
void operation_count_delta(struct service *service, enum store_result result,
                           const struct store_view *view, bool is_decrement);

#endif
