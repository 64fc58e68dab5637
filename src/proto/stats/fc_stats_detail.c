#include "proto/stats/fc_stats_detail.h"

#include "util/fc_bytes.h"
#include "util/fc_text.h"

enum {
    ESCAPED_BYTES = TEXT_ESCAPED_BYTES(ITEM_MAX_KEY_BYTES),
    LINE_BYTES = ESCAPED_BYTES + 40 + PREFIX_REQUESTS * NUMBER_MAX_DIGITS,
};

static void put_row(struct reply *page, struct span prefix, const struct prefix_row *row) {
    char text[ESCAPED_BYTES];
    text_escape_span(text, sizeof text, prefix, TEXT_ESCAPE_SPACES);
    reply_text(page, "PREFIX ");
    reply_text(page, text);
    reply_number(page, " get ", row->counts[PREFIX_HIT] + row->counts[PREFIX_MISS]);
    reply_number(page, " hit ", row->counts[PREFIX_HIT]);
    reply_number(page, " set ", row->counts[PREFIX_SET]);
    reply_number(page, " del ", row->counts[PREFIX_DELETE]);
    reply_line(page, "");
}

bool stats_detail_write_page(const struct server_state *server, uint32_t *next,
                             struct reply *page) {
    const struct prefix_counts *table = &server->insight->prefix_counts;
    for (; *next < table->row_count; ++*next) {
        if (reply_room(page) < (size_t)2 * LINE_BYTES)
            return true;
        put_row(page, prefix_counts_text(table, &table->rows[*next]), &table->rows[*next]);
    }
    /* No prefix holds the delimiter, so this name is no prefix's. */
    char name[] = ":other";
    name[0] = server->prefix_delimiter;
    if (!bytes_are_zero((const uint8_t *)table->rest.counts, sizeof table->rest.counts))
        put_row(page, (struct span){name, sizeof name - 1}, &table->rest);
    return false;
}
