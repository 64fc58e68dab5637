#include "proto/fc_key_spool.h"

#include <stdlib.h>

#include "util/fc_text.h"

#define ERROR_KEYS_LOST "SERVER_ERROR out of memory writing get response"

struct key_spool {
    struct server_state *server;
    struct store_spool *stored;
    const struct command *command;
    int64_t exptime;
    struct span window;
    size_t bytes_left; /* to the end of the last key, the window's included */
    bool is_filled;
    enum store_result last_read;
};

/* Sets *keys to those that follow `key` on its line. False if the input goes on after that line. */
static bool find_later_keys(struct span key, struct span input, struct span *keys) {
    const char *start = key.bytes + key.length, *input_end = input.bytes + input.length;
    const char *end = memchr(start, '\n', (size_t)(input_end - start));
    if (end != input_end - 1)
        return false;
    end -= end > start && end[-1] == '\r';
    while (end > start && end[-1] == ' ')
        end--;
    *keys = (struct span){start, (size_t)(end - start)};
    return true;
}

struct key_spool *key_spool_open(struct server_state *server, const struct msg *last,
                                 struct span input) {
    struct span keys;
    struct key_spool *spool =
        find_later_keys(last->args.key, input, &keys) ? malloc(sizeof *spool) : NULL;
    struct store_spool *stored =
        spool ? store_spool_open(server->store, last->request.waiter, keys) : NULL;
    if (!stored) {
        free(spool);
        return NULL;
    }
    *spool = (struct key_spool){.server = server,
                                .stored = stored,
                                .command = last->args.command,
                                .exptime = last->args.exptime,
                                .window = {"", 0},
                                .bytes_left = keys.length};
    return spool;
}

void key_spool_close(struct key_spool *spool) {
    if (spool)
        store_spool_close(spool->stored);
    free(spool);
}

void key_spool_fill(struct key_spool *spool) {
    spool->is_filled = store_spool_fill(spool->stored) == STORE_OK;
}

bool key_spool_is_filled(const struct key_spool *spool) {
    return spool->is_filled;
}

static void skip_to(struct key_spool *spool, const char *at) {
    size_t skipped = (size_t)(at - spool->window.bytes);
    spool->window = (struct span){at, spool->window.length - skipped};
    spool->bytes_left -= skipped;
}

bool key_spool_next(struct key_spool *spool, struct msg_arguments *args) {
    if (key_spool_is_spent(spool))
        return false;
    if (spool->last_read == STORE_MISS || spool->last_read == STORE_TIMED_OUT) {
        *args = (struct msg_arguments){.command = spool->command,
                                       .error =
                                           spool->last_read == STORE_MISS ? ERROR_KEYS_LOST : NULL};
        spool->bytes_left = 0;
        return true;
    }
    struct span rest = spool->window, key = text_next_word(&rest);
    skip_to(spool, key.bytes);
    if (!rest.length && key.length < spool->bytes_left)
        return false;
    skip_to(spool, rest.bytes);
    *args = (struct msg_arguments){.command = spool->command,
                                   .key = key,
                                   .exptime = spool->exptime,
                                   .has_more_keys = spool->bytes_left > 0,
                                   .follows_keys = true};
    return true;
}

void key_spool_put_back(struct key_spool *spool, struct span key) {
    size_t length = (size_t)(spool->window.bytes - key.bytes);
    spool->window = (struct span){key.bytes, spool->window.length + length};
    spool->bytes_left += length;
}

enum run_result key_spool_read(struct key_spool *spool, uint64_t wait_mark_ns) {
    struct server_state *server = spool->server;
    spool->last_read = store_spool_read(spool->stored, &spool->window, wait_mark_ns);
    server->metrics.get_timeouts += spool->last_read == STORE_TIMED_OUT;
    if (spool->last_read == STORE_MISS) {
        server->metrics.buffer_reclaims++;
        log_limited(server->log, server->clock->now,
                    "ended the reply to a long get whose keys left the cache before its client had "
                    "read on, while transfer memory was short; raise --transfer-memory");
    }
    return store_must_wait(spool->last_read) ? run_wait(spool->last_read) : RUN_DONE;
}

bool key_spool_is_spent(const struct key_spool *spool) {
    return spool->bytes_left == 0;
}

bool key_spool_touches(const struct key_spool *spool) {
    return spool->command->traits & TOUCHES;
}

void key_spool_let_go(struct key_spool *spool) {
    store_spool_let_go(spool->stored);
}
