#include "insight/fc_watch.h"

#include <stdlib.h>
#include <string.h>

/* In the ring an event ends with its text. */
#define HEAD_BYTES offsetof(struct watch_event, text)

void watch_init(struct watch *watch, void *ring, size_t ring_bytes, const struct clock *clock) {
    *watch = (struct watch){.clock = clock, .ring = ring, .ring_bytes = ring_bytes};
    list_init(&watch->watchers);
}

static void copy_in(struct watch *watch, const void *bytes, size_t length) {
    size_t offset = watch->head & (watch->ring_bytes - 1);
    size_t first = min_u64(length, watch->ring_bytes - offset);
    memcpy(watch->ring + offset, bytes, first);
    memcpy(watch->ring, (const char *)bytes + first, length - first);
    watch->head += length;
}

static void copy_out(const struct watch *watch, uint64_t at, void *bytes, size_t length) {
    size_t offset = at & (watch->ring_bytes - 1);
    size_t first = min_u64(length, watch->ring_bytes - offset);
    memcpy(bytes, watch->ring + offset, first);
    memcpy((char *)bytes + first, watch->ring, length - first);
}

static struct watcher *watcher_of(struct list *link) {
    return CONTAINER_OF(link, struct watcher, link);
}

static void wake_watchers(struct watch *watch, unsigned type_bit) {
    watch->awaited_types &= ~type_bit;
    LIST_FOR_EACH (link, &watch->watchers) {
        struct watcher *watcher = watcher_of(link);
        if (watcher->is_waiting && (watcher->types & type_bit)) {
            watcher->is_waiting = false;
            watcher->waiter->wake(watcher->waiter);
        }
    }
}

void watch_publish(struct watch *watch, struct watch_event *event, struct span text) {
    const struct clock *clock = watch->clock;
    event->number = ++watch->event_count;
    event->unix_us = clock->now_ns / NS_PER_US + (uint64_t)clock->wall_offset * 1000000;
    event->text_length = (uint8_t)min_u64(text.length, sizeof event->text);
    while (watch->head + HEAD_BYTES + event->text_length - watch->tail > watch->ring_bytes) {
        struct watch_event oldest;
        copy_out(watch, watch->tail, &oldest, HEAD_BYTES);
        watch->overwritten[oldest.type]++;
        watch->tail += HEAD_BYTES + oldest.text_length;
    }
    copy_in(watch, event, HEAD_BYTES);
    copy_in(watch, text.bytes, event->text_length);
    watch->published[event->type]++;
    if (watch->awaited_types & WATCH_BIT(event->type))
        wake_watchers(watch, WATCH_BIT(event->type));
}

struct watcher *watcher_open(struct watch *watch, unsigned types, struct store_waiter *waiter) {
    struct watcher *watcher =
        watch->watcher_count < WATCH_MAX_WATCHERS ? malloc(sizeof *watcher) : NULL;
    if (!watcher)
        return NULL;
    *watcher =
        (struct watcher){.watch = watch, .types = types, .waiter = waiter, .at = watch->head};
    memcpy(watcher->passed, watch->published, sizeof watcher->passed);
    list_init(&watcher->link);
    list_append(&watch->watchers, &watcher->link);
    watch->watcher_count++;
    watch->wanted_types |= types;
    return watcher;
}

void watcher_close(struct watcher *watcher) {
    if (!watcher)
        return;
    struct watch *watch = watcher->watch;
    list_remove(&watcher->link);
    free(watcher);
    watch->watcher_count--;
    watch->wanted_types = 0;
    LIST_FOR_EACH (link, &watch->watchers)
        watch->wanted_types |= watcher_of(link)->types;
}

uint64_t watcher_take_lost(struct watcher *watcher) {
    const struct watch *watch = watcher->watch;
    if (watcher->at >= watch->tail)
        return 0;
    uint64_t lost = 0;
    for (unsigned type = 0; type < WATCH_TYPES; type++) {
        if (watcher->types & WATCH_BIT(type))
            lost += watch->overwritten[type] - watcher->passed[type];
        watcher->passed[type] = watch->overwritten[type];
    }
    watcher->at = watch->tail;
    return lost;
}

bool watcher_next(struct watcher *watcher, struct watch_event *event) {
    struct watch *watch = watcher->watch;
    assert(watcher->at >= watch->tail);
    while (watcher->at < watch->head) {
        copy_out(watch, watcher->at, event, HEAD_BYTES);
        uint64_t text_at = watcher->at + HEAD_BYTES;
        watcher->at = text_at + event->text_length;
        watcher->passed[event->type]++;
        if (watcher->types & WATCH_BIT(event->type)) {
            copy_out(watch, text_at, event->text, event->text_length);
            return true;
        }
    }
    watcher->is_waiting = true;
    watch->awaited_types |= watcher->types;
    return false;
}
