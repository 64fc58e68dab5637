#include "store/common/fc_undo_log.h"

#include <stdatomic.h>

#include "util/fc_bytes.h"

#define FIRST_WORD (sizeof(struct undo_log) / sizeof(uint64_t))
#define WINDOW_WORDS (8 * MB / sizeof(uint64_t))

/* The covered memory has fields of every type. */
typedef uint64_t __attribute__((may_alias)) any_word;

static any_word *words_of(struct undo_log *undo_log) {
    return (any_word *)undo_log;
}

/* Zero adds nothing, so memory that was never written need not be read. */
static uint64_t term(uint64_t word, uint64_t value) {
    return bytes_mix(value * (2 * word + 1));
}

static void publish(struct undo_log *undo_log, uint64_t state) {
    atomic_signal_fence(memory_order_seq_cst);
    *(volatile uint64_t *)&undo_log->state = state;
    atomic_signal_fence(memory_order_seq_cst);
}

static bool is_noted(const struct undo_log *undo_log, size_t count, uint64_t word) {
    for (size_t i = 0; i < count; i++)
        if (undo_log->notes[i].word == word)
            return true;
    return false;
}

void undo_log_note_words(struct undo_log *undo_log, const void *at, size_t bytes) {
    size_t offset = (size_t)((const char *)at - (const char *)undo_log),
           count = undo_log->state >> 1;
    uint64_t end = divide_up(offset + bytes, sizeof(uint64_t));
    for (uint64_t word = offset / sizeof(uint64_t); word < end; word++) {
        if (is_noted(undo_log, count, word))
            continue;
        assert(count < UNDO_LOG_MAX_WORDS);
        undo_log->notes[count++] = (struct undo_log_note){word, words_of(undo_log)[word]};
    }
    uint64_t *reach = &undo_log->reach[end > undo_log->second_half];
    *reach = max_u64(*reach, end);
    publish(undo_log, count << 1 | (undo_log->state & 1));
}

NEVER_INLINE void undo_log_commit_words(struct undo_log *undo_log) {
    unsigned current = undo_log->state & 1;
    uint64_t sum = undo_log->sums[current];
    for (size_t i = 0; i < undo_log->state >> 1; i++) {
        const struct undo_log_note *note = &undo_log->notes[i];
        sum += term(note->word, words_of(undo_log)[note->word]) - term(note->word, note->before);
    }
    undo_log->sums[!current] = sum;
    publish(undo_log, !current);
}

static uint64_t add_up(struct undo_log *undo_log, undo_log_passed_fn *on_passed) {
    any_word *words = words_of(undo_log);
    uint64_t sum = 0;
    for (int half = 0; half < 2; half++) {
        uint64_t word = max_u64(half ? undo_log->second_half : 0, FIRST_WORD);
        while (word < undo_log->reach[half]) {
            uint64_t first = word;
            uint64_t end = min_u64(align_up(first + 1, WINDOW_WORDS), undo_log->reach[half]);
            for (; word < end; word++)
                sum += term(word, words[word]);
            if (on_passed)
                on_passed(&words[first], (end - first) * sizeof *words);
        }
    }
    return sum;
}

bool undo_log_recover(struct undo_log *undo_log, size_t bytes, undo_log_passed_fn *on_passed) {
    if (bytes < sizeof *undo_log || undo_log->state >> 1 > UNDO_LOG_MAX_WORDS ||
        max_u64(undo_log->reach[0], undo_log->reach[1]) > bytes / sizeof(uint64_t))
        return false;
    for (size_t i = 0; i < undo_log->state >> 1; i++) {
        const struct undo_log_note *note = &undo_log->notes[i];
        if (note->word < FIRST_WORD ||
            note->word >= undo_log->reach[note->word >= undo_log->second_half])
            return false;
        words_of(undo_log)[note->word] = note->before;
    }
    publish(undo_log, undo_log->state & 1);
    return add_up(undo_log, on_passed) == undo_log->sums[undo_log->state];
}

void undo_log_restate(struct undo_log *undo_log, size_t second_half_at, size_t bytes) {
    uint64_t end = divide_up(bytes, sizeof(uint64_t));
    undo_log->second_half = second_half_at / sizeof(uint64_t);
    undo_log->reach[0] = min_u64(end, undo_log->second_half);
    undo_log->reach[1] = end;
    undo_log->sums[0] = add_up(undo_log, NULL);
    publish(undo_log, 0);
}
