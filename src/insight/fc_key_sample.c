#include "insight/fc_key_sample.h"

#include "util/fc_bytes.h"

enum {
    MOST_SHIFT = 32, /* a tag has 34 bits */
    /* A use takes about 100 ns. At a shift of BUSY_SHIFT they are cheap however many there are. */
    MOST_USES_PER_SECOND = 64000,
    BUSY_SHIFT = 5,
    LEAST_KEYS = 100,
    AMPLE_KEYS = 1000,
    QUIET_SECONDS = 10, /* after which a sample of fewer keys than that is widened again */
    SLOTS_SWEPT_PER_USE = 4,
    SLOTS_SWEPT_PER_SECOND = 8192,
};

static void set_shift(struct key_sample *sample, unsigned shift) {
    sample->shift = shift;
    sample->mask = ((uint64_t)1 << shift) - 1;
    sample->uses_this_second = sample->quiet_seconds = 0;
    for (unsigned queue = 0; queue < SAMPLE_QUEUES; queue++)
        sample->stacks[queue].deepest_bytes = sample->deepest_bytes >> shift;
}

void key_sample_init(struct key_sample *sample, void *memory, size_t memory_bytes,
                     uint64_t deepest_bytes) {
    sample->table = memory;
    sample->slot_count = (uint32_t)(memory_bytes / sizeof *sample->table);
    sample->deepest_bytes = deepest_bytes;
    set_shift(sample, 0);
}

struct sampled_key key_sample_identify(struct span key, uint64_t tag) {
    uint32_t id = (uint32_t)bytes_checksum(key.bytes, key.length, tag);
    return (struct sampled_key){
        .id = id ? id : 1, .zero_bits = (uint8_t)__builtin_ctzll(tag | (uint64_t)1 << MOST_SHIFT)};
}

/* The slot that has this id, or else the free one where it belongs. */
static struct sampled_key *slot_for(const struct key_sample *sample, uint32_t id) {
    uint32_t mask = sample->slot_count - 1, at = id & mask;
    while (sample->table[at].id && sample->table[at].id != id)
        at = (at + 1) & mask;
    return &sample->table[at];
}

/* Later keys move back into the gap, so that no probe stops short of its key. */
static void free_slot(struct key_sample *sample, struct sampled_key *key) {
    uint32_t mask = sample->slot_count - 1, gap = (uint32_t)(key - sample->table);
    sample->count--;
    sample->mortal_count -= key->expiry != 0;
    for (uint32_t at = (gap + 1) & mask; sample->table[at].id; at = (at + 1) & mask) {
        if (((at - sample->table[at].id) & mask) >= ((at - gap) & mask)) {
            sample->table[gap] = sample->table[at];
            gap = at;
        }
    }
    sample->table[gap].id = 0;
}

static bool is_live(const struct key_sample *sample, const struct sampled_key *key) {
    return lru_stack_has(&sample->stacks[key->queue], key->segment) &&
           (!key->expiry || key->expiry > sample->now);
}

void key_sample_remove(struct key_sample *sample, struct sampled_key *key) {
    struct lru_stack *stack = &sample->stacks[key->queue];
    if (lru_stack_has(stack, key->segment) && key->zero_bits >= sample->shift)
        lru_stack_make_hole(stack, key->segment, key->bytes);
    else if (lru_stack_has(stack, key->segment))
        lru_stack_withdraw(stack, key->segment, key->bytes);
    free_slot(sample, key);
}

static void sweep(struct key_sample *sample, uint32_t slots) {
    for (; slots; slots--) {
        struct sampled_key *key = &sample->table[sample->sweep_at];
        while (key->id && (!is_live(sample, key) || key->zero_bits < sample->shift))
            key_sample_remove(sample, key);
        sample->sweep_at = (sample->sweep_at + 1) & (sample->slot_count - 1);
    }
}

/* Makes room in the stacks, and forgets the keys that lie too deep. */
static void merge(struct key_sample *sample) {
    uint16_t renumbered[SAMPLE_QUEUES][LRU_SEGMENTS];
    for (unsigned queue = 0; queue < SAMPLE_QUEUES; queue++)
        lru_stack_merge(&sample->stacks[queue], renumbered[queue]);
    for (struct sampled_key *key = sample->table; key < sample->table + sample->slot_count; key++)
        if (key->id)
            key->segment = renumbered[key->queue][key->segment];
    sweep(sample, sample->slot_count);
}

