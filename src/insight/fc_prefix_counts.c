#include "insight/fc_prefix_counts.h"

#include "util/fc_bytes.h"
#include "util/fc_text.h"

static struct prefix_row *row_for(struct prefix_counts *table, struct span prefix) {
    size_t place = bytes_checksum(prefix.bytes, prefix.length, 0) % COUNT_OF(table->by_hash);
    for (; table->by_hash[place]; place = (place + 1) % COUNT_OF(table->by_hash)) {
        struct prefix_row *row = &table->rows[table->by_hash[place] - 1];
        if (row->text_length == prefix.length &&
            memcmp(table->text + row->text_at, prefix.bytes, prefix.length) == 0)
            return row;
    }
    if (table->row_count == PREFIX_COUNTS_ROWS ||
        prefix.length > sizeof table->text - table->text_bytes)
        return &table->rest;
    struct prefix_row *row = &table->rows[table->row_count++];
    *row = (struct prefix_row){.text_at = (uint16_t)table->text_bytes,
                               .text_length = (uint16_t)prefix.length};
    memcpy(table->text + table->text_bytes, prefix.bytes, prefix.length);
    table->text_bytes += (uint32_t)prefix.length;
    table->by_hash[place] = (uint16_t)table->row_count;
    return row;
}

void prefix_counts_add(struct prefix_counts *table, struct span key, char delimiter,
                       enum prefix_request request) {
    struct span prefix, id;
    if (text_split(key, delimiter, &prefix, &id))
        row_for(table, prefix)->counts[request]++;
}

void prefix_counts_reset(struct prefix_counts *table) {
    memset(table, 0, offsetof(struct prefix_counts, rows));
}
