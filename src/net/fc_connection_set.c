#include "net/fc_connection_set.h"

#include "proto/text/fc_text_framing.h"

enum {
    EXPIRIES_PER_TURN = 64
};

/* Callbacks from the transfer memory. */

static void on_memory_granted(struct account *account) {
    struct connection *connection = CONTAINER_OF(account, struct connection, source.account);
    connection->awaits_value = false;
    connection_make_ready(connection);
}

/* Whether the reads that it has made for later commands are waiting only for its client. */
static bool is_only_unread(const struct connection *connection) {
    return connection_is_blocked(connection) && !run_awaits_store(connection->status);
}

static void give_up_input(struct connection *connection) {
    struct session *session = &connection->session;
    if (connection->status == RUN_NEEDS_INPUT)
        return;
    session_spool_keys(session, input_span(&connection->input));
    session_fill_spool(session);
    if (is_only_unread(connection))
        session_unparse(session, 0);
    connection_drop_consumed(connection);
    if (!session_uses_input(session))
        input_shrink(&connection->input);
}

static void give_up_replies(struct connection *connection, enum quota_use use) {
    struct session *session = &connection->session;
    bool is_blocked = connection_is_blocked(connection);
    if (use == FOR_SPEED)
        session_unparse(session, 1);
    if (!is_blocked && !connection->awaits_value) {
        connection->sends_at_once = connection->output.unsent_bytes > 0;
        if (connection->sends_at_once)
            connection_make_ready(connection);
    } else if (use == FOR_SPEED) {
        output_stash_text(&connection->output, session->server->store, &session->waiter);
    } else {
        /* Only memory for reads may go on waiting for the disk. */
        output_let_go(&connection->output, !is_blocked && use == FOR_READ);
    }
}

static void give_up(struct account *account, enum quota_use use) {
    struct connection *connection = CONTAINER_OF(account, struct connection, source.account);
    size_t held_bytes = account->total_bytes;
    if (is_only_unread(connection))
        session_drop_reads(&connection->session);
    if (use == FOR_LINE || use == FOR_PIPELINE)
        give_up_input(connection);
    else
        give_up_replies(connection, use);
    connection->set->server->metrics.buffer_releases += account->total_bytes < held_bytes;
}

static bool is_between_replies(const struct connection *connection) {
    return !connection->output.unsent_bytes && !connection->awaits_reader;
}

static bool is_our_move(const struct connection *connection) {
    if (run_awaits_store(connection->status) || session_is_spooling(&connection->session))
        return true;
    if (!is_between_replies(connection))
        return !connection_is_blocked(connection);
    /* What it has sent may be all that is needed, and a turn will show that. */
    return !connection_is_awaited(connection) || list_is_linked(&connection->ready_link);
}

static struct client_activity inspect(struct account *account) {
    struct connection *connection = CONTAINER_OF(account, struct connection, source.account);
    account->is_dumping &= session_is_dumping(&connection->session);
    uint64_t quiet_ns = account->memory->clock->now_ns - connection->active_ns;
    if (connection_is_awaited(connection) && !connection->is_readable &&
        quiet_ns >= STALL_CHECK_MS * NS_PER_MS)
        input_doze(&connection->input, session_need(&connection->session));
    /* What it could not give up when it was asked, it may be able to now. */
    if (connection_is_paused(connection))
        account_note_paused(account);
    return (struct client_activity){
        .moved_bytes = (int64_t)channel_received_bytes(&connection->channel) +
                       channel_flow(&connection->channel).taken_bytes,
        .could_move = connection_is_blocked(connection) || connection_is_awaited(connection),
        .is_our_move = is_our_move(connection),
    };
}

static void reclaim(struct account *account) {
    struct connection *connection = CONTAINER_OF(account, struct connection, source.account);
    struct server_state *server = connection->set->server;
    bool is_writer = is_between_replies(connection);
    server->metrics.buffer_reclaims++;
    if (connection->is_handshaking) {
        connection_fail_handshake(connection, "the client did not answer, and others are waiting");
        return;
    }
    log_limited(server->log, server->clock->now,
                "%s is short: took %zu KB from a client that had stalled",
                account->is_dumping ? "room for dumps or transfer memory" : "transfer memory",
                account->total_bytes / 1024);

    if (is_writer && session_refuse_value(&connection->session)) {
        connection_run(connection);
        connection_make_ready(connection);
        return;
    }
    if (!is_writer)
        channel_abandon(&connection->channel);
    else if (connection->session.dialect == &text_dialect)
        channel_tell(&connection->channel, "SERVER_ERROR out of memory reading request\r\n");
    connection_close(connection);
}

void connections_init(struct connections *set, struct server_state *server, size_t transfer_bytes,
                      struct tls *tls) {
    static const struct transfer_memory_calls calls = {
        .wake = on_memory_granted, .give_up = give_up, .inspect = inspect, .reclaim = reclaim};
    *set = (struct connections){.server = server,
                                .tls = tls,
                                .pool.blocks.kept_bytes = connections_idle_bytes(transfer_bytes)};
    store_limit_copies(server->store, connections_copy_bytes(transfer_bytes));
    transfer_memory_init(&set->memory, &calls, server->clock, transfer_bytes, tls != NULL,
                         &server->metrics.buffer_waits);
    list_init(&set->all);
    list_init(&set->conn_infos);
    list_init(&set->ready);
    list_init(&set->handshaking);
    list_init(&set->given_up);
}

/* A client is not idle while it waits for us, or takes replies that the kernel holds for it. */
static bool is_idle(struct connection *connection) {
    size_t untaken_before = connection->untaken_when_idle;
    size_t untaken = connection->untaken_when_idle =
        channel_flow(&connection->channel).untaken_bytes;
    return ((connection_is_awaited(connection) && !connection->session.watch) ||
            connection_is_blocked(connection)) &&
           !list_is_linked(&connection->ready_link) && untaken == untaken_before;
}

int connections_expire(struct connections *set) {
    if (!set->idle_ns)
        return -1;
    uint64_t now_ns = set->server->clock->now_ns, left_ns = set->idle_ns;
    struct list *link = set->all.next;
    for (int i = 0; link != &set->all; i++) {
        struct connection *oldest = CONTAINER_OF(link, struct connection, all_link);
        uint64_t quiet_ns = now_ns - oldest->active_ns;
        if (quiet_ns < set->idle_ns || i == EXPIRIES_PER_TURN) {
            left_ns -= min_u64(quiet_ns, left_ns);
            break;
        }
        link = link->next;
        if (is_idle(oldest)) {
            set->server->metrics.idle_kicks++;
            oldest->has_timed_out = true;
            connection_close(oldest);
        } else {
            connection_note_activity(oldest);
        }
    }
    return (int)min_u64(divide_up(left_ns, NS_PER_MS), INT32_MAX);
}

bool connections_make_room(struct connections *set) {
    struct server_metrics *metrics = &set->server->metrics;
    while (metrics->curr_connections >= metrics->max_connections) {
        if (list_is_empty(&set->given_up))
            return false;
        struct connection *first =
            CONTAINER_OF(set->given_up.next, struct connection, given_up_link);
        if (connection_check_presence(first))
            continue;
        metrics->hung_up_kicks++;
        connection_close(first);
    }
    return true;
}
