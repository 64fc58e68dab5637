/* The operations that write an item. fc_store.h says what each of them does. */
#ifndef FC_SET_H
#define FC_SET_H

#include "store/fc_get.h"
#include "store/space/fc_write_queue.h"

/* The parts that these operations use. They keep no state of their own. */
struct writer {
    const struct layout *layout;
    const struct lookup *lookup;
    struct write_queue *queue;
    struct policy *policy;
    struct entries *entries;
    struct fetches *fetches;
    struct memory_slabs *memory_slabs;
    struct oversized_items *oversized;
    struct pool *pool;
    struct cas_counter *cas_counter;
    struct context *context;
};

enum store_result set_item(const struct writer *writer, struct store_request *request,
                           const struct store_write *write, struct store_view *result);
enum store_result set_delta(const struct writer *writer, struct store_request *request,
                            const struct store_delta *delta, struct store_view *result,
                            struct store_sum *sum);
enum store_result set_amended(const struct writer *writer, struct store_request *request,
                              struct store_view *view);

#endif
