/* The policy that --eviction names. */
#ifndef FC_POLICY_CHOICE_H
#define FC_POLICY_CHOICE_H

#include "store/common/fc_store_config.h"
#include "store/policy/fc_fifo_policy.h"
#include "store/policy/fc_price_policy.h"

static inline const struct policy_type *policy_type_of(enum store_eviction eviction) {
    return eviction == STORE_EVICT_FIFO ? &fifo_policy : &price_policy;
}

#endif
