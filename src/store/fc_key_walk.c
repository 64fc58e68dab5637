#include "store/fc_key_walk.h"

#include "store/sizing/fc_memory_budget.h"

/* A slab is read whole if it has an item for every so many bytes, as it takes the device about as
 * long to read those as to make one more short read. */
#define BYTES_PER_HEAD_READ (16 * KB)

#define POLITE_PIECE_BYTES (128 * KB)

static_assert(KEY_WALK_DEPTH + 1 <= BUDGET_HEADS_PER_WALK, "the budget allows for a walk's heads");

enum {
    POLITE_DEPTH = 2,
    POLITE_MS = 100, /* from a client's last request */
};

void key_walks_give_way(struct key_walks *walks) {
    walks->polite_until_ns = walks->context->clock->now_ns + POLITE_MS * NS_PER_MS;
}

bool key_walk_begin(struct key_walk *walk, struct key_walks *walks, struct store_waiter *waiter,
                    struct key_filter filter) {
    *walk = (struct key_walk){.walks = walks,
                              .waiter = waiter,
                              .filter = filter,
                              .item_count = entries_item_count(walks->entries),
                              .wait_mark_ns = read_wait_mark(walks->waits, waiter)};
    if (walks->count == STORE_MAX_DUMPS || !itemx_walk_begin(walks->index, &walk->marks))
        return false;
    walks->count++;

    /* Tools ask for every class that there might be, one after the other. */
    const struct class_usage *usage =
        &walks->entries->classes[min_u64(filter.class_id, CLASS_MAX_COUNT - 1)];
    if (filter.class_id != CLASS_MAX_COUNT && usage->memory_items + usage->device_items == 0) {
        walk->slabs.next_slot = walks->regions->slot_count;
        walk->marks.cursor = walks->index->bucket_count;
    }
    return true;
}

static void spend(uint32_t *work_left, uint32_t cost) {
    *work_left -= (uint32_t)min_u64(*work_left, cost);
}

static bool is_wanted(const struct key_walk *walk, struct location location) {
    const struct entries *entries = walk->walks->entries;
    return (walk->filter.class_id == CLASS_MAX_COUNT ||
            entries_class(entries, location) == walk->filter.class_id) &&
           (location.kind != LOCATION_DEVICE ||
            entries_sequence_of(entries, location) < walk->filter.before_sequence);
}

/* For a live entry, whose head is in found->item. MISS if its prefix has been flushed. */
static enum store_result give(const struct key_walk *walk, struct index_entry *entry,
                              struct store_view *found) {
    if (!entries_keep_unless_flushed(walk->walks->entries, found->item.key, entry))
        return STORE_MISS;
    found->item.value.bytes = NULL;
    entries_describe(walk->walks->entries, entry, found);
    return STORE_OK;
}

static struct store_request request_for(const struct key_walk *walk, struct fetch *fetch) {
    return (struct store_request){
        .waiter = walk->waiter, .fetch = fetch, .wait_mark_ns = walk->wait_mark_ns};
}

/* The first pass. */

/* The slab is taken to have the same share of the wanted class as the whole device has. Slabs that
 * format 1 wrote, and those that are still in a stream buffer, are left to the second pass. */
static bool is_worth_reading(const struct key_walk *walk, uint32_t slab_id) {
    const struct slabs *slabs = walk->walks->slabs;
    const struct slab *slab = &slabs->table[slab_id];
    uint64_t wanted_items = walk->filter.class_id == CLASS_MAX_COUNT
                                ? slabs->item_count
                                : walk->walks->entries->classes[walk->filter.class_id].device_items;
    return slab->state == SLAB_ON_DEVICE && !slab->chunk_class &&
           slab->sequence < walk->filter.before_sequence &&
           slabs->usage[slab_id].item_count * wanted_items >
               divide_up(slabs->slab_bytes, BYTES_PER_HEAD_READ) * slabs->item_count;
}

static void drop_piece(struct slab_pass *pass) {
    fetch_release(pass->piece);
    pass->piece = NULL;
}

static void enter_next_slot(struct key_walk *walk) {
    const struct slabs *slabs = walk->walks->slabs;
    struct slab_pass *pass = &walk->slabs;
    uint32_t slab_id = live_slab_in_slot(slabs, pass->next_slot++);
    if (slab_id == SLAB_NONE || !is_worth_reading(walk, slab_id))
        return;
    const struct slab *slab = &slabs->table[slab_id];
    pass->slab_id = slab_id;
    pass->sequence = slab->sequence;
    pass->at = (uint32_t)align_up(slab->first_item_at, EXTENT_FINEST_BYTES);
    pass->end = (uint32_t)min_u64(slabs->slab_bytes, slab->spanning_bytes
                                                         ? slab->spanning_at + ITEM_MAX_HEAD_BYTES
                                                         : UINT32_MAX);
}

