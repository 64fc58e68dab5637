#include "store/space/fc_write_queue.h"

void write_queue_init(struct write_queue *queue, const struct space_parts *parts,
                      struct free_space *space, struct sweep *sweep) {
    *queue = (struct write_queue){.layout = parts->layout,
                                  .entries = parts->entries,
                                  .memory_slabs = parts->memory_slabs,
                                  .oversized = parts->oversized,
                                  .context = parts->context,
                                  .space = space,
                                  .sweep = sweep};
    list_init(&queue->waiting);
    list_init(&queue->granted);
}

static struct space_request request_of(const struct store_ticket *ticket) {
    return (struct space_request){.item_bytes = ticket->item_bytes,
                                  .needs_entry = ticket->needs_entry,
                                  .needs_memory = ticket->needs_memory};
}

static bool is_oversized(const struct write_queue *queue, uint64_t item_bytes) {
    return item_bytes > classes_largest_chunk(&queue->layout->classes);
}

static unsigned class_of(const struct write_queue *queue, uint64_t item_bytes) {
    return classes_find(&queue->layout->classes, item_bytes);
}

/* What the request would take of the things that can run short. */
static unsigned takes(const struct write_queue *queue, struct space_request wanted) {
    unsigned taken = (wanted.needs_entry ? LACKS_ENTRY : 0) |
                     (queue->layout->keeps_room_to_save ? LACKS_SLOTS : 0);
    if (!wanted.needs_memory)
        return taken;
    if (is_oversized(queue, wanted.item_bytes))
        return taken | LACKS_OVERSIZED_ROOM;
    return memory_slabs_have_chunk(queue->memory_slabs, class_of(queue, wanted.item_bytes))
               ? taken
               : taken | LACKS_MEMORY_SLAB;
}

static unsigned lacks(struct write_queue *queue, struct space_request wanted, unsigned taken) {
    unsigned lacked = 0;
    if ((taken & LACKS_ENTRY) && entries_free_count(queue->entries) <= queue->promised_entries &&
        !sweep_for_room(queue->sweep))
        lacked |= LACKS_ENTRY;
    if ((taken & LACKS_MEMORY_SLAB) &&
        !memory_slabs_can_open(queue->memory_slabs, class_of(queue, wanted.item_bytes),
                               wanted.item_bytes))
        lacked |= LACKS_MEMORY_SLAB;
    if ((taken & LACKS_OVERSIZED_ROOM) &&
        !oversized_has_room(queue->oversized, wanted.item_bytes, queue->promised_oversized_items,
                            queue->promised_oversized_bytes))
        lacked |= LACKS_OVERSIZED_ROOM;
    if ((taken & LACKS_SLOTS) && !free_space_can_save(queue->space, wanted.item_bytes))
        lacked |= LACKS_SLOTS;
    return lacked;
}

/* `sign` is 1 or -1. */
static void promise(struct write_queue *queue, const struct store_ticket *ticket, int sign) {
    bool is_oversized_item = ticket->needs_memory && is_oversized(queue, ticket->item_bytes);
    assert(sign > 0 || queue->space->promised_items > 0);
    queue->promised_entries += (uint32_t)(sign * ticket->needs_entry);
    queue->promised_oversized_items += (uint32_t)(sign * is_oversized_item);
    queue->promised_oversized_bytes += (uint64_t)(sign * is_oversized_item) * ticket->item_bytes;
    queue->space->promised_items += (uint64_t)sign;
    queue->space->promised_bytes += (uint64_t)sign * ticket->item_bytes;
    if (ticket->chunk != CHUNK_NONE)
        queue->memory_slabs->all[ticket->memory_slab].kept_count += (uint32_t)sign;
}

static void grant(struct write_queue *queue, struct store_ticket *ticket) {
    struct chunk chunk = {0, CHUNK_NONE};
    if (ticket->needs_memory && !is_oversized(queue, ticket->item_bytes))
        chunk = memory_slabs_take(queue->memory_slabs, class_of(queue, ticket->item_bytes),
                                  ticket->item_bytes);
    ticket->memory_slab = chunk.memory_slab;
    ticket->chunk = chunk.number;
    ticket->is_granted = true;
    ticket->since_ns = queue->context->clock->now_ns;
    promise(queue, ticket, 1);
    list_append(&queue->granted, &ticket->link);
    struct store_waiter *waiter = CONTAINER_OF(ticket, struct store_waiter, ticket);
    waiter->wake(waiter);
}

