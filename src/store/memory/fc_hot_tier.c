#include "store/memory/fc_hot_tier.h"

#include "util/fc_bytes.h"
#include "util/fc_memory.h"

enum {
    MAX_HAND_STEPS = 64,
    MAX_SEGMENT_STEPS = 4,
    TICKS_PER_WINDOW = 256,
};

struct hot_copy {
    struct hot_copy *next;
    uint64_t slab_sequence;
    uint32_t position;
    uint32_t length : 31;
    uint32_t was_used : 1;
    uint8_t item[];
};

/* A recent read from the device. A later one that hashes to the same row replaces it. */
struct hot_sighting {
    uint16_t fingerprint, tick;
};

static_assert(sizeof(struct hot_copy *) + sizeof(struct hot_sighting) == HOT_TABLE_ROW_BYTES,
              "what a row of the two tables takes");

static size_t slab_bytes(const struct hot *hot) {
    return (size_t)hot->pool->unit_bytes * UNITS_PER_SLAB;
}

static size_t segments_bytes(const struct hot *hot) {
    return hot->pool->mapped_units / LEAST_RUN_UNITS * sizeof *hot->segments;
}

bool hot_init(struct hot *hot, struct slab_pool *pool) {
    *hot = (struct hot){
        .pool = pool,
        .table_size = (size_t)pool->mapped_units * pool->unit_bytes / HOT_BYTES_PER_TABLE_ROW,
    };
    list_init(&hot->ring);
    list_init(&hot->spare);
    hot->segments = memory_map(segments_bytes(hot));
    hot->chains = memory_map(hot->table_size * sizeof(struct hot_copy *));
    hot->sightings = memory_map(hot->table_size * sizeof *hot->sightings);
    return hot->segments && hot->chains && hot->sightings;
}

void hot_free(struct hot *hot) {
    if (hot->segments)
        memory_unmap(hot->segments, segments_bytes(hot));
    memory_unmap(hot->chains, hot->table_size * sizeof(struct hot_copy *));
    memory_unmap(hot->sightings, hot->table_size * sizeof *hot->sightings);
}

static uint64_t hash_of(struct hot_id id) {
    return bytes_mix(id.slab_sequence << 32 ^ id.position);
}

static size_t room_for(size_t length) {
    return align_up(sizeof(struct hot_copy) + length, _Alignof(struct hot_copy));
}

/* The pointer that leads to the copy, or the NULL that ends its chain. */
static struct hot_copy **link_to(const struct hot *hot, struct hot_id id) {
    struct hot_copy **link = &hot->chains[scale_hash(hash_of(id), hot->table_size)];
    while (*link &&
           ((*link)->slab_sequence != id.slab_sequence || (*link)->position != id.position))
        link = &(*link)->next;
    return link;
}

void hot_prefetch(const struct hot *hot, struct hot_id id) {
    prefetch(&hot->sightings[scale_hash(hash_of(id), hot->table_size)], 1);
}

const uint8_t *hot_find(const struct hot *hot, struct hot_id id, size_t *length) {
    const struct hot_copy *copy = hot->copy_count ? *link_to(hot, id) : NULL;
    if (!copy)
        return NULL;
    *length = copy->length;
    return copy->item;
}

void hot_mark_used(struct hot *hot, struct hot_id id) {
    struct hot_copy *copy = hot->copy_count ? *link_to(hot, id) : NULL;
    if (copy)
        copy->was_used = hot->segments[slab_pool_tag_of(hot->pool, copy)->number].was_used = true;
}

bool hot_offer(struct hot *hot, struct hot_id id, size_t length) {
    if (room_for(length) > slab_bytes(hot))
        return false;
    hot->bytes_offered += room_for(length);
    uint64_t hash = hash_of(id), window_bytes = (uint64_t)hot->pool->limit * hot->pool->unit_bytes;
    struct hot_sighting now = {
        .fingerprint = (uint16_t)(hash | 1),
        .tick = (uint16_t)(hot->bytes_offered / (window_bytes / TICKS_PER_WINDOW)),
    };
    struct hot_sighting *last = &hot->sightings[scale_hash(hash, hot->table_size)];
    bool was_seen_lately = last->fingerprint == now.fingerprint &&
                           (uint16_t)(now.tick - last->tick) <= TICKS_PER_WINDOW;
    *last = now;
    hot->reread_bytes += was_seen_lately ? room_for(length) : 0;
    return was_seen_lately;
}

/* Segments. */

static struct hot_copy *copy_at(const struct hot *hot, const struct hot_segment *segment,
                                size_t offset) {
    return (struct hot_copy *)(slab_pool_bytes(hot->pool, segment->run) + offset);
}

static struct hot_copy **link_to_copy(const struct hot *hot, const struct hot_copy *copy) {
    return link_to(hot, (struct hot_id){copy->slab_sequence, copy->position});
}

/* Returns the room that it had. */
static size_t drop_copy(struct hot *hot, const struct hot_copy *copy) {
    *link_to_copy(hot, copy) = copy->next;
    hot->copy_count--;
    hot->copy_bytes -= room_for(copy->length);
    return room_for(copy->length);
}

static void drop_copies(struct hot *hot, const struct hot_segment *segment, size_t from,
                        size_t to) {
    while (from < to)
        from += drop_copy(hot, copy_at(hot, segment, from));
}

