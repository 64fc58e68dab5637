#include "store/index/fc_undo_log.h"

#include <stdatomic.h>

#include "util/fc_bytes.h"

#define FIRST_WORD (sizeof(struct ledger) / sizeof(uint64_t))

/* The covered memory has fields of every type. */
typedef uint64_t __attribute__((may_alias)) any_word;

static any_word *words_of(struct ledger *ledger) {
    return (any_word *)ledger;
}

/* Zero adds nothing, so memory that was never written need not be read. */
static uint64_t term(uint64_t word, uint64_t value) {
    return bytes_mix(value * (2 * word + 1));
}

static void publish(struct ledger *ledger, uint64_t state) {
    atomic_signal_fence(memory_order_seq_cst);
    *(volatile uint64_t *)&ledger->state = state;
    atomic_signal_fence(memory_order_seq_cst);
}

static bool is_noted(const struct ledger *ledger, size_t count, uint64_t word) {
    for (size_t i = 0; i < count; i++)
        if (ledger->notes[i].word == word)
            return true;
    return false;
}

void ledger_note_words(struct ledger *ledger, const void *at, size_t bytes) {
    size_t offset = (size_t)((const char *)at - (const char *)ledger), count = ledger->state >> 1;
    uint64_t end = divide_up(offset + bytes, sizeof(uint64_t));
    for (uint64_t word = offset / sizeof(uint64_t); word < end; word++) {
        if (is_noted(ledger, count, word))
            continue;
        assert(count < LEDGER_MAX_WORDS);
        ledger->notes[count++] = (struct ledger_note){word, words_of(ledger)[word]};
    }
    ledger->reach = max_u64(ledger->reach, end);
    publish(ledger, count << 1 | (ledger->state & 1));
}

void ledger_commit_words(struct ledger *ledger) {
    unsigned current = ledger->state & 1;
    uint64_t sum = ledger->sums[current];
    for (size_t i = 0; i < ledger->state >> 1; i++) {
        const struct ledger_note *note = &ledger->notes[i];
        sum += term(note->word, words_of(ledger)[note->word]) - term(note->word, note->before);
    }
    ledger->sums[!current] = sum;
    publish(ledger, !current);
}

static uint64_t add_up(struct ledger *ledger) {
    uint64_t sum = 0;
    for (uint64_t word = FIRST_WORD; word < ledger->reach; word++)
        sum += term(word, words_of(ledger)[word]);
    return sum;
}

bool ledger_recover(struct ledger *ledger, size_t bytes) {
    if (bytes < sizeof *ledger || ledger->state >> 1 > LEDGER_MAX_WORDS ||
        ledger->reach > bytes / sizeof(uint64_t))
        return false;
    for (size_t i = 0; i < ledger->state >> 1; i++) {
        const struct ledger_note *note = &ledger->notes[i];
        if (note->word < FIRST_WORD || note->word >= ledger->reach)
            return false;
        words_of(ledger)[note->word] = note->before;
    }
    publish(ledger, ledger->state & 1);
    return add_up(ledger) == ledger->sums[ledger->state];
}

void ledger_restate(struct ledger *ledger, size_t bytes) {
    ledger->reach = max_u64(ledger->reach, divide_up(bytes, sizeof(uint64_t)));
    ledger->sums[0] = add_up(ledger);
    publish(ledger, 0);
}
