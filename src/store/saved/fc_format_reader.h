/* Reads the rows of a saved cache in any format, checking each block before anyone sees it. Times
 * come out as cache time. */
#ifndef FC_FORMAT_READER_H
#define FC_FORMAT_READER_H

#include "store/saved/fc_format.h"

struct row_cursor {
    uint64_t block_number;
    uint32_t slot;
    size_t row; /* the next in that block */
};

struct reader {
    const struct format *format;
    const struct summary *summary;
    const struct layout *layout;
    const struct slabs *slabs;
    struct device *device;
    const struct clock *clock;
    uint8_t *block; /* one slab's worth */
    bool (*is_interrupted)(void);
    struct error *error;

    enum store_load_result result; /* STORE_LOADED until something fails */
    struct row_cursor cursor;
    bool has_block;
};

struct reader_source {
    const struct slabs *slabs;
    struct device *device;
    const struct clock *clock;
    bool (*is_interrupted)(void);
    struct error *error;
};

/* False, with the result set, if there is no memory. Call reader_free() either way. */
bool reader_init(struct reader *reader, const struct format *format, const struct summary *summary,
                 const struct layout *layout, const struct reader_source *source);
void reader_free(struct reader *reader);

/* Always false. Keeps the first failure only. */
bool reader_fail(struct reader *reader, enum store_load_result result, const char *why);

/* False, with the result set, if the operator has asked for a stop. */
bool reader_may_go_on(struct reader *reader);

/* Goes back to where the cursor was. */
void reader_seek(struct reader *reader, struct row_cursor cursor);

bool reader_next_flush(struct reader *reader, struct prefix_flush *flush);
bool reader_next_slab(struct reader *reader, uint32_t number, struct slab *slab);
bool reader_next_item(struct reader *reader, struct saved_item *item);
uint32_t reader_cache_time(const struct reader *reader, uint32_t unix_time);

#endif
