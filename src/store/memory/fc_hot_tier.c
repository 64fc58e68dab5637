#include "store/memory/fc_hot_tier.h"

#include "util/fc_bytes.h"
#include "util/fc_memory.h"

enum {
    BYTES_PER_TABLE_ROW = 512,
    MAX_HAND_STEPS = 64,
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

bool hot_init(struct hot *hot, uint32_t segment_count, size_t segment_bytes) {
    *hot = (struct hot){.segment_bytes = segment_bytes, .segment_count = segment_count};
    if (!segment_count)
        return true;
    hot->table_size = segment_count * segment_bytes / BYTES_PER_TABLE_ROW;
    hot->memory = memory_map_huge(segment_count * segment_bytes);
    hot->used = memory_map(segment_count * sizeof *hot->used);
    hot->chains = memory_map(hot->table_size * sizeof(struct hot_copy *));
    hot->sightings = memory_map(hot->table_size * sizeof *hot->sightings);
    return hot->memory && hot->used && hot->chains && hot->sightings;
}

void hot_free(struct hot *hot) {
    memory_unmap(hot->memory, hot->segment_count * hot->segment_bytes);
    memory_unmap(hot->used, hot->segment_count * sizeof *hot->used);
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
    if (hot->segment_count)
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
        copy->was_used = true;
}

bool hot_offer(struct hot *hot, struct hot_id id, size_t length) {
    if (!hot->segment_count || room_for(length) > hot->segment_bytes)
        return false;
    hot->bytes_offered += room_for(length);
    uint64_t hash = hash_of(id), window_bytes = hot->segment_count * hot->segment_bytes;
    struct hot_sighting now = {
        .fingerprint = (uint16_t)(hash | 1),
        .tick = (uint16_t)(hot->bytes_offered / (window_bytes / TICKS_PER_WINDOW)),
    };
    struct hot_sighting *last = &hot->sightings[scale_hash(hash, hot->table_size)];
    bool was_seen_lately = last->fingerprint == now.fingerprint &&
                           (uint16_t)(now.tick - last->tick) <= TICKS_PER_WINDOW;
    *last = now;
    return was_seen_lately;
}

static uint8_t *current_segment(const struct hot *hot) {
    return hot->memory + hot->current * hot->segment_bytes;
}

static size_t gap_bytes(const struct hot *hot) {
    bool has_copies_ahead = hot->hand < hot->used[hot->current];
    return (has_copies_ahead ? hot->hand : hot->segment_bytes) - hot->write_at;
}

/* Moves the hand past one copy, or on to the next segment. Returns the bytes that it moved. */
static size_t advance_hand(struct hot *hot) {
    if (hot->hand >= hot->used[hot->current]) {
        hot->used[hot->current] = hot->write_at;
        hot->current = (hot->current + 1) % hot->segment_count;
        hot->write_at = hot->hand = 0;
        return 0;
    }
    struct hot_copy *copy = (struct hot_copy *)(current_segment(hot) + hot->hand);
    struct hot_copy **link = link_to(hot, (struct hot_id){copy->slab_sequence, copy->position});
    size_t room = room_for(copy->length);
    hot->hand += room;
    if (!copy->was_used) {
        *link = copy->next;
        hot->copy_count--;
        hot->copy_bytes -= room;
        return 0;
    }
    copy->was_used = false;
    *link = memmove(current_segment(hot) + hot->write_at, copy, room);
    hot->write_at += room;
    return room;
}

void hot_admit(struct hot *hot, struct hot_id id, const uint8_t *item, size_t length) {
    size_t room = room_for(length), moved = 0;
    if (!hot->segment_count || *link_to(hot, id))
        return;
    for (unsigned steps = 0; gap_bytes(hot) < room; steps++) {
        if (steps == MAX_HAND_STEPS || moved > hot->segment_bytes)
            return;
        moved += advance_hand(hot);
    }
    struct hot_copy *copy = (struct hot_copy *)(current_segment(hot) + hot->write_at);
    *copy = (struct hot_copy){
        .slab_sequence = id.slab_sequence, .position = id.position, .length = (uint32_t)length};
    memcpy(copy->item, item, length);
    *link_to(hot, id) = copy;
    hot->write_at += room;
    hot->copy_count++;
    hot->copy_bytes += room;
}
