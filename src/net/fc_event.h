/* What an epoll event's pointer leads to. */
#ifndef FC_EVENT_H
#define FC_EVENT_H

#include <sys/epoll.h>

#include "util/fc_base.h"

struct event_handler {
    /* Must not free any watch: later events of the same turn may point at it. */
    void (*on_event)(struct event_handler *handler, uint32_t events);
};

static inline bool event_add(int epoll_fd, int fd, uint32_t events, struct event_handler *handler) {
    struct epoll_event event = {.events = events, .data.ptr = handler};
    return epoll_ctl(epoll_fd, EPOLL_CTL_ADD, fd, &event) == 0;
}

/* Takes what epoll_wait() gave, a failure included. */
static inline void event_dispatch(const struct epoll_event *events, int count) {
    for (int i = 0; i < count; i++) {
        struct event_handler *handler = events[i].data.ptr;
        handler->on_event(handler, events[i].events);
    }
}

#endif