/* STORE_OK once the piece in hand has all of any head that starts at the cursor, and MISS if the
 * slab has gone or cannot be read. */
static enum store_result read_piece(struct key_walk *walk) {
    const struct key_walks *walks = walk->walks;
    struct slab_pass *pass = &walk->slabs;
    const struct slab *slab = &walks->slabs->table[pass->slab_id];
    if (slab->sequence != pass->sequence || !slab_is_alive(walks->slabs, slab))
        return STORE_MISS;
    if (!pass->piece || pass->piece_to < min_u64(pass->at + ITEM_MAX_HEAD_BYTES, pass->end)) {
        uint64_t most_bytes = key_walks_are_polite(walks)
                                  ? min_u64(walks->piece_bytes, POLITE_PIECE_BYTES)
                                  : walks->piece_bytes;
        drop_piece(pass);
        pass->piece_at = pass->at & ~(DEVICE_MAX_SECTOR_BYTES - 1U);
        pass->piece_to = (uint32_t)min_u64(pass->piece_at + most_bytes, pass->end);
    }
    struct store_request request = request_for(walk, pass->piece);
    struct extent extent = {pass->piece_at, pass->piece_to - pass->piece_at};
    enum store_result result = fetch_piece(walks->fetches, pass->slab_id, extent, &request);
    pass->piece = request.fetch;
    return result == STORE_OK && pass->piece->error ? STORE_MISS : result;
}

/* Whether the bytes at the cursor could be an item's head. No checksum is needed: the index has the
 * last word, and an item that is missed here is found by the second pass. */
static bool decode_at_cursor(const struct key_walk *walk, struct item *item) {
    const struct slabs *slabs = walk->walks->slabs;
    const struct slab_pass *pass = &walk->slabs;
    return item_decode_head(pass->piece->bytes + (pass->at - pass->piece_at),
                            pass->piece_to - pass->at, item) &&
           pass->at % extent_granule(&slabs->extents, item_size_of(item)) == 0;
}

/* Moves the cursor past one item, or past some padding. MISS if that gives no key. */
static enum store_result take_from_piece(struct key_walk *walk, uint32_t *work_left,
                                         struct store_view *found) {
    const struct key_walks *walks = walk->walks;
    struct slab_pass *pass = &walk->slabs;
    if (!decode_at_cursor(walk, &found->item)) {
        pass->at += EXTENT_FINEST_BYTES;
        spend(work_left, 1);
        return STORE_MISS;
    }
    uint64_t size = item_size_of(&found->item);
    struct location location = {
        LOCATION_DEVICE,
        .on_device = {pass->slab_id, extent_encode(&walks->slabs->extents, pass->at, size)}};
    pass->at = (uint32_t)min_u64(pass->at + align_up(size, EXTENT_FINEST_BYTES), pass->end);
    spend(work_left, KEY_WALK_KEY_COST);

    struct index_entry entry;
    if (!entries_find_at(walks->entries, itemx_hash(walks->index, found->item.key), location,
                         &entry) ||
        !itemx_walk_mark(walks->index, &walk->marks, entry.cell))
        return STORE_MISS;
    walk->marked_count++;
    return is_wanted(walk, location) ? give(walk, &entry, found) : STORE_MISS;
}

/* MISS at the end of the pass. */
static enum store_result next_in_slabs(struct key_walk *walk, uint32_t *work_left,
                                       struct store_view *found) {
    struct slab_pass *pass = &walk->slabs;
    while (*work_left) {
        if (pass->at >= pass->end) {
            drop_piece(pass);
            if (pass->next_slot == walk->walks->regions->slot_count)
                return STORE_MISS;
            enter_next_slot(walk);
            spend(work_left, 1);
            continue;
        }
        enum store_result result = read_piece(walk);
        if (result == STORE_MISS)
            pass->at = pass->end;
        else if (result == STORE_OK)
            result = take_from_piece(walk, work_left, found);
        if (result != STORE_MISS)
            return result;
    }
    return STORE_UNFINISHED;
}

/* The second pass. */

static void drop_first_due(struct key_walk *walk) {
    fetch_release(walk->given);
    walk->given = walk->due[walk->first_due].fetch;
    walk->first_due = (walk->first_due + 1) % KEY_WALK_DEPTH;
    walk->due_count--;
}