void write_queue_cancel(struct store_ticket *ticket) {
    struct write_queue *queue = ticket->queue;
    if (!queue)
        return;
    if (ticket == LIST_FIRST_OF(&queue->waiting, struct store_ticket, link))
        queue->held_for_first = 0;
    list_remove(&ticket->link);
    ticket->queue = NULL;
    if (!ticket->is_granted)
        return;
    ticket->is_granted = false;
    promise(queue, ticket, -1);
    if (ticket->chunk != CHUNK_NONE)
        memory_slabs_give_back(queue->memory_slabs,
                               (struct chunk){ticket->memory_slab, ticket->chunk});
}

bool write_queue_admit(struct write_queue *queue, struct store_request *request,
                       struct space_request wanted) {
    struct store_ticket *ticket = &request->waiter->ticket;
    /* What was set aside goes back, for the writer to take as it now needs it. */
    bool has_turn = ticket->is_granted;
    bool was_promised = has_turn && wanted.item_bytes <= ticket->item_bytes;
    if (has_turn)
        write_queue_cancel(ticket);
    unsigned taken = takes(queue, wanted);
    /* Slots that were promised are not counted again, as the reserve moves by itself. */
    unsigned lacked = lacks(queue, wanted, was_promised ? taken & ~LACKS_SLOTS : taken);
    if (!lacked && (has_turn || !(taken & queue->held_for_first))) {
        write_queue_cancel(ticket);
        return true;
    }
    if (!ticket->queue) {
        queue->context->metrics.writer_waits++;
        ticket->since_ns = queue->context->clock->now_ns;
        list_init(&ticket->link);
        (has_turn ? list_prepend : list_append)(&queue->waiting, &ticket->link);
    }
    ticket->queue = queue;
    ticket->item_bytes = wanted.item_bytes;
    ticket->needs_entry = wanted.needs_entry;
    ticket->needs_memory = wanted.needs_memory;
    request->has_ticket = true;
    if (ticket == LIST_FIRST_OF(&queue->waiting, struct store_ticket, link))
        queue->held_for_first |= lacked;
    return false;
}

bool write_queue_can_pin(const struct write_queue *queue, uint64_t item_bytes) {
    if (is_oversized(queue, item_bytes))
        return false;
    const struct memory_slabs *memory_slabs = queue->memory_slabs;
    unsigned class_id = class_of(queue, item_bytes);
    return memory_slabs_have_chunk(memory_slabs, class_id) ||
           (memory_slabs_can_open(memory_slabs, class_id, item_bytes) &&
            !(queue->held_for_first & LACKS_MEMORY_SLAB));
}

struct write_demand write_queue_serve(struct write_queue *queue, bool ignores_save) {
    for (struct store_ticket *ticket;
         (ticket = LIST_FIRST_OF(&queue->waiting, struct store_ticket, link));) {
        unsigned taken = takes(queue, request_of(ticket)) & ~(ignores_save ? LACKS_SLOTS : 0U);
        unsigned lacked = lacks(queue, request_of(ticket), taken);
        queue->held_for_first |= lacked;
        if (lacked)
            return (struct write_demand){
                .shortages = lacked,
                .save_bytes = queue->held_for_first & LACKS_SLOTS ? ticket->item_bytes : 0,
                .waited_ns = queue->context->clock->now_ns - ticket->since_ns,
            };
        queue->held_for_first = 0;
        grant(queue, ticket);
    }
    return (struct write_demand){0};
}

int write_queue_expire_grants(struct write_queue *queue) {
    for (struct store_ticket *ticket;
         (ticket = LIST_FIRST_OF(&queue->granted, struct store_ticket, link));) {
        uint64_t held_ms = (queue->context->clock->now_ns - ticket->since_ns) / NS_PER_MS;
        if (held_ms < WRITE_GRANT_MS)
            return (int)(WRITE_GRANT_MS - held_ms);
        write_queue_cancel(ticket);
    }
    return STORE_IDLE_MS;
}
