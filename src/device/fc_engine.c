#include "device/fc_engine.h"

#include "device/fc_queue_limits.h"

enum {
    FEWEST_SHARED_REQUESTS = 16 /* below this, a share would be slow for the sake of a rare fault */
};

/* The last quarter is for the filesystem's own requests, and for transfers that it splits. */
struct engine_limits engine_limits_of(int fd) {
    struct queue_limits queue = queue_limits_examine(fd);
    return (struct engine_limits){.requests = queue.requests - queue.requests / 4,
                                  .request_bytes = queue.request_bytes};
}

void engine_share_queue(struct engine *engine, uint32_t instances) {
    uint64_t all = engine->limits.requests;
    engine->limits.requests = max_u64(all / instances, min_u64(all, FEWEST_SHARED_REQUESTS));
}
