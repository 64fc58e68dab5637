/* Makes changes to memory that outlives the process atomic, and damage to it evident.
 *
 * The ledger stands at the start of the memory that it covers. A change notes the words that it
 * will write, writes them, and commits. Whenever the process dies, ledger_recover() finds either
 * all of a change or none of it, and a sum over the memory that must match. A death loses no store
 * that was made, so only the compiler has to be kept from reordering them.
 *
 * Zeroed memory is a valid, empty ledger. With a NULL one, a change is just the writes. */
#ifndef FC_UNDO_LOG_H
#define FC_UNDO_LOG_H

#include "util/fc_base.h"

enum {
    LEDGER_MAX_WORDS = 15 /* in one change */
};

struct ledger {
    uint64_t state; /* which sum holds, in the lowest bit; above it, how many words are noted */
    uint64_t sums[2];
    uint64_t reach; /* no word from this one on has been written */
    struct ledger_note {
        uint64_t word, before;
    } notes[LEDGER_MAX_WORDS];
};

void ledger_note_words(struct ledger *ledger, const void *at, size_t bytes);
void ledger_commit_words(struct ledger *ledger);

static inline void ledger_note(struct ledger *ledger, const void *at, size_t bytes) {
    if (ledger)
        ledger_note_words(ledger, at, bytes);
}

static inline void ledger_commit(struct ledger *ledger) {
    if (ledger)
        ledger_commit_words(ledger);
}

/* A change of one field. */
#define LEDGER_SET(ledger, field, value)                                                           \
    do {                                                                                           \
        ledger_note(ledger, &(field), sizeof(field));                                              \
        (field) = (value);                                                                         \
        ledger_commit(ledger);                                                                     \
    } while (0)

/* Undoes a change that was cut short. False if the `bytes` from the ledger on are damaged. */
bool ledger_recover(struct ledger *ledger, size_t bytes);

/* Takes whatever the memory holds now for intact. */
void ledger_restate(struct ledger *ledger, size_t bytes);

#endif
