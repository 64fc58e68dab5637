#include "proto/fc_operations.h"

void operation_count_lookup(struct service *service, enum store_result result,
                            const struct store_view *view, bool is_touch) {
    struct service_metrics *metrics = &service->metrics;
    (*(is_touch ? &metrics->cmd_touch : &metrics->cmd_get))++;
    if (result == STORE_OK) {
        struct class_hits *hits = &service->class_hits[view->class_id];
        (*(is_touch ? &hits->touch_hits : &hits->get_hits))++;
        return;
    }
    (*(is_touch ? &metrics->touch_misses : &metrics->get_misses))++;
    metrics->get_expired += view->miss == STORE_EXPIRED;
    metrics->get_flushed += view->miss == STORE_FLUSHED;
}

enum store_result operation_write(struct service *service, struct msg *msg, bool accepts_older_cas,
                                  struct store_view *result) {
    const struct msg_arguments *args = &msg->args;
    struct store_write write = {
        .mode = args->mode,
        .value = args->value,
        .flags = args->flags,
        .expiry = service_expiry(service, args->exptime),
        .compares_cas = args->compares_cas,
        .accepts_older_cas = accepts_older_cas,
        .cas = args->cas,
    };
    enum store_result outcome = store_write(service->store, &msg->request, &write, result);
    if (outcome == STORE_PENDING)
        return outcome;
    struct class_hits *hits = &service->class_hits[result->class_id];
    service->metrics.cmd_set++;
    hits->cmd_set++;
    if (args->compares_cas) {
        hits->cas_hits += outcome == STORE_OK;
        hits->cas_badval += outcome == STORE_EXISTS;
        service->metrics.cas_misses += outcome == STORE_MISS;
    }
    return outcome;
}

enum store_result operation_delete(struct service *service, struct msg *msg) {
    struct store_view view;
    enum store_result result = store_delete(service->store, &msg->request, &view);
    if (result == STORE_OK)
        service->class_hits[view.class_id].delete_hits++;
    else
        service->metrics.delete_misses++;
    return result;
}

void operation_count_delta(struct service *service, enum store_result result,
                           const struct store_view *view, bool is_decrement) {
    if (result == STORE_OK) {
        struct class_hits *hits = &service->class_hits[view->class_id];
        (*(is_decrement ? &hits->decr_hits : &hits->incr_hits))++;
    } else if (result == STORE_MISS) {
        (*(is_decrement ? &service->metrics.decr_misses : &service->metrics.incr_misses))++;
    }
}
