/* From a key to its item, and the operations that need no more than that. fc_store.h says what each
 * of them does. */
#ifndef FC_GET_H
#define FC_GET_H

#include "store/entries/fc_entries.h"
#include "store/flash/fc_item_fetch.h"
#include "store/memory/fc_hot_tier.h"
#include "store/policy/fc_policy.h"

/* The parts that these operations use. They keep no state of their own. */
struct lookup {
    struct policy *policy;
    struct entries *entries;
    const struct itemx *index;
    const struct slabs *slabs;
    const struct slab_writer *slab_writer;
    struct fetches *fetches;
    struct read_waits *waits;
    struct hot *hot;
    struct context *context;
};

bool get_prefetch(const struct lookup *lookup, struct store_request *request, bool needs_item);
bool get_needs_read(const struct lookup *lookup, struct span key);
void get_withdraw(struct store_request *request, bool even_if_begun);
enum store_result get_item(const struct lookup *lookup, struct store_request *request,
                           struct store_view *found);
void get_count_hit(const struct lookup *lookup, const struct store_view *found);
enum store_result touch_item(const struct lookup *lookup, struct store_request *request,
                             uint32_t expiry, struct store_view *found);
enum store_result delete_item(const struct lookup *lookup, struct store_request *request,
                              struct store_view *found);

#endif
