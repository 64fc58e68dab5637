#include "store/fc_usage_sampler.h"

#include "util/fc_memory.h"

/* A turn's work is counted in buckets, and an item that is drawn counts as several. */
enum {
    BUCKETS_PER_TURN = 1024,
    BUCKETS_PER_ITEM = 8,
};

/* The sampler has a step in every turn, after the device's completions. */
static void ignore_wake(struct store_waiter *waiter) {
    (void)waiter;
}

void usage_sampler_init(struct usage_sampler *sampler, const struct usage_sampler_parts *parts) {
    *sampler = (struct usage_sampler){.parts = *parts};
    list_init(&sampler->queries);
    for (size_t i = 0; i < USAGE_READERS; i++)
        store_waiter_init(&sampler->readers[i].waiter, ignore_wake);
}

static void drop_item(struct usage_sampler *sampler, struct usage_reader *reader) {
    fetch_release(reader->request.fetch);
    read_wait_stop(sampler->parts.waits, &reader->waiter);
    list_remove(&reader->waiter.link);
    reader->weight = 0;
}

void usage_sampler_stop(struct usage_sampler *sampler) {
    for (size_t i = 0; i < USAGE_READERS; i++)
        if (sampler->readers[i].weight > 0)
            drop_item(sampler, &sampler->readers[i]);
    memory_unmap(sampler->sample, sizeof *sampler->sample);
    sampler->sample = NULL;
    sampler->state = USAGE_IDLE;
}

/* Queries. */

static bool is_reusable(const struct usage_sampler *sampler) {
    uint64_t age_ns = sampler->parts.clock->now_ns - sampler->ready_at_ns;
    return !sampler->is_outdated &&
           (sampler->state == USAGE_DRAWING ||
            (sampler->state == USAGE_READY && age_ns < STORE_USAGE_REUSE_SECONDS * NS_PER_SECOND));
}

void usage_sampler_ask(struct usage_sampler *sampler, struct store_usage_query *query,
                       struct store_waiter *waiter) {
    *query = (struct store_usage_query){
        .waiter = waiter, .least_sample_number = sampler->sample_number + !is_reusable(sampler)};
    list_init(&query->link);
}

enum store_result usage_sampler_answer(struct usage_sampler *sampler,
                                       struct store_usage_query *query, struct span under,
                                       char delimiter, struct store_usage *usage) {
    if (sampler->state == USAGE_IDLE || sampler->state == USAGE_DRAWING ||
        sampler->sample_number < query->least_sample_number) {
        list_append(&sampler->queries, &query->link);
        return STORE_AWAITS_DEVICE;
    }
    if (sampler->state != USAGE_READY)
        return sampler->state == USAGE_TIMED_OUT ? STORE_TIMED_OUT : STORE_MISS;
    usage_sample_estimate(sampler->sample, under, delimiter, usage);
    return STORE_OK;
}

/* Wakes the queries that this sample answers. The others stay, and start the next sample. */
static void end_draw(struct usage_sampler *sampler, enum usage_state state) {
    if (state != USAGE_READY)
        usage_sampler_stop(sampler);
    sampler->state = state;
    sampler->ready_at_ns = sampler->parts.clock->now_ns;
    for (struct list *link = sampler->queries.next, *next; link != &sampler->queries; link = next) {
        struct store_usage_query *query = CONTAINER_OF(link, struct store_usage_query, link);
        next = link->next;
        if (query->least_sample_number > sampler->sample_number)
            continue;
        list_remove(link);
        query->waiter->wake(query->waiter);
    }
}

/* Drawing. */

/* No live item takes more room than this, but for one loaded from a save that allowed more. */
static uint64_t largest_room(const struct usage_sampler_parts *parts) {
    uint64_t largest = 0;
    for (unsigned class_id = 0; class_id < parts->classes->count; class_id++) {
        const struct class_usage *usage = &parts->entries->classes[class_id];
        if (usage->memory_items + usage->device_items)
            largest = parts->classes->chunk_bytes[class_id];
    }
    return largest == classes_largest_chunk(parts->classes)
               ? max_u64(largest, parts->max_item_bytes)
               : largest;
}

static double chance_of(const struct usage_draw *draw, uint64_t room_bytes) {
    double by_size = draw->chance_per_byte * (double)room_bytes;
    double chance = by_size > draw->chance_per_item ? by_size : draw->chance_per_item;
    return chance < 1 ? chance : 1;
}

static struct usage_draw plan_draw(const struct usage_sampler *sampler) {
    const struct usage_sampler_parts *parts = &sampler->parts;
    uint64_t items = entries_item_count(parts->entries);
    if (!items)
        return (struct usage_draw){.bucket = UINT64_MAX};
    uint64_t bytes = parts->entries->memory_bytes + parts->slabs->live_bytes;
    struct usage_draw draw = {.chance_per_item = USAGE_DRAWS / (double)items,
                              .chance_per_byte = USAGE_DRAWS / (double)max_u64(bytes, 1)};
    draw.stride = (uint64_t)(1 / chance_of(&draw, largest_room(parts)));
    draw.chance_per_item *= (double)draw.stride;
    draw.chance_per_byte *= (double)draw.stride;
    draw.bucket = sampler->sample_number % draw.stride;
    return draw;
}

static void begin_draw(struct usage_sampler *sampler) {
    usage_sampler_stop(sampler);
    sampler->sample_number++;
    sampler->is_outdated = false;
    sampler->state = USAGE_DRAWING;
    sampler->draw = plan_draw(sampler);
    sampler->sample = memory_map(sizeof *sampler->sample);
    if (sampler->sample)
        memory_keep_small(sampler->sample, sizeof *sampler->sample);
    else
        end_draw(sampler, USAGE_NO_MEMORY);
}

