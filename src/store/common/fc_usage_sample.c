#include "store/common/fc_usage_sample.h"

#include <stdlib.h>
#include <string.h>

/* Consecutive places in the sample's order. */
struct run {
    uint32_t first, end;
};

static struct span key_at(const struct usage_sample *sample, uint32_t place) {
    const struct sampled_item *item = &sample->items[sample->order[place]];
    return (struct span){item->key, item->key_length};
}

/* Zero if the key begins with the prefix, and else the side of such keys that it lies on. */
static int compare_beginning(struct span key, struct span prefix) {
    int order = memcmp(key.bytes, prefix.bytes, min_u64(key.length, prefix.length));
    return order ? order : -(key.length < prefix.length);
}

/* The first place whose key does not sort before the text. */
static uint32_t place_of(const struct usage_sample *sample, struct span text) {
    struct run run = {0, sample->count};
    while (run.first < run.end) {
        uint32_t middle = (run.first + run.end) / 2;
        if (compare_beginning(key_at(sample, middle), text) < 0)
            run.first = middle + 1;
        else
            run.end = middle;
    }
    return run.first;
}

void usage_sample_add(struct usage_sample *sample, const struct item *item, double weight) {
    assert(sample->count < USAGE_SAMPLE_MAX_ITEMS);
    struct sampled_item *added = &sample->items[sample->count];
    added->weight = (float)weight;
    added->bytes = (uint32_t)item_size_of(item);
    added->key_length = (uint8_t)item->key.length;
    memcpy(added->key, item->key.bytes, item->key.length);
    uint32_t place = place_of(sample, item->key);
    uint16_t *order = sample->order + place;
    memmove(order + 1, order, (sample->count - place) * sizeof *order);
    *order = (uint16_t)sample->count++;
}

/* What rounding takes from one item goes to the next in order, which mostly shares its prefix. */
void usage_sample_finish(struct usage_sample *sample, double factor) {
    double owed = 0.5;
    for (uint32_t place = 0; place < sample->count; place++) {
        struct sampled_item *item = &sample->items[sample->order[place]];
        owed += item->weight * factor;
        item->count = (uint32_t)owed;
        owed -= item->count;
    }
}

/* The keys that begin with the prefix, of which `first` is the place. */
static struct run run_from(const struct usage_sample *sample, uint32_t first, struct span prefix) {
    struct run run = {first, first};
    while (run.end < sample->count && compare_beginning(key_at(sample, run.end), prefix) == 0)
        run.end++;
    return run;
}

static struct store_amount amount_of(const struct usage_sample *sample, struct run run) {
    struct store_amount amount = {0};
    for (uint32_t place = run.first; place < run.end; place++) {
        const struct sampled_item *item = &sample->items[sample->order[place]];
        amount.items += item->count;
        amount.bytes += (uint64_t)item->count * item->bytes;
    }
    return amount;
}

/* The larger of an amount's share of the bytes and its share of the items. */
static double share_of(struct store_amount amount, struct store_amount total) {
    double of_bytes = (double)amount.bytes / (double)total.bytes;
    double of_items = (double)amount.items / (double)total.items;
    return of_bytes > of_items ? of_bytes : of_items;
}

/* Keeps the rows with the largest shares, in descending order of share. */
static void offer_row(struct store_usage *usage, struct store_usage_row row) {
    double share = share_of(row.amount, usage->total);
    size_t place = usage->row_count;
    while (place && share_of(usage->rows[place - 1].amount, usage->total) < share)
        place--;
    if (place == STORE_USAGE_ROWS)
        return;
    usage->row_count = min_u64(usage->row_count + 1, STORE_USAGE_ROWS);
    memmove(usage->rows + place + 1, usage->rows + place,
            (usage->row_count - place - 1) * sizeof row);
    usage->rows[place] = row;
}

static int most_bytes_first(const void *left, const void *right) {
    const struct store_usage_row *a = left, *b = right;
    if (a->amount.bytes != b->amount.bytes)
        return a->amount.bytes > b->amount.bytes ? -1 : 1;
    return compare_beginning(a->prefix, b->prefix);
}

void usage_sample_estimate(const struct usage_sample *sample, struct span under, char delimiter,
                           struct store_usage *usage) {
    struct run all = run_from(sample, place_of(sample, under), under);
    *usage =
        (struct store_usage){.sampled_items = all.end - all.first, .total = amount_of(sample, all)};
    for (uint32_t place = all.first; place < all.end;) {
        struct span key = key_at(sample, place);
        const char *last = memchr(key.bytes + under.length, delimiter, key.length - under.length);
        if (!last) {
            place++;
            continue;
        }
        struct span prefix = {key.bytes, (size_t)(last + 1 - key.bytes)};
        struct run run = run_from(sample, place, prefix);
        offer_row(usage, (struct store_usage_row){prefix, amount_of(sample, run)});
        place = run.end;
    }
    qsort(usage->rows, usage->row_count, sizeof *usage->rows, most_bytes_first);
    usage->other = usage->total;
    for (size_t i = 0; i < usage->row_count; i++) {
        usage->other.bytes -= usage->rows[i].amount.bytes;
        usage->other.items -= usage->rows[i].amount.items;
    }
}
