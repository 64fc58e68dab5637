#include "support/caller.h"

#include "support/random.h"
#include "util/fc_number.h"

enum {
    VALUE_STARTS = 65521
};

static struct caller *caller_of(struct store_waiter *waiter) {
    return CONTAINER_OF(waiter, struct caller, waiter);
}

static void wake(struct store_waiter *waiter) {
    caller_of(waiter)->is_woken = true;
}

static bool reserve(struct store_waiter *waiter, enum store_need need, size_t bytes) {
    (void)need;
    assert(bytes <= store_largest_reservation(caller_of(waiter)->world->cache.store));
    caller_of(waiter)->reserved_bytes += (int64_t)bytes;
    return true;
}

static void release(struct store_waiter *waiter, enum store_need need, size_t bytes) {
    (void)need;
    caller_of(waiter)->reserved_bytes -= (int64_t)bytes;
    assert(caller_of(waiter)->reserved_bytes >= 0);
}

void caller_open(struct caller *caller, struct world *world) {
    *caller = (struct caller){.world = world};
    store_waiter_init(&caller->waiter, wake);
    caller->waiter.reserve = reserve;
    caller->waiter.release = release;
}

struct store_request *caller_request(struct caller *caller, unsigned key) {
    store_request_release(&caller->request);
    caller->key[0] = 'k';
    struct span name = {caller->key, 1 + number_format(caller->key + 1, key)};
    store_request_init(caller->world->cache.store, &caller->request, name, &caller->waiter);
    return &caller->request;
}

bool caller_waits(struct caller *caller, enum store_result result) {
    caller->is_woken = !store_must_wait(result);
    for (int turns = 0; !caller->is_woken; turns++) {
        assert(turns < WORLD_MOST_TURNS);
        world_turn(caller->world);
    }
    return store_must_wait(result) || result == STORE_UNFINISHED;
}

struct span caller_value(unsigned key, uint32_t version, size_t length) {
    static uint64_t noise[(CALLER_MOST_BYTES + VALUE_STARTS) / 8 + 1];
    assert(length <= CALLER_MOST_BYTES);
    for (size_t i = noise[0] ? COUNT_OF(noise) : 0; i < COUNT_OF(noise); i++)
        noise[i] = bytes_mix(i + 1);
    return (struct span){(const char *)noise + ((uint64_t)key * 7919 + version) % VALUE_STARTS,
                         length};
}

void caller_set(struct caller *caller, unsigned key, uint32_t version, size_t length,
                uint32_t ttl) {
    struct store_write write = {.value = caller_value(key, version, length),
                                .flags = version,
                                .expiry = ttl ? caller->world->clock.now + ttl : 0};
    struct store_request *request = caller_request(caller, key);
    struct store_view view;
    enum store_result result;
    do
        result = store_write(caller->world->cache.store, request, &write, &view);
    while (caller_waits(caller, result));
    assert(result == STORE_OK);
    store_request_release(request);
}

void caller_delete(struct caller *caller, unsigned key) {
    struct store_view view;
    store_delete(caller->world->cache.store, caller_request(caller, key), &view);
}

static uint32_t look(struct caller *caller, unsigned key, bool heats) {
    struct store *store = caller->world->cache.store;
    struct store_request *request = caller_request(caller, key);
    struct store_view view;
    enum store_result result;
    do
        result = store_get(store, request, &view);
    while (caller_waits(caller, result));
    if (result == STORE_OK) {
        struct span value = view.item.value;
        assert(memcmp(value.bytes, caller_value(key, view.item.flags, value.length).bytes,
                      value.length) == 0);
        if (heats)
            store_count_hit(store, &view);
    }
    store_request_release(request);
    return result == STORE_OK ? view.item.flags : 0;
}

uint32_t caller_get(struct caller *caller, unsigned key) {
    return look(caller, key, true);
}

uint32_t caller_peek(struct caller *caller, unsigned key) {
    return look(caller, key, false);
}

void caller_fill(struct caller *caller, unsigned first, unsigned count, size_t length) {
    for (unsigned key = first; key < first + count; key++)
        caller_set(caller, key, 1, length, 0);
}

static unsigned count_found(struct caller *caller, unsigned first, unsigned count, bool heats) {
    unsigned found = 0;
    for (unsigned key = first; key < first + count; key++)
        found += look(caller, key, heats) != 0;
    return found;
}

unsigned caller_read(struct caller *caller, unsigned first, unsigned count) {
    return count_found(caller, first, count, true);
}

unsigned caller_count(struct caller *caller, unsigned first, unsigned count) {
    return count_found(caller, first, count, false);
}

bool caller_dump_next(struct caller *caller, struct store_dump *dump, unsigned *key,
                      struct store_view *view) {
    enum store_result result;
    do
        result = store_dump_next(dump, view);
    while (caller_waits(caller, result));
    if (result == STORE_MISS)
        return false;
    struct span digits = {view->item.key.bytes + 1, view->item.key.length - 1};
    uint64_t number = 0;
    bool is_number = number_parse_unsigned(digits, &number);
    assert(is_number);
    *key = (unsigned)number;
    return true;
}
