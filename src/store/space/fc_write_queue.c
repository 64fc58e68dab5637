#include "store/space/fc_write_queue.h"

void room_init(struct room *room, struct catalog *catalog, struct reserve *reserve,
               struct sweep *sweep) {
    *room = (struct room){.catalog = catalog, .reserve = reserve, .sweep = sweep};
    list_init(&room->queue);
    list_init(&room->granted);
}

static struct store_ticket *first_of(const struct list *tickets) {
    return list_is_empty(tickets) ? NULL : CONTAINER_OF(tickets->next, struct store_ticket, link);
}

static struct wish wish_of(const struct store_ticket *ticket) {
    return (struct wish){ticket->item_bytes, ticket->needs_entry, ticket->needs_home};
}

static bool is_loose(const struct room *room, uint64_t item_bytes) {
    return item_bytes > classes_largest_chunk(&room->catalog->plan->classes);
}

static unsigned class_of(const struct room *room, uint64_t item_bytes) {
    return classes_find(&room->catalog->plan->classes, item_bytes);
}

/* What the wish would take of the things that can run short. */
static unsigned takes(const struct room *room, struct wish wish) {
    unsigned taken =
        (wish.needs_entry ? LACKS_ENTRY : 0) | (room->reserve->is_for_save ? LACKS_SLOTS : 0);
    if (!wish.needs_home)
        return taken;
    if (is_loose(room, wish.item_bytes))
        return taken | LACKS_LOOSE_PLACE;
    return frames_have_chunk(room->catalog->frames, class_of(room, wish.item_bytes))
               ? taken
               : taken | LACKS_FRAME;
}

static unsigned lacks(struct room *room, struct wish wish, unsigned taken) {
    const struct catalog *catalog = room->catalog;
    unsigned lacked = 0;
    if ((taken & LACKS_ENTRY) && catalog_room(catalog) <= room->promised_entries &&
        !sweep_for_room(room->sweep))
        lacked |= LACKS_ENTRY;
    if ((taken & LACKS_FRAME) && !catalog->frames->free_count)
        lacked |= LACKS_FRAME;
    if ((taken & LACKS_LOOSE_PLACE) &&
        !loose_has_room(catalog->loose, wish.item_bytes, room->promised_loose_items,
                        room->promised_loose_bytes))
        lacked |= LACKS_LOOSE_PLACE;
    if ((taken & LACKS_SLOTS) && !room->has_nothing_to_evict &&
        catalog->slabs->regions->spare_slots < reserve_slots(room->reserve, wish.item_bytes))
        lacked |= LACKS_SLOTS;
    return lacked;
}

/* `sign` is 1 or -1. */
static void promise(struct room *room, const struct store_ticket *ticket, int sign) {
    bool is_loose_item = ticket->needs_home && is_loose(room, ticket->item_bytes);
    room->promised_entries += (uint32_t)(sign * ticket->needs_entry);
    room->promised_loose_items += (uint32_t)(sign * is_loose_item);
    room->promised_loose_bytes += (uint64_t)(sign * is_loose_item) * ticket->item_bytes;
    room->reserve->promised_items += (uint64_t)sign;
    room->reserve->promised_bytes += (uint64_t)sign * ticket->item_bytes;
    if (ticket->chunk != CHUNK_NONE)
        room->catalog->frames->all[ticket->frame].kept_count += (uint32_t)sign;
}

static void grant(struct room *room, struct store_ticket *ticket) {
    struct chunk chunk = {0, CHUNK_NONE};
    if (ticket->needs_home && !is_loose(room, ticket->item_bytes))
        chunk = frames_take(room->catalog->frames, class_of(room, ticket->item_bytes));
    ticket->frame = chunk.frame;
    ticket->chunk = chunk.number;
    ticket->is_granted = true;
    ticket->granted_ns = room->catalog->context->clock->now_ns;
    promise(room, ticket, 1);
    list_append(&room->granted, &ticket->link);
    struct store_waiter *waiter = CONTAINER_OF(ticket, struct store_waiter, ticket);
    waiter->wake(waiter);
}

void room_cancel(struct store_ticket *ticket) {
    struct room *room = ticket->room;
    if (!room)
        return;
    if (ticket == first_of(&room->queue))
        room->lacks = room->has_lacked = 0;
    list_remove(&ticket->link);
    ticket->room = NULL;
    if (!ticket->is_granted)
        return;
    ticket->is_granted = false;
    promise(room, ticket, -1);
    if (ticket->chunk != CHUNK_NONE)
        frames_give_back(room->catalog->frames, (struct chunk){ticket->frame, ticket->chunk});
}

bool room_admit(struct room *room, struct store_request *request, struct wish wish) {
    struct store_ticket *ticket = &request->waiter->ticket;
    /* What was set aside goes back, for the writer to take as it now needs it. */
    bool has_turn = ticket->is_granted;
    if (has_turn)
        room_cancel(ticket);
    unsigned taken = takes(room, wish), lacked = lacks(room, wish, taken);
    if (!lacked && (has_turn || !(taken & room->has_lacked))) {
        room_cancel(ticket);
        return true;
    }
    if (!ticket->room) {
        room->catalog->context->metrics.writer_waits++;
        list_init(&ticket->link);
        (has_turn ? list_prepend : list_append)(&room->queue, &ticket->link);
    }
    ticket->room = room;
    ticket->item_bytes = wish.item_bytes;
    ticket->needs_entry = wish.needs_entry;
    ticket->needs_home = wish.needs_home;
    request->has_ticket = true;
    if (ticket == first_of(&room->queue))
        room->has_lacked |= room->lacks = lacked;
    return false;
}

bool room_can_lend(const struct room *room, unsigned class_id) {
    const struct frames *frames = room->catalog->frames;
    return frames_have_chunk(frames, class_id) ||
           (frames->free_count && !(room->has_lacked & LACKS_FRAME));
}

uint64_t room_awaited_bytes(const struct room *room) {
    return room->has_lacked & LACKS_SLOTS ? first_of(&room->queue)->item_bytes : 0;
}

int room_maintain(struct room *room) {
    uint64_t now_ns = room->catalog->context->clock->now_ns;
    int idle_ms = STORE_IDLE_MS;
    struct store_ticket *ticket;
    while ((ticket = first_of(&room->granted)) &&
           now_ns - ticket->granted_ns >= ROOM_GRANT_MS * NS_PER_MS) {
        room_cancel(ticket);
        idle_ms = 0;
    }
    while ((ticket = first_of(&room->queue))) {
        unsigned lacked = lacks(room, wish_of(ticket), takes(room, wish_of(ticket)));
        idle_ms = lacked == room->lacks ? idle_ms : 0;
        room->has_lacked |= room->lacks = lacked;
        if (lacked)
            break;
        room->has_lacked = 0;
        grant(room, ticket);
    }
    return idle_ms;
}