static void halve(struct key_sample *sample) {
    set_shift(sample, sample->shift + 1);
    for (unsigned queue = 0; queue < SAMPLE_QUEUES; queue++)
        lru_stack_halve_holes(&sample->stacks[queue]);
    sweep(sample, sample->slot_count);
}

static void make_room(struct key_sample *sample) {
    uint32_t most_keys = sample->slot_count / 4 * 3;
    if (sample->count >= most_keys || lru_stack_is_full(&sample->stacks[SAMPLE_ASKED]) ||
        lru_stack_is_full(&sample->stacks[SAMPLE_UNASKED])) {
        merge(sample);
        /* With less room than this, the next merge would come too soon. */
        while (sample->count > most_keys / 8 * 7 && sample->shift < MOST_SHIFT)
            halve(sample);
    }
    if (sample->uses_this_second > MOST_USES_PER_SECOND && sample->shift < BUSY_SHIFT)
        halve(sample);
}

struct sampled_key *key_sample_find(struct key_sample *sample, uint32_t id) {
    sample->uses_this_second++;
    make_room(sample);
    sweep(sample, sample->mortal_count ? SLOTS_SWEPT_PER_USE : 0);
    struct sampled_key *key = slot_for(sample, id);
    if (key->id && is_live(sample, key))
        return key;
    if (key->id)
        key_sample_remove(sample, key);
    return NULL;
}

void key_sample_put(struct key_sample *sample, struct sampled_key *old, struct sampled_key key) {
    /* Looking for the key may have raised the shift. */
    if (!old && (key.zero_bits < sample->shift || sample->count == sample->slot_count - 1))
        return;
    struct lru_stack *stack = &sample->stacks[key.queue];
    if (old && old->queue != key.queue) /* its room moves with it */
        lru_stack_withdraw(&sample->stacks[old->queue], old->segment, old->bytes);
    bool stays = old && old->queue == key.queue;
    if (stays && old->segment == stack->top && old->bytes == key.bytes) {
        key.segment = stack->top;
    } else {
        if (stays)
            lru_stack_make_hole(stack, old->segment, old->bytes);
        key.segment = lru_stack_push(stack, key.bytes);
    }
    sample->count += !old;
    sample->mortal_count += (uint32_t)(key.expiry != 0) - (old && old->expiry);
    *(old ? old : slot_for(sample, key.id)) = key;
}

void key_sample_clear(struct key_sample *sample) {
    make_room(sample);
    for (unsigned queue = 0; queue < SAMPLE_QUEUES; queue++)
        lru_stack_clear(&sample->stacks[queue]);
}

void key_sample_tick(struct key_sample *sample, uint32_t now) {
    bool was_quiet = sample->uses_this_second < MOST_USES_PER_SECOND / 4;
    sample->quiet_seconds = was_quiet ? sample->quiet_seconds + (now - sample->now) : 0;
    sample->uses_this_second = 0;
    sample->now = now;
    sweep(sample,
          sample->count ? (uint32_t)min_u64(SLOTS_SWEPT_PER_SECOND, sample->slot_count) : 0);
    /* The keys that this lets in have no past, so it is done only when there is little to lose. */
    if (sample->shift && sample->quiet_seconds >= QUIET_SECONDS && sample->count < AMPLE_KEYS)
        set_shift(sample, sample->shift - 1);
}

uint64_t key_sample_depth(const struct key_sample *sample, const struct sampled_key *key) {
    return lru_stack_depth(&sample->stacks[key->queue], key->segment) << sample->shift;
}

uint64_t key_sample_queue_bytes(const struct key_sample *sample, enum sample_queue queue) {
    return lru_stack_bytes(&sample->stacks[queue]) << sample->shift;
}

bool key_sample_is_sparse(const struct key_sample *sample) {
    return sample->shift && sample->count < LEAST_KEYS;
}
