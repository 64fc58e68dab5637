#include "store/fc_dump.h"

#include <stdlib.h>

#include "store/common/fc_store_config.h"

enum {
    WORK_PER_CALL = 16 * KEY_WALK_KEY_COST
};

struct store_dump {
    struct dumps *dumps;
    struct key_walk walk;
};

struct store_dump *dump_open(struct dumps *dumps, struct store_waiter *waiter, unsigned class_id) {
    struct key_filter filter = {.class_id = class_id, .before_sequence = UINT64_MAX};
    struct store_dump *dump = dumps->count < STORE_MAX_DUMPS ? malloc(sizeof *dump) : NULL;
    if (!dump || !key_walk_begin(&dump->walk, dumps->walks, waiter, filter)) {
        free(dump);
        return NULL;
    }
    dump->dumps = dumps;
    dumps->count++;
    return dump;
}

enum store_result dump_next(struct store_dump *dump, struct store_view *found) {
    uint32_t work_left = WORK_PER_CALL;
    return key_walk_next(&dump->walk, &work_left, found);
}

void dump_close(struct store_dump *dump) {
    key_walk_end(&dump->walk);
    dump->dumps->count--;
    free(dump);
}
