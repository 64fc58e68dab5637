#include "device/fc_read_queue.h"

#include "util/fc_clock.h"

#define PATIENCE_REMEMBERED_NS (2 * NS_PER_SECOND)

void read_client_init(struct read_client *client) {
    list_init(&client->link);
    list_init(&client->reads);
    client->count = 0;
}

void read_queue_init(struct read_queue *queue) {
    *queue = (struct read_queue){0};
    list_init(&queue->fresh);
    list_init(&queue->behind);
    list_init(&queue->background);
}

static struct device_io *first_read(const struct list *reads) {
    return CONTAINER_OF(reads->next, struct device_io, link);
}

static struct read_client *first_client(const struct list *clients) {
    return CONTAINER_OF(clients->next, struct read_client, link);
}

void read_queue_add(struct read_queue *queue, struct device_io *read) {
    struct read_client *client = read->client;
    list_append(client ? &client->reads : &queue->background, &read->link);
    if (client && client->count++ == 0)
        list_append(&queue->fresh, &client->link);
}

void read_queue_remove(struct read_queue *queue, struct device_io *read) {
    struct read_client *client = read->client;
    list_remove(&read->link);
    if (!client || --client->count)
        return;
    if (queue->fresh.next == &client->link)
        queue->turn_left = 0;
    list_remove(&client->link);
}

bool read_queue_note_given_up(struct read_queue *queue, const struct device_io *read,
                              uint64_t now_ns) {
    uint64_t waited_ns = now_ns - read->progress.queued_ns;
    if (waited_ns < READ_QUEUE_GIVE_UP_MS * NS_PER_MS)
        return false;
    queue->patience_ns = waited_ns;
    queue->gave_up_ns = now_ns;
    return true;
}

static uint64_t fresh_ns(const struct read_queue *queue, uint64_t now_ns) {
    bool is_known = queue->patience_ns && now_ns - queue->gave_up_ns < PATIENCE_REMEMBERED_NS;
    return min_u64(READ_QUEUE_FRESH_MS * NS_PER_MS, is_known ? queue->patience_ns / 2 : UINT64_MAX);
}

static bool is_fresh(const struct read_queue *queue, const struct read_client *client,
                     uint64_t now_ns) {
    return now_ns - first_read(&client->reads)->progress.queued_ns < fresh_ns(queue, now_ns);
}

static void begin_turn(struct read_queue *queue, uint64_t read_ns, uint64_t now_ns) {
    uint64_t longest_ns = 2 * fresh_ns(queue, now_ns);
    while (!list_is_empty(&queue->fresh)) {
        struct read_client *client = first_client(&queue->fresh);
        if (is_fresh(queue, client, now_ns) && (client->count - 1) * read_ns < longest_ns) {
            queue->turn_left = client->count;
            queue->turn_ends_ns = now_ns + longest_ns;
            return;
        }
        list_append(&queue->behind, &client->link);
    }
}

struct device_io *read_queue_next(struct read_queue *queue, uint64_t read_ns, uint64_t now_ns) {
    if (!list_is_empty(&queue->background) &&
        (!read_queue_has_clients(queue) ||
         queue->since_background + 1 >= READ_QUEUE_BACKGROUND_SHARE))
        return first_read(&queue->background);
    if (!queue->turn_left)
        begin_turn(queue, read_ns, now_ns);
    if (!list_is_empty(&queue->behind) &&
        (!queue->turn_left || queue->since_behind + 1 >= READ_QUEUE_BEHIND_SHARE))
        return first_read(&first_client(&queue->behind)->reads);
    return queue->turn_left ? first_read(&first_client(&queue->fresh)->reads) : NULL;
}

void read_queue_take(struct read_queue *queue, struct device_io *read, uint64_t now_ns) {
    struct read_client *client = read->client;
    bool has_turn = client && queue->fresh.next == &client->link;
    read_queue_remove(queue, read);
    if (!client) {
        queue->since_background = 0;
        return;
    }
    queue->since_background += queue->since_background < READ_QUEUE_BACKGROUND_SHARE;
    queue->since_behind =
        has_turn ? (unsigned)min_u64(queue->since_behind + 1, READ_QUEUE_BEHIND_SHARE) : 0;
    if (!client->count || (has_turn && --queue->turn_left && now_ns < queue->turn_ends_ns))
        return;
    if (has_turn)
        queue->turn_left = 0;
    list_append(is_fresh(queue, client, now_ns) ? &queue->fresh : &queue->behind, &client->link);
}