static bool has_drawn_all(const struct usage_sampler *sampler) {
    return sampler->draw.bucket >= sampler->parts.index->bucket_count ||
           sampler->draw.drawn_count == USAGE_SAMPLE_MAX_ITEMS;
}

/* What the item takes of memory or of the device, which the index tells without a read. */
static uint64_t room_of(const struct usage_sampler_parts *parts, struct location location) {
    size_t length;
    return entries_memory(parts->entries, location, &length)
               ? length
               : slab_extent(parts->slabs, location.on_device).bytes;
}

/* Gives an idle reader the next item that is drawn. False at the end, or at the end of the turn. */
static bool draw_item(struct usage_sampler *sampler, struct usage_reader *reader,
                      uint64_t *work_left) {
    const struct usage_sampler_parts *parts = &sampler->parts;
    struct usage_draw *draw = &sampler->draw;
    while (*work_left && !has_drawn_all(sampler)) {
        struct itemx_cell cell = itemx_cell_at(parts->index, (uint32_t)draw->bucket, draw->way);
        if (++draw->way == ITEMX_WAYS) {
            draw->way = 0;
            draw->bucket += draw->stride;
            work_spend(work_left, 1);
        }
        struct index_entry entry;
        if (itemx_is_empty(cell) || !entries_peek(parts->entries, cell, &entry))
            continue;
        double chance = chance_of(draw, room_of(parts, entry.location));
        draw->chances += chance;
        if (draw->chances < 1)
            continue;
        draw->chances -= 1;
        draw->drawn_count++;
        work_spend(work_left, BUCKETS_PER_ITEM);
        reader->weight = 1 / chance;
        reader->request =
            (struct store_request){.hashed = itemx_key_at(parts->index, cell),
                                   .waiter = &reader->waiter,
                                   .wait_mark_ns = read_wait_mark(parts->waits, &reader->waiter)};
        return true;
    }
    return false;
}

/* Adds the reader's item to the sample, unless it has gone or cannot be read. OK, TIMED_OUT or a
 * wait. An item that moves during its read keeps its key, so the read is still good. */
static enum store_result read_item(struct usage_sampler *sampler, struct usage_reader *reader) {
    const struct usage_sampler_parts *parts = &sampler->parts;
    struct store_request *request = &reader->request;
    struct index_entry entry;
    if (!entries_find(parts->entries, request->hashed, &entry))
        return STORE_OK;
    size_t length;
    const uint8_t *head = entries_memory(parts->entries, entry.location, &length);
    if (!head) {
        enum store_result result = fetch_head(parts->fetches, entry.location.on_device, request);
        if (result != STORE_OK || request->fetch->error)
            return result;
        head = request->fetch->bytes;
        length = request->fetch->length;
    }
    /* With no checksum to go by, a damaged head could have any key and any size. */
    struct item item;
    if (item_decode_head(head, length, &item) &&
        item_size_of(&item) <= room_of(parts, entry.location) &&
        itemx_hash(parts->index, item.key).tag == request->hashed.tag &&
        entries_keep_unless_flushed(parts->entries, item.key, &entry))
        usage_sample_add(sampler->sample, &item, reader->weight);
    return STORE_OK;
}

/* Has the reader take items until it must wait. OK if it is left with none. */
static enum store_result run_reader(struct usage_sampler *sampler, struct usage_reader *reader,
                                    uint64_t *work_left) {
    while (reader->weight > 0 || draw_item(sampler, reader, work_left)) {
        enum store_result result = read_item(sampler, reader);
        if (result != STORE_OK)
            return result;
        drop_item(sampler, reader);
    }
    return STORE_OK;
}

/* How many buckets each one that was seen stands for. If the sample filled up before the end, they
 * stand for the rest too; but not for vacant parts, which hold nothing. */
static double scale_of(const struct usage_sampler *sampler) {
    const struct itemx_shape *shape = sampler->parts.index->config.shape;
    uint64_t passed = itemx_shape_buckets_below(shape, sampler->draw.bucket);
    return (double)sampler->draw.stride * (double)itemx_shape_buckets(shape) /
           (double)max_u64(passed, 1);
}

static int continue_draw(struct usage_sampler *sampler) {
    uint64_t work_left = BUCKETS_PER_TURN;
    bool is_reading = false;
    for (size_t i = 0; i < USAGE_READERS; i++) {
        enum store_result result = run_reader(sampler, &sampler->readers[i], &work_left);
        if (result == STORE_TIMED_OUT) {
            end_draw(sampler, USAGE_TIMED_OUT);
            return 0;
        }
        is_reading |= store_must_wait(result);
    }
    if (is_reading || !has_drawn_all(sampler))
        return work_left ? STORE_IDLE_MS : 0;
    usage_sample_finish(sampler->sample, scale_of(sampler));
    end_draw(sampler, USAGE_READY);
    return 0;
}

int usage_sampler_step(struct usage_sampler *sampler) {
    if (list_is_empty(&sampler->queries)) {
        if (sampler->state == USAGE_DRAWING ||
            (sampler->state != USAGE_IDLE && !is_reusable(sampler)))
            usage_sampler_stop(sampler);
        return STORE_IDLE_MS;
    }
    if (sampler->state != USAGE_DRAWING)
        begin_draw(sampler);
    return sampler->state == USAGE_DRAWING ? continue_draw(sampler) : 0;
}
