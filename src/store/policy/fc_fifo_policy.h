/* --eviction=fifo, the original's policy: every item is written, to one stream, and the oldest
 * region is evicted whatever it holds. No key has heat, so reads never change what is kept. */
#ifndef FC_FIFO_POLICY_H
#define FC_FIFO_POLICY_H

#include "store/policy/fc_policy.h"

extern const struct policy_type fifo_policy;

#endif
