/* From a key to its item, and the operations that need no more than that. fc_store.h says what each
 * of them does. */
#ifndef FC_GET_H
#define FC_GET_H

#include "store/entries/fc_entries.h"
#include "store/flash/fc_item_fetch.h"
#include "store/memory/fc_hot_tier.h"

struct lookup {
    struct index *index;
    struct fetches *fetches;
    struct hot *hot;
};

bool get_prefetch(const struct lookup *lookup, struct store_request *request, bool needs_item);
void get_withdraw(struct store_request *request, bool even_if_begun);
enum store_result get_item(const struct lookup *lookup, struct store_request *request,
                           struct store_view *found);
void get_count_hit(const struct lookup *lookup, const struct store_view *found);
enum store_result touch_item(const struct lookup *lookup, struct store_request *request,
                             uint32_t expiry, struct store_view *found);
enum store_result delete_item(const struct lookup *lookup, struct store_request *request,
                              struct store_view *found);

#endif
