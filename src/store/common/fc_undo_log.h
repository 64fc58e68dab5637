/* Makes changes to memory that outlives the process atomic, and damage to it evident.
 *
 * The undo log stands at the start of the memory that it covers. A change notes the words that it
 * will write, writes them, and commits. Whenever the process dies, undo_log_recover() finds either
 * all of a change or none of it, and a sum over the memory that must match. A death loses no store
 * that was made, so only the compiler has to be kept from reordering them.
 *
 * Zeroed memory is a valid, empty undo log. With a NULL one, a change is just the writes. */
#ifndef FC_UNDO_LOG_H
#define FC_UNDO_LOG_H

#include "util/fc_base.h"

enum {
    UNDO_LOG_MAX_WORDS = 15 /* in one change */
};

struct undo_log {
    uint64_t state; /* which sum holds, in the lowest bit; above it, how many words are noted */
    uint64_t sums[2];
    /* The memory is in two halves, each of which fills from its start. No word of a half has been
     * written from its `reach` on, so recovery does not make those pages resident by reading them.
     */
    uint64_t second_half, reach[2];
    struct undo_log_note {
        uint64_t word, before;
    } notes[UNDO_LOG_MAX_WORDS];
};

void undo_log_note_words(struct undo_log *undo_log, const void *at, size_t bytes);
void undo_log_commit_words(struct undo_log *undo_log);

static inline void undo_log_note(struct undo_log *undo_log, const void *at, size_t bytes) {
    if (undo_log)
        undo_log_note_words(undo_log, at, bytes);
}

static inline void undo_log_commit(struct undo_log *undo_log) {
    if (undo_log)
        undo_log_commit_words(undo_log);
}

/* A change of one field. */
#define UNDO_LOG_SET(undo_log, field, value)                                                       \
    do {                                                                                           \
        undo_log_note(undo_log, &(field), sizeof(field));                                          \
        (field) = (value);                                                                         \
        undo_log_commit(undo_log);                                                                 \
    } while (0)

/* Whether any word of the second half has been written. */
static inline bool undo_log_reaches_second_half(const struct undo_log *undo_log) {
    return undo_log->reach[1] > undo_log->second_half;
}

typedef void undo_log_passed_fn(void *memory, size_t bytes);

/* Undoes a change that was cut short. False if the `bytes` from the undo log on are damaged. To
 * find that out it reads all of them, and gives each few MB that it has read to any `on_passed`. */
bool undo_log_recover(struct undo_log *undo_log, size_t bytes, undo_log_passed_fn *on_passed);

/* Takes whatever the first `bytes` hold now for intact, and the rest for zero. */
void undo_log_restate(struct undo_log *undo_log, size_t second_half_at, size_t bytes);

#endif
