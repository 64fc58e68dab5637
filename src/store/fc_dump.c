#include "store/fc_dump.h"

#include <stdlib.h>

enum {
    WORK_PER_CALL = 16 * KEY_WALK_KEY_COST
};

struct store_dump {
    struct key_walk walk;
};

struct store_dump *dump_open(struct key_walks *walks, struct store_waiter *waiter,
                             unsigned class_id) {
    struct key_filter filter = {.class_id = class_id, .before_sequence = UINT64_MAX};
    struct store_dump *dump = malloc(sizeof *dump);
    if (!dump || !key_walk_begin(&dump->walk, walks, waiter, filter)) {
        free(dump);
        return NULL;
    }
    return dump;
}

enum store_result dump_next(struct store_dump *dump, struct store_view *found) {
    uint32_t work_left = WORK_PER_CALL;
    return key_walk_next(&dump->walk, &work_left, found);
}

void dump_close(struct store_dump *dump) {
    key_walk_end(&dump->walk);
    free(dump);
}
