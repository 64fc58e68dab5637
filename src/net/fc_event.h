/* What an epoll event's pointer leads to. */
#ifndef FC_EVENT_H
#define FC_EVENT_H

#include <sys/epoll.h>

#include "util/fc_base.h"

struct watch {
    /* Must not free any watch: later events of the same turn may point at it. */
    void (*on_event)(struct watch *watch, uint32_t events);
};

static inline bool watch_add(int epoll_fd, int fd, uint32_t events, struct watch *watch) {
    struct epoll_event event = {.events = events, .data.ptr = watch};
    return epoll_ctl(epoll_fd, EPOLL_CTL_ADD, fd, &event) == 0;
}

/* The shorter of two waits for epoll_wait(), to which -1 is for ever. */
static inline int watch_sooner(int ms, int other_ms) {
    return ms < 0 || (other_ms >= 0 && other_ms < ms) ? other_ms : ms;
}

/* Takes what epoll_wait() gave, a failure included. */
static inline void watch_dispatch(const struct epoll_event *events, int count) {
    for (int i = 0; i < count; i++) {
        struct watch *watch = events[i].data.ptr;
        watch->on_event(watch, events[i].events);
    }
}

#endif
