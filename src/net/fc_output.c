#include "net/fc_output.h"

#define LARGEST_MBUF_BYTES (120 * KB)

/* Text is stashed in pieces of this size, which the store gives back whole. */
#define STASHED_BYTES (32 * KB)

_Static_assert(REPLY_SMALL_BYTES <= MBUF_SMALL_BYTES, "a small reply must never have to queue");

void output_begin(struct output *output) {
    struct mbuf *last = output->last;
    /* With no mbuf, the reply has no room at an address that is valid. */
    output->reply.at = last ? last->bytes + last->end : (char *)output;
    output->reply.end = output->reply.at + (last ? mbuf_room(last) : 0);
}

static void commit(struct output *output) {
    struct mbuf *last = output->last;
    if (!last)
        return;
    size_t written = (size_t)(output->reply.at - (last->bytes + last->end));
    last->end += (uint32_t)written;
    output->text_written += written;
    output->unsent_bytes += written;
}

static void drop_text(struct output *output, size_t bytes) {
    output->text_sent += bytes;
    while (output->first && mbuf_length(output->first) <= bytes) {
        struct mbuf *sent = output->first;
        bytes -= mbuf_length(sent);
        output->first = sent->next;
        mbuf_give_back(output->source, sent);
    }
    if (output->first)
        output->first->start += (uint32_t)bytes;
    else
        output->last = NULL;
}

void output_end(struct output *output) {
    commit(output);
    drop_text(output, 0);
}

/* False for NULL. */
static bool extend(struct output *output, struct mbuf *mbuf) {
    if (!mbuf)
        return false;
    drop_text(output, 0);
    *(output->last ? &output->last->next : &output->first) = mbuf;
    output->last = mbuf;
    output_begin(output);
    return true;
}

static bool grow_if_spare(struct reply *reply, size_t bytes) {
    struct output *output = CONTAINER_OF(reply, struct output, reply);
    commit(output);
    if (output->unsent_bytes >= OUTPUT_LIMIT_BYTES)
        return false;
    size_t least = max_u64(bytes, 2 * MBUF_SMALL_BYTES);
    size_t roomy = min_u64(8 * (output->text_written - output->text_sent), LARGEST_MBUF_BYTES);
    for (; roomy > least; roomy /= 4)
        if (extend(output, mbuf_take_spare(output->source, FOR_SPEED, roomy)))
            return true;
    return extend(output, mbuf_take_spare(output->source, FOR_SPEED, least));
}

static bool grow(struct reply *reply, size_t bytes) {
    struct output *output = CONTAINER_OF(reply, struct output, reply);
    assert(bytes <= REPLY_SMALL_BYTES);
    return output->first ? grow_if_spare(reply, bytes)
                         : extend(output, mbuf_take(output->source, FOR_REPLY, bytes));
}

static void add_pinned(struct reply *reply, struct store_value *pinned) {
    struct output *output = CONTAINER_OF(reply, struct output, reply);
    commit(output);
    pinned->text_before = output->text_written;
    list_append(&output->pinned_values, &pinned->link);
    output->unsent_bytes += pinned->unsent_bytes;
    reply->pinned_count++;
}

void output_init(struct output *output, struct mbuf_source *source) {
    *output = (struct output){
        .reply = {.grow = grow, .grow_if_spare = grow_if_spare, .add_pinned = add_pinned},
        .source = source};
    list_init(&output->pinned_values);
}

void output_clear(struct output *output) {
    output_drop_sent(output, output->unsent_bytes);
}

bool output_reserve(struct output *output, enum quota_use use, size_t bytes) {
    struct account *account = &output->source->account;
    commit(output);
    if (!output->unsent_bytes)
        return account_take(account, use, bytes);
    return output->unsent_bytes < OUTPUT_LIMIT_BYTES && account_take_spare(account, use, bytes);
}

static struct store_value *pinned_at(const struct list *link) {
    return CONTAINER_OF(link, struct store_value, link);
}

