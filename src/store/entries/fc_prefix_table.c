#include "store/entries/fc_prefix_table.h"

#include "util/fc_bytes.h"
#include "util/fc_memory.h"

enum {
    WORD_BYTES = 8,
    LENGTH_BITS = 8, /* the lowest of a fingerprint */
};

/* What a flush has that need not outlive the process. */
struct flush_link {
    uint64_t older;       /* the next flush of its chain */
    uint64_t write_count; /* zero for a flush of an earlier run, whose items in memory have gone */
};

/* Works out the fingerprints of ever longer beginnings of one key. docs/format.md has the sum. */
struct fingerprinter {
    uint8_t key[ITEM_MAX_KEY_BYTES + WORD_BYTES];
    size_t mixed_bytes; /* that are in `state` */
    uint64_t state;
};

static size_t private_bytes(uint32_t capacity) {
    return capacity * (sizeof(uint64_t) + sizeof(struct flush_link));
}

uint64_t prefix_table_memory_bytes(uint32_t capacity) {
    return flush_ring_bytes(capacity) + private_bytes(capacity);
}

bool prefix_table_init(struct prefix_table *table, struct flush_ring *ring, uint32_t capacity,
                       const struct image_header *header, struct undo_log *undo_log) {
    assert(capacity && (capacity & (capacity - 1)) == 0);
    *table = (struct prefix_table){.ring = ring,
                                   .capacity = capacity,
                                   .header = header,
                                   .undo_log = undo_log,
                                   .chains = memory_map(private_bytes(capacity))};
    if (table->chains)
        table->links = (struct flush_link *)(table->chains + capacity);
    return table->chains != NULL;
}

void prefix_table_free(struct prefix_table *table) {
    memory_unmap(table->chains, private_bytes(table->capacity));
}

/* Fingerprints. */

static void begin_fingerprints(struct fingerprinter *printer, const struct prefix_table *table,
                               struct span key) {
    memcpy(printer->key, key.bytes, key.length);
    memset(printer->key + key.length, 0, WORD_BYTES);
    printer->mixed_bytes = 0;
    printer->state = table->header->secret.seal;
}

static inline uint64_t next_fingerprint(struct fingerprinter *printer, size_t length) {
    for (; printer->mixed_bytes + WORD_BYTES <= length; printer->mixed_bytes += WORD_BYTES)
        printer->state =
            bytes_mix(printer->state ^ bytes_load(printer->key + printer->mixed_bytes, WORD_BYTES));
    uint64_t rest = bytes_load(printer->key + printer->mixed_bytes, WORD_BYTES) &
                    (((uint64_t)1 << 8 * (length % WORD_BYTES)) - 1);
    return bytes_mix(printer->state ^ (rest << LENGTH_BITS | length)) << LENGTH_BITS | length;
}

uint64_t prefix_table_fingerprint(const struct prefix_table *table, struct span prefix) {
    assert(prefix.length >= 1 && prefix.length <= ITEM_MAX_KEY_BYTES);
    struct fingerprinter printer;
    begin_fingerprints(&printer, table, prefix);
    return next_fingerprint(&printer, prefix.length);
}

/* The chains. */

static struct prefix_flush *flush_of(const struct prefix_table *table, uint64_t number) {
    return &table->ring->flushes[number & (table->capacity - 1)];
}

static struct flush_link *link_of(const struct prefix_table *table, uint64_t number) {
    return &table->links[number & (table->capacity - 1)];
}

static uint64_t *chain_of(const struct prefix_table *table, uint64_t fingerprint) {
    return &table->chains[fingerprint >> LENGTH_BITS & (table->capacity - 1)];
}

/* Finds the newest flush of a prefix. */
static inline bool find(const struct prefix_table *table, uint64_t fingerprint, uint64_t *number) {
    for (uint64_t name = *chain_of(table, fingerprint); name > table->ring->first;
         name = link_of(table, *number)->older) {
        *number = name - 1;
        if (flush_of(table, *number)->fingerprint == fingerprint)
            return true;
    }
    return false;
}

static void list_lengths(struct prefix_table *table) {
    table->length_count = 0;
    for (unsigned length = 1; length <= ITEM_MAX_KEY_BYTES; length++)
        if (table->newest_of_length[length] > table->ring->first)
            table->lengths[table->length_count++] = (uint8_t)length;
}

static void enter(struct prefix_table *table, uint64_t number) {
    uint64_t fingerprint = flush_of(table, number)->fingerprint;
    uint64_t *chain = chain_of(table, fingerprint);
    uint64_t *newest = &table->newest_of_length[(uint8_t)fingerprint];
    bool is_new_length = *newest <= table->ring->first;
    link_of(table, number)->older = *chain;
    *chain = *newest = number + 1;
    if (is_new_length)
        list_lengths(table);
}

bool prefix_table_recover(struct prefix_table *table) {
    const struct flush_ring *ring = table->ring;
    if (ring->next > IMAGE_LARGEST_COUNTER || ring->first > ring->next ||
        ring->next - ring->first > table->capacity)
        return false;
    for (uint64_t number = ring->first; number < ring->next; number++)
        enter(table, number);
    return true;
}

const struct prefix_flush *prefix_table_at(const struct prefix_table *table, uint32_t index) {
    return flush_of(table, table->ring->first + index);
}

bool prefix_table_add(struct prefix_table *table, const struct prefix_flush *flush,
                      uint64_t write_count) {
    struct flush_ring *ring = table->ring;
    uint64_t number;
    bool is_new = !find(table, flush->fingerprint, &number) || number < table->walked_until;
    if (is_new && prefix_table_count(table) == table->capacity)
        return false;
    number = is_new ? ring->next : number;
    undo_log_note(table->undo_log, flush_of(table, number), sizeof *flush);
    undo_log_note(table->undo_log, &ring->next, sizeof ring->next);
    *flush_of(table, number) = *flush;
    ring->next += is_new;
    undo_log_commit(table->undo_log);
    link_of(table, number)->write_count = write_count;
    if (is_new)
        enter(table, number);
    return true;
}

/* Asking. */

static bool came_before(const struct prefix_table *table, const struct item_time *time,
                        uint64_t number) {
    if (time->is_in_memory)
        return time->write_number < link_of(table, number)->write_count;
    const struct prefix_flush *flush = flush_of(table, number);
    if (time->sequence >= flush->sequence)
        return false;
    /* The item's slab is older than the flush, so it was in its slot at that time. */
    for (size_t i = 0; i < FLUSH_MAX_OPEN_SLABS; i++)
        if (flush->open_slabs[i].offset && flush->open_slabs[i].slot == time->slot)
            return time->offset < flush->open_slabs[i].offset;
    return true;
}

bool prefix_table_kills(const struct prefix_table *table, struct span key,
                        const struct item_time *time) {
    struct fingerprinter printer;
    begin_fingerprints(&printer, table, key);
    for (unsigned i = 0; i < table->length_count && table->lengths[i] <= key.length; i++) {
        uint64_t number;
        if (find(table, next_fingerprint(&printer, table->lengths[i]), &number) &&
            came_before(table, time, number))
            return true;
    }
    return false;
}

/* Walks. */

void prefix_table_begin_walk(struct prefix_table *table) {
    table->walked_until = table->ring->next;
}

void prefix_table_end_walk(struct prefix_table *table) {
    UNDO_LOG_SET(table->undo_log, table->ring->first, table->walked_until);
    list_lengths(table);
}