static void look_ahead(struct key_walk *walk, uint32_t *work_left) {
    const struct key_walks *walks = walk->walks;
    struct itemx_cell cell;
    while (walk->due_count < (key_walks_are_polite(walks) ? POLITE_DEPTH : KEY_WALK_DEPTH) &&
           itemx_walk_next(walks->index, &walk->marks, work_left, &cell)) {
        struct index_entry entry;
        walk->marked_count++;
        spend(work_left, 1);
        if (!entries_peek(walks->entries, cell, &entry) || !is_wanted(walk, entry.location))
            continue;
        struct due_key *due = &walk->due[(walk->first_due + walk->due_count++) % KEY_WALK_DEPTH];
        *due = (struct due_key){.key = itemx_key_at(walks->index, cell), .cell = cell};
        if (entry.location.kind == LOCATION_DEVICE)
            due->fetch = fetch_head_ahead(walks->fetches, entry.location.on_device, walk->waiter);
    }
}

/* The key may have changed, and its entry or its item moved, since it was taken in hand. */
static bool find_due(const struct key_walk *walk, const struct due_key *due,
                     struct index_entry *entry) {
    return itemx_tag_at(due->cell) == due->key.tag
               ? entries_peek(walk->walks->entries, due->cell, entry)
               : entries_find(walk->walks->entries, due->key, entry);
}

/* MISS if the head cannot be read or is damaged, and the entry has then been removed. */
static enum store_result read_head(const struct key_walk *walk, struct due_key *due,
                                   const struct index_entry *entry, struct item *item) {
    const struct key_walks *walks = walk->walks;
    if (due->fetch && !fetch_is_of(due->fetch, entry->location.on_device)) {
        fetch_release(due->fetch);
        due->fetch = NULL;
    }
    struct store_request request = request_for(walk, due->fetch);
    enum store_result result = fetch_head(walks->fetches, entry->location.on_device, &request);
    due->fetch = request.fetch;
    if (result != STORE_OK)
        return result;
    /* The checksum needs the whole value; but only the right key has the entry's tag. */
    if (!due->fetch->error && item_decode_head(due->fetch->bytes, due->fetch->length, item) &&
        itemx_hash(walks->index, item->key).tag == due->key.tag)
        return STORE_OK;
    struct store_metrics *metrics = &walks->context->metrics;
    ++*(due->fetch->error ? &metrics->lost_items : &metrics->checksum_errors);
    entries_remove(walks->entries, entry);
    return STORE_MISS;
}

static enum store_result take_due(const struct key_walk *walk, struct due_key *due,
                                  struct store_view *found) {
    struct index_entry entry;
    if (!find_due(walk, due, &entry))
        return STORE_MISS;
    size_t length;
    const uint8_t *bytes = entries_memory(walk->walks->entries, entry.location, &length);
    enum store_result result = STORE_OK;
    if (bytes)
        item_decode_head(bytes, length, &found->item);
    else
        result = read_head(walk, due, &entry, &found->item);
    return result == STORE_OK ? give(walk, &entry, found) : result;
}

static enum store_result next_in_index(struct key_walk *walk, uint32_t *work_left,
                                       struct store_view *found) {
    for (look_ahead(walk, work_left); walk->due_count; look_ahead(walk, work_left)) {
        enum store_result result = take_due(walk, &walk->due[walk->first_due], found);
        if (result != STORE_OK && result != STORE_MISS)
            return result;
        drop_first_due(walk);
        spend(work_left, KEY_WALK_KEY_COST);
        if (result == STORE_OK)
            return result;
    }
    return itemx_walk_is_over(walk->walks->index, &walk->marks) ? STORE_MISS : STORE_UNFINISHED;
}

enum store_result key_walk_next(struct key_walk *walk, uint32_t *work_left,
                                struct store_view *found) {
    entries_flush_if_due(walk->walks->entries);
    read_wait_stop(walk->walks->waits, walk->waiter);
    enum store_result result = next_in_slabs(walk, work_left, found);
    if (result == STORE_MISS)
        result = next_in_index(walk, work_left, found);
    if (!store_must_wait(result))
        walk->wait_mark_ns = read_wait_mark(walk->walks->waits, walk->waiter);
    return result;
}

void key_walk_end(struct key_walk *walk) {
    drop_piece(&walk->slabs);
    while (walk->due_count)
        drop_first_due(walk);
    fetch_release(walk->given);
    itemx_walk_end(walk->walks->index, &walk->marks);
    assert(walk->walks->count > 0);
    walk->walks->count--;
}

/* Entries that die before the walk comes to them are never marked, so the last part of the way
 * shows only in how far the second pass has come. */
unsigned key_walk_percent(const struct key_walk *walk) {
    uint64_t of_items = 100 * walk->marked_count / max_u64(walk->item_count, 1);
    uint64_t of_buckets = 100 * (uint64_t)walk->marks.cursor / walk->walks->index->bucket_count;
    return (unsigned)min_u64(max_u64(of_items, of_buckets), 99);
}
