/* The operations that write an item. fc_store.h says what each of them does. */
#ifndef FC_SET_H
#define FC_SET_H

#include "store/fc_get.h"
#include "store/space/fc_write_queue.h"

struct writer {
    struct index *index;
    const struct lookup *lookup;
    struct write_queue *queue;
    uint64_t next_cas;
};

enum store_result set_item(struct writer *writer, struct store_request *request,
                           const struct store_write *write, struct store_view *result);
enum store_result set_delta(struct writer *writer, struct store_request *request,
                            const struct store_delta *delta, struct store_view *result,
                            struct store_sum *sum);
enum store_result set_amended(struct writer *writer, struct store_request *request,
                              struct store_view *view);

#endif