/* Finds the first value that the next TLS record needs and that is not at hand; or returns NULL.
 * *beyond is set to the link of the first value that the record does not need. A record that was
 * cut short must be offered again whole, so nothing is sent until all of its bytes are at hand. */
static struct store_value *find_lacking(const struct output *output, const struct list **beyond) {
    struct store_value *lacking = NULL;
    size_t value_bytes = 0;
    for (*beyond = output->pinned_values.next; *beyond != &output->pinned_values;
         *beyond = (*beyond)->next) {
        struct store_value *pinned = pinned_at(*beyond);
        if (pinned->text_before - output->text_sent + value_bytes >= TRANSFER_RECORD_BYTES)
            break;
        if (!lacking && !store_value_bytes(pinned).length)
            lacking = pinned;
        value_bytes += pinned->unsent_bytes;
    }
    return lacking;
}

struct store_value *output_lacking_value(const struct output *output) {
    const struct list *beyond;
    return find_lacking(output, &beyond);
}

void output_let_go(struct output *output, bool keeps_next_record) {
    const struct list *link = output->pinned_values.next;
    if (keeps_next_record)
        find_lacking(output, &link);
    for (; link != &output->pinned_values; link = link->next)
        store_value_let_go(pinned_at(link));
}

void output_stash_text(struct output *output, struct store *store, struct store_waiter *waiter) {
    struct list *values = &output->pinned_values, *next = values->next;
    while (output->first && (output->first->next || !mbuf_is_small(output->first))) {
        while (next != values && pinned_at(next)->text_before == output->text_sent)
            next = next->next;
        struct span text = {output->first->bytes + output->first->start,
                            min_u64(mbuf_length(output->first), STASHED_BYTES)};
        if (next != values)
            text.length = min_u64(text.length, pinned_at(next)->text_before - output->text_sent);
        struct store_value *stashed = store_value_stash(store, waiter, text);
        if (!stashed)
            break;
        list_append(next, &stashed->link); /* which puts it just before `next` */
        output->reply.pinned_count++;
        drop_text(output, text.length);
    }
    for (struct list *link = values->next; link != next; link = link->next)
        pinned_at(link)->text_before = output->text_sent;
}

void output_gather(const struct output *output, struct transfer *transfer) {
    struct mbuf *mbuf = output->first;
    const struct list *link = output->pinned_values.next;
    size_t at = mbuf ? mbuf->start : 0;
    uint64_t text = output->text_sent;
    while (transfer->part_count < TRANSFER_MAX_PARTS && (mbuf || link != &output->pinned_values)) {
        const struct store_value *pinned = link == &output->pinned_values ? NULL : pinned_at(link);
        if (pinned && pinned->text_before == text) {
            struct span at_hand = store_value_bytes(pinned);
            transfer_add(transfer, (struct iovec){(char *)at_hand.bytes, at_hand.length});
            if (at_hand.length < pinned->unsent_bytes)
                return;
            link = link->next;
            continue;
        }
        assert(mbuf); /* the text before a pinned value is still here */
        size_t length = min_u64(mbuf->end - at, pinned ? pinned->text_before - text : SIZE_MAX);
        transfer_add(transfer, (struct iovec){mbuf->bytes + at, length});
        text += length;
        at += length;
        if (at == mbuf->end) {
            mbuf = mbuf->next;
            at = 0;
        }
    }
}

void output_drop_sent(struct output *output, size_t bytes) {
    output->unsent_bytes -= bytes;
    for (struct list *link = output->pinned_values.next; link != &output->pinned_values;) {
        struct store_value *pinned = pinned_at(link);
        link = link->next;
        size_t text = pinned->text_before - output->text_sent;
        if (bytes <= text)
            break;
        drop_text(output, text);
        size_t part = min_u64(bytes - text, pinned->unsent_bytes);
        bytes -= text + part;
        if (part < pinned->unsent_bytes) {
            store_value_advance(pinned, part);
            break;
        }
        store_value_close(pinned);
        output->reply.pinned_count--;
    }
    drop_text(output, bytes);
}