static void drop_segment(struct hot *hot, struct hot_segment *segment) {
    bool is_current = segment == hot->current;
    drop_copies(hot, segment, 0, is_current ? hot->write_at : 0);
    drop_copies(hot, segment, is_current ? hot->hand : 0, segment->used_bytes);
    if (is_current)
        hot->current = NULL;
    slab_pool_give_back(hot->pool, segment->run);
    list_append(&hot->spare, &segment->link);
}

void hot_drop_segment(struct hot *hot, uint32_t number) {
    drop_segment(hot, &hot->segments[number]);
}

uint32_t hot_drop_oldest(struct hot *hot) {
    struct hot_segment *oldest = LIST_FIRST_OF(&hot->ring, struct hot_segment, link);
    if (!oldest)
        oldest = hot->current;
    drop_segment(hot, oldest);
    return oldest->run.first;
}

/* NULL if it may not have one, or the pool has none. */
static struct hot_segment *new_segment(struct hot *hot, uint32_t units, bool is_single) {
    if (hot_units(hot) + units > hot->target_units || !slab_pool_has_run(hot->pool, units))
        return NULL;
    struct hot_segment *segment = LIST_FIRST_OF(&hot->spare, struct hot_segment, link);
    if (segment)
        list_remove(&segment->link);
    else
        segment = &hot->segments[hot->never_used++];
    uint32_t number = (uint32_t)(segment - hot->segments);
    *segment = (struct hot_segment){
        .run = slab_pool_take(hot->pool, units, POOL_HOT_SEGMENT, number), .is_single = is_single};
    list_init(&segment->link);
    return segment;
}

/* Drops the oldest segment, unless one of its copies was used since it last came up. */
static void pass_segment(struct hot *hot, struct hot_segment *oldest) {
    if (!oldest->was_used) {
        drop_segment(hot, oldest);
        return;
    }
    oldest->was_used = false;
    list_append(&hot->ring, &oldest->link);
}

/* Admission. */

static size_t gap_bytes(const struct hot *hot) {
    if (!hot->current)
        return 0;
    return (hot->hand < hot->current->used_bytes ? hot->hand : slab_bytes(hot)) - hot->write_at;
}

static void next_segment(struct hot *hot) {
    if (hot->current) {
        hot->current->used_bytes = (uint32_t)hot->write_at;
        list_append(&hot->ring, &hot->current->link);
    }
    hot->write_at = hot->hand = 0;
    hot->current = new_segment(hot, UNITS_PER_SLAB, false);
    struct hot_segment *oldest = LIST_FIRST_OF(&hot->ring, struct hot_segment, link);
    if (hot->current || !oldest)
        return;
    if (oldest->is_single) {
        pass_segment(hot, oldest);
    } else {
        list_remove(&oldest->link);
        hot->current = oldest;
    }
}

/* Moves the hand past one copy, or on to the next segment. Returns the bytes that it moved. */
static size_t advance_hand(struct hot *hot) {
    if (!hot->current || hot->hand >= hot->current->used_bytes) {
        next_segment(hot);
        return 0;
    }
    struct hot_copy *copy = copy_at(hot, hot->current, hot->hand);
    size_t room = room_for(copy->length);
    hot->hand += room;
    if (!copy->was_used) {
        drop_copy(hot, copy);
        return 0;
    }
    copy->was_used = false;
    struct hot_copy **link = link_to_copy(hot, copy);
    *link = memmove(copy_at(hot, hot->current, hot->write_at), copy, room);
    hot->write_at += room;
    return room;
}

static struct hot_copy *find_small_room(struct hot *hot, size_t room) {
    for (size_t steps = 0, moved = 0; gap_bytes(hot) < room; steps++) {
        if (steps == MAX_HAND_STEPS || moved > slab_bytes(hot))
            return NULL;
        moved += advance_hand(hot);
    }
    hot->write_at += room;
    return copy_at(hot, hot->current, hot->write_at - room);
}

static struct hot_copy *find_large_room(struct hot *hot, size_t room) {
    struct hot_segment *segment;
    for (int steps = 0; !(segment = new_segment(hot, slab_pool_units_for(hot->pool, room), true));
         steps++) {
        struct hot_segment *oldest = LIST_FIRST_OF(&hot->ring, struct hot_segment, link);
        if (steps == MAX_SEGMENT_STEPS || !oldest)
            return NULL;
        pass_segment(hot, oldest);
    }
    segment->used_bytes = (uint32_t)room;
    list_append(&hot->ring, &segment->link);
    return copy_at(hot, segment, 0);
}

NEVER_INLINE bool hot_admit(struct hot *hot, struct hot_id id, const uint8_t *item, size_t length) {
    size_t room = room_for(length);
    if (*link_to(hot, id))
        return false;
    bool is_large = room > (size_t)LEAST_RUN_UNITS * hot->pool->unit_bytes;
    struct hot_copy *copy = is_large ? find_large_room(hot, room) : find_small_room(hot, room);
    if (!copy)
        return false;
    *copy = (struct hot_copy){
        .slab_sequence = id.slab_sequence, .position = id.position, .length = (uint32_t)length};
    memcpy(copy->item, item, length);
    *link_to(hot, id) = copy;
    hot->copy_count++;
    hot->copy_bytes += room;
    return true;
}
