/* --eviction=clock: admission, compaction and eviction as one decision, by one price.
 *
 * An item has a worth (fc_worth.h). To move a byte costs 1, and to lose one costs worth / price, so
 * the items above the price are moved and the rest are dropped. The victim is the region for which
 * that comes to least. The price is steered so that a victim costs about two thirds of its size. It
 * is zero while the data fits: then the emptiest region is the victim, all of its items are moved,
 * and every item is admitted. "Eviction" in docs/architecture.md has an overview. */
#ifndef FC_PRICE_POLICY_H
#define FC_PRICE_POLICY_H

#include "store/policy/fc_policy.h"

extern const struct policy_type price_policy;

#endif
