#include "net/fc_connection.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "proto/fc_events.h"
#include "proto/fc_session_run.h"
#include "proto/http/fc_http_framing.h"

/* The start of a multiget's reply is held back, to save sends, until it is this long. */
#define HELD_REPLY_BYTES (64 * KB)

#define VALUE_BYTES_PER_TURN MB

/* A client that waits for the disk keeps the msg of each read that it has begun. Charging the reads
 * at least this much keeps all such msgs to about half of FOR_SPEED. */
#define LEAST_READ_AHEAD_BYTES (2 * KB)

void connection_make_ready(struct connection *connection) {
    struct connections *set = connection->set;
    if (!list_is_linked(&connection->ready_link))
        list_append(connection->is_handshaking ? &set->handshaking : &set->ready,
                    &connection->ready_link);
}

void connection_note_activity(struct connection *connection) {
    struct connections *set = connection->set;
    connection->active_ns = set->server->clock->now_ns;
    if (set->idle_ns)
        list_append(&set->all, &connection->all_link);
}

/* Has a session that is waiting, for the store or for a reply's memory, ask again. */
static void rouse(struct connection *connection) {
    if (run_awaits_store(connection->status))
        connection->status = RUN_UNFINISHED;
    enum quota_use wanted_use = connection_account(connection)->wanted_use;
    if (wanted_use == FOR_READ || wanted_use == FOR_REPLY)
        account_leave_queue(connection_account(connection));
    connection->awaits_value = false;
    connection_make_ready(connection);
}

/* Clients that leave. */

static void note_hang_up(struct connection *connection) {
    struct connections *set = connection->set;
    struct session *session = &connection->session;
    uint64_t waited_ns = set->server->clock->now_ns - connection->active_ns;
    connection->has_hung_up = true;
    connection->sent_at_hang_up = (int64_t)channel_sent_bytes(&connection->channel);
    session_set_presence(session, session_is_idle(session)
                                      ? CLIENT_HUNG_UP
                                      : presence_guess(&set->server->give_ups, waited_ns));
    if (session->presence == CLIENT_GAVE_UP)
        list_append(&set->given_up, &connection->given_up_link);
    rouse(connection);
}

/* The requests that did arrive are still run, as some may be deletes. */
static void note_gone(struct connection *connection) {
    if (!connection->has_hung_up)
        note_hang_up(connection);
    connection->session.is_unheard = connection->is_readable = connection->is_writable = true;
    output_clear(&connection->output);
    rouse(connection);
}

bool connection_check_presence(struct connection *connection) {
    struct session *session = &connection->session;
    if (session->presence == CLIENT_PRESENT)
        return true;
    if (session->is_unheard ||
        (int64_t)channel_sent_bytes(&connection->channel) == connection->sent_at_hang_up ||
        channel_flow(&connection->channel).taken_bytes <= connection->sent_at_hang_up)
        return false;
    list_remove(&connection->given_up_link);
    session_set_presence(session, CLIENT_PRESENT);
    rouse(connection);
    return true;
}

static void note_unresponsive(struct connection *connection) {
    struct server_state *server = connection->set->server;
    char address[CONN_ADDRESS_BYTES];
    address_of_kept(&connection->address, address, sizeof address);
    server->metrics.unresponsive_kicks++;
    log_limited(server->log, server->clock->now,
                "closed the connection from %s, which left its replies unread or could not be "
                "reached for %d seconds; check that client and its network",
                address, LISTENER_UNANSWERED_SECONDS);
}

static void on_socket_event(struct event_handler *handler, uint32_t events) {
    struct connection *connection = CONTAINER_OF(handler, struct connection, handler);
    if ((events & EPOLLERR) && channel_has_timed_out(&connection->channel))
        note_unresponsive(connection);
    if (events & (EPOLLHUP | EPOLLERR))
        note_gone(connection);
    else if ((events & EPOLLRDHUP) && !connection->has_hung_up)
        note_hang_up(connection);
    if (!session_is_idle(&connection->session) && !connection->has_hung_up && (events & EPOLLIN) &&
        session_is_outrun(&connection->session))
        session_note_backlog(&connection->session, input_span(&connection->input).length +
                                                       channel_arrived_bytes(&connection->channel));
    connection->has_urgent_data |= (events & EPOLLPRI) != 0;
    /* TLS may have had to write in order to read. */
    connection->is_readable |=
        (events & (EPOLLIN | EPOLLPRI)) || connection->has_hung_up || connection->channel.tls;
    connection->is_writable |= (events & (EPOLLOUT | EPOLLHUP | EPOLLERR)) != 0;
    connection_make_ready(connection);
}

/* The store's calls. */

static const enum quota_use uses[] = {
    [STORE_FOR_REQUEST] = FOR_LARGE_VALUE, [STORE_FOR_REPLY] = FOR_REPLY,
    [STORE_FOR_READ] = FOR_READ,           [STORE_FOR_RESEND] = FOR_READ,
    [STORE_FOR_READ_AHEAD] = FOR_READ,     [STORE_FOR_PARSE_AHEAD] = FOR_SPEED,
};

static size_t cost_of(enum store_need need, size_t bytes) {
    return need == STORE_FOR_READ_AHEAD ? max_u64(bytes, LEAST_READ_AHEAD_BYTES) : bytes;
}

static void on_store_ready(struct store_waiter *waiter) {
    rouse(CONTAINER_OF(waiter, struct connection, session.waiter));
}

static bool reserve(struct store_waiter *waiter, enum store_need need, size_t bytes) {
    struct connection *connection = CONTAINER_OF(waiter, struct connection, session.waiter);
    switch (need) {
    case STORE_FOR_READ_AHEAD:
    case STORE_FOR_PARSE_AHEAD:
        return account_take_spare(connection_account(connection), uses[need], cost_of(need, bytes));
    case STORE_FOR_READ:
    case STORE_FOR_REPLY:
        return output_reserve(&connection->output, uses[need], bytes);
    default:
        return account_take(connection_account(connection), uses[need], bytes);
    }
}

static void release(struct store_waiter *waiter, enum store_need need, size_t bytes) {
    struct connection *connection = CONTAINER_OF(waiter, struct connection, session.waiter);
    account_give_back(connection_account(connection), uses[need], cost_of(need, bytes));
}

/* The session's call. */

static void on_dump_refused(struct session *session) {
    transfer_memory_note_dump_refused(
        &CONTAINER_OF(session, struct connection, session)->set->memory);
}

static enum conn_state state_of(const struct connection *connection) {
    if (connection->status == RUN_CLOSE)
        return CONN_CLOSING;
    if (connection->session.watch)
        return CONN_WATCHING;
    if (connection_is_blocked(connection) || connection->awaits_reader)
        return CONN_SENDING;
    if (run_awaits_store(connection->status))
        return CONN_AWAITING_DEVICE;
    if (!session_is_idle(&connection->session))
        return CONN_RUNNING;
    if (!session_need(&connection->session).is_line)
        return CONN_READING_VALUE;
    return connection->input.mbuf ? CONN_READING_COMMAND : CONN_IDLE;
}

static void describe(const struct conn_info *info, struct conn_facts *facts) {
    const struct connection *connection = CONTAINER_OF(info, struct connection, info);
    facts->fd = connection->channel.fd;
    address_of_client(facts->fd, facts->address, sizeof facts->address);
    address_of_server(facts->fd, facts->listen_address, sizeof facts->listen_address);
    facts->state = state_of(connection);
    facts->last_command_at = connection->session.last_command_at;
}

static const char *reason_for_close(const struct connection *connection) {
    if (connection->has_timed_out)
        return "idle_timeout";
    if (connection->is_winding_down)
        return "shutdown";
    bool is_finished = connection->is_at_end || connection->status == RUN_CLOSE;
    return is_finished && !connection->has_failed ? "normal" : "error";
}

static void tell_watchers(const struct connection *connection, enum watch_type type) {
    struct server_state *server = connection->set->server;
    if (!watch_wants(&server->insight->watch, type))
        return;
    char address[CONN_ADDRESS_BYTES];
    address_of_kept(&connection->address, address, sizeof address);
    event_of_connection(server, connection->channel.fd, address,
                        type == WATCH_CONN_CLOSE ? reason_for_close(connection) : NULL);
}

bool connection_open(struct connections *set, int fd, struct socket_kind kind, int epoll_fd) {
    struct connection *connection = malloc(sizeof *connection);
    if (!connection ||
        !event_add(epoll_fd, fd, EPOLLIN | EPOLLPRI | EPOLLOUT | EPOLLRDHUP | EPOLLET,
                   &connection->handler)) {
        free(connection);
        close(fd);
        return false;
    }
    *connection = (struct connection){
        .set = set,
        .handler.on_event = on_socket_event,
        .channel.fd = fd,
        .active_ns = set->server->clock->now_ns,
        .receivable_bytes = SIZE_MAX,
        .status = RUN_NEEDS_INPUT,
        .is_handshaking = kind.is_tls,
        .source.pool = &set->pool,
        .info.describe = describe,
    };
    account_open(connection_account(connection), &set->memory);
    input_init(&connection->input, &connection->source);
    output_init(&connection->output, &connection->source);
    session_init(&connection->session, set->server, on_store_ready);
    connection->session.waiter.reserve = reserve;
    connection->session.waiter.release = release;
    connection->session.on_dump_refused = on_dump_refused;
    connection->session.client = fd;
    if (kind.protocol == SOCKET_HTTP)
        connection->session.dialect = kind.is_loopback ? &http_loopback_dialect : &http_dialect;
    address_keep_client(fd, &connection->address);
    list_init(&connection->ready_link);
    list_init(&connection->given_up_link);
    list_init(&connection->all_link);
    list_append(&set->all, &connection->all_link);
    list_init(&connection->info.link);
    list_prepend(&set->conn_infos, &connection->info.link);
    set->server->metrics.curr_connections++;
    set->server->metrics.total_connections++;
    log_write(set->server->log, LOG_CONNECTIONS, "connection %d opened", fd);
    tell_watchers(connection, WATCH_CONN_NEW);
    return true;
}

static void end_handshake(struct connection *connection) {
    account_give_back_all(connection_account(connection), FOR_HANDSHAKE);
    connection->is_handshaking = false;
}

void connection_close(struct connection *connection) {
    struct server_state *server = connection->set->server;
    log_write(server->log, LOG_CONNECTIONS, "connection %d closed", connection->channel.fd);
    server->metrics.curr_connections--;
    end_handshake(connection);
    session_close(&connection->session);
    tell_watchers(connection, WATCH_CONN_CLOSE);
    output_clear(&connection->output);
    input_clear(&connection->input);
    account_give_back_all(connection_account(connection), FOR_UPDATE);
    account_close(connection_account(connection));
    list_remove(&connection->ready_link);
    list_remove(&connection->given_up_link);
    list_remove(&connection->all_link);
    list_remove(&connection->info.link);
    channel_close(&connection->channel);
    free(connection);
}

void connection_fail_handshake(struct connection *connection, const char *why) {
    struct server_state *server = connection->set->server;
    if (why) {
        server->metrics.ssl_handshake_errors++;
        log_limited(server->log, server->clock->now, "a TLS handshake failed: %s", why);
    }
    connection_close(connection);
}

static enum tls_step shake(struct connection *connection, const char **why) {
    struct channel *channel = &connection->channel;
    struct account *account = connection_account(connection);
    if (connection->is_winding_down)
        return TLS_FAILED;
    if (!channel->tls) {
        enum tls_step step =
            connection_is_queued(connection) ? TLS_AGAIN : tls_await_hello(channel->fd, why);
        if (step != TLS_DONE || connection->has_hung_up)
            return connection->has_hung_up ? TLS_FAILED : step;
        if (!account_take(account, FOR_HANDSHAKE, TLS_HANDSHAKE_BYTES))
            return TLS_AGAIN;
        connection_note_activity(connection);
    }
    uint64_t written_before = channel->tls ? tls_written_bytes(channel->tls) : 0;
    enum tls_step step = tls_shake(connection->set->tls, channel->fd, &channel->tls, why);
    /* The client's time runs from our answer, however long that was in coming. */
    if (channel->tls && tls_written_bytes(channel->tls) > written_before)
        account_note_progress(account);
    return step;
}

/* Part of a TLS record shows that a client is moving, though it gives us nothing to use. */
static void note_tls_activity(struct connection *connection) {
    const struct channel *channel = &connection->channel;
    if (!connection->set->idle_ns || !channel->tls)
        return;
    uint64_t bytes = channel_received_bytes(channel) + channel_sent_bytes(channel);
    if (bytes != connection->tls_bytes_seen)
        connection_note_activity(connection);
    connection->tls_bytes_seen = bytes;
}

bool connection_handshake(struct connection *connection) {
    struct server_state *server = connection->set->server;
    const char *why = NULL;
    enum tls_step step = shake(connection, &why);
    bool has_worked = connection->channel.tls != NULL;
    note_tls_activity(connection);
    if (step == TLS_DONE) {
        end_handshake(connection);
        connection->set->memory.handshake_completed_ns = server->clock->now_ns;
        connection_note_activity(connection);
        connection->is_readable = true;
        connection_make_ready(connection);
    }
    if (step == TLS_FAILED)
        connection_fail_handshake(connection, why);
    return has_worked;
}

bool connection_prepare_receive(struct connection *connection, struct transfer *transfer) {
    struct session *session = &connection->session;
    const struct account *account = connection_account(connection);
    /* Asking for an mbuf would give up the memory that has been set aside for a read. */
    if (!connection->is_readable || connection->is_at_end || connection_is_queued(connection) ||
        session_has_lost_room(session) ||
        (account->granted_bytes && account->wanted_use == FOR_READ))
        return false;
    struct iovec value = session_room(session);
    struct iovec rest =
        connection->status == RUN_NEEDS_INPUT
            ? input_make_room(&connection->input, session_need(session), &connection->channel)
            : input_spare_room(&connection->input);
    size_t most_bytes = min_u64(connection->receivable_bytes, VALUE_BYTES_PER_TURN);
    value.iov_len = min_u64(value.iov_len, most_bytes);
    rest.iov_len = min_u64(rest.iov_len, most_bytes - value.iov_len);
    transfer_begin(transfer, connection->channel.fd);
    transfer_add(transfer, value);
    transfer_add(transfer, rest);
    return transfer->part_count > 0;
}

void connection_received(struct connection *connection, const struct transfer *transfer) {
    struct session *session = &connection->session;
    if (transfer->result <= 0) {
        connection->is_readable = transfer->result == -EINTR;
        /* After an error too, the requests that did arrive are run: some may be deletes. */
        connection->is_at_end =
            transfer->result == -EAGAIN ? connection->is_winding_down : transfer->result != -EINTR;
        return;
    }
    size_t bytes = (size_t)transfer->result;
    size_t value_bytes = min_u64(bytes, session_room_bytes(session));
    session_fill_room(session, value_bytes);
    if (bytes > value_bytes)
        input_add(&connection->input, bytes - value_bytes);
    connection->is_readable = transfer->has_more || connection->has_hung_up ||
                              connection->has_urgent_data || connection->is_winding_down;
    connection->receivable_bytes -= bytes;
    connection->is_at_end = connection->receivable_bytes == 0;
    connection->channel.received_bytes += bytes;
    connection->set->server->metrics.bytes_read += bytes;
    connection_note_activity(connection);
    if (connection->status == RUN_NEEDS_INPUT)
        session_parse(session, input_span(&connection->input));
    else if (run_awaits_store(connection->status))
        session_look_ahead(session, input_span(&connection->input));
    /* It may not get to run in this turn, and the input must not move under its msgs. */
    if (connection->status == RUN_NEEDS_INPUT && !session_is_idle(session))
        connection->status = RUN_UNFINISHED;
}

/* A value that will wait for a read takes no memory until it has its share of FOR_UPDATE. */
static bool may_receive_value(struct connection *connection) {
    struct account *account = connection_account(connection);
    struct session_need need = session_need(&connection->session);
    return !need.needs_read || need.bytes <= MBUF_SMALL_BYTES ||
           account_holds(account, FOR_UPDATE) || account_take(account, FOR_UPDATE, need.bytes);
}

/* Whether a client has shown that it means to fill a large value's room, by sending
 * SESSION_LARGE_BYTES of it. To learn that takes a system call, so a client that has shown it once
 * need afterwards only send more than a receive has taken. */
static bool has_earned_room(struct connection *connection, size_t received_bytes) {
    if (connection->sends_large_values && connection->is_readable)
        return true;
    connection->sends_large_values =
        received_bytes + channel_arrived_bytes(&connection->channel) >= SESSION_LARGE_BYTES;
    return connection->sends_large_values;
}

static enum run_result await_input(struct connection *connection) {
    struct session *session = &connection->session;
    struct span input = input_span(&connection->input);
    struct span beginning = session_large_value(session, input);
    if (!may_receive_value(connection))
        return RUN_AWAITS_MEMORY;
    /* What is cut out leaves room for the line end that follows the value. */
    if (beginning.length < strlen("\r\n") || !has_earned_room(connection, beginning.length)) {
        if (!connection->is_readable)
            input_rest(&connection->input);
        return RUN_NEEDS_INPUT;
    }
    if (!session_take_room(session, beginning))
        return RUN_AWAITS_MEMORY;
    input_cut(&connection->input, (size_t)(beginning.bytes - input.bytes), beginning.length);
    return session_has_lost_room(session) ? RUN_UNFINISHED : RUN_NEEDS_INPUT;
}

static bool needs_restoring(const struct connection *connection) {
    return connection->is_writable && !connection->awaits_value &&
           output_lacking_value(&connection->output);
}

/* Gets back a value that is next to be sent, now that the socket has room for it. */
static void restore(struct connection *connection) {
    enum store_result result = store_value_restore(output_lacking_value(&connection->output));
    connection->awaits_value = store_must_wait(result);
    if (result != STORE_MISS)
        return;
    struct server_state *server = connection->set->server;
    server->metrics.buffer_reclaims++;
    log_limited(server->log, server->clock->now,
                "closed a client whose value left the cache before it had read it, while transfer "
                "memory was short; raise --transfer-memory");
    channel_abandon(&connection->channel);
    connection->has_failed = true;
}

static bool can_run(const struct connection *connection) {
    return connection->status != RUN_CLOSE && !run_awaits_store(connection->status) &&
           !connection_is_queued(connection) &&
           !(connection->awaits_reader &&
             (connection_is_blocked(connection) || connection->awaits_value));
}

bool connection_drop_consumed(struct connection *connection) {
    if (session_uses_input(&connection->session))
        return false;
    size_t consumed = session_take_consumed(&connection->session);
    input_consume(&connection->input, consumed);
    return consumed > 0;
}

void connection_run(struct connection *connection) {
    struct session *session = &connection->session;
    connection_check_presence(connection);
    while (needs_restoring(connection) && !connection->has_failed)
        restore(connection);
    if (session_is_spooling(session)) {
        session_fill_spool(session);
        connection_drop_consumed(connection);
    }
    if (!can_run(connection) || connection->has_failed)
        return;
    if (session_has_lost_room(session))
        session_refuse_value(session);
    uint32_t finished_before = session->finished_count;
    output_begin(&connection->output);
    enum run_result status =
        session_run(session, input_span(&connection->input), &connection->output.reply);
    output_end(&connection->output);
    if (session->is_unheard)
        output_clear(&connection->output);
    /* An idle session takes FOR_UPDATE for its next command, and those behind that need none. */
    if (session->finished_count != finished_before)
        account_give_back_all(connection_account(connection), FOR_UPDATE);

    if (connection_drop_consumed(connection) && status == RUN_NEEDS_INPUT &&
        connection->is_writable)
        account_note_progress(connection_account(connection));
    if (status == RUN_NEEDS_INPUT && connection->input.mbuf)
        status = await_input(connection);
    connection->status = status;
    connection->awaits_reader =
        connection->status == RUN_AWAITS_MEMORY && !connection_is_queued(connection);
    if (connection->awaits_reader)
        store_waiter_pause(connection->set->server->store, &session->waiter);
    if (connection->awaits_reader && session_is_dumping(session))
        account_note_dump(connection_account(connection));
}

static bool wants_to_send(const struct connection *connection) {
    if (!connection->output.unsent_bytes || !connection->is_writable ||
        output_lacking_value(&connection->output))
        return false;
    return !run_awaits_store(connection->status) || connection->has_hung_up ||
           connection->sends_at_once || connection->output.unsent_bytes >= HELD_REPLY_BYTES ||
           !session_is_within_reply(&connection->session);
}

bool connection_prepare_send(struct connection *connection, struct transfer *transfer) {
    if (!wants_to_send(connection))
        return false;
    transfer_begin(transfer, connection->channel.fd);
    output_gather(&connection->output, transfer);
    return true;
}

void connection_sent(struct connection *connection, const struct transfer *transfer) {
    connection->is_writable = transfer->has_more;
    if (transfer->result == -EPIPE || transfer->result == -ECONNRESET) {
        note_gone(connection);
        return;
    }
    if (transfer->result < 0) {
        connection->has_failed |= transfer->result != -EAGAIN && transfer->result != -EINTR;
        return;
    }
    size_t bytes = (size_t)transfer->result;
    connection->channel.sent_bytes += bytes;
    connection->set->server->metrics.bytes_written += bytes;
    output_drop_sent(&connection->output, bytes);
    connection->sends_at_once = false;
    account_note_sent(connection_account(connection));
    connection_note_activity(connection);
}

static bool can_go_on(const struct connection *connection) {
    return can_run(connection) && (connection->status != RUN_NEEDS_INPUT ||
                                   (connection->is_readable && !connection->is_at_end));
}

void connection_settle(struct connection *connection) {
    account_end_turn(connection_account(connection));
    note_tls_activity(connection);
    if (connection_is_paused(connection))
        account_note_paused(connection_account(connection));
    if (connection->status == RUN_CLOSE) {
        session_end(&connection->session);
        input_clear(&connection->input);
    }
    bool is_finished = connection->status == RUN_CLOSE ||
                       (connection->status == RUN_NEEDS_INPUT && connection->is_at_end);
    if (connection->has_failed || connection->source.has_failed ||
        (is_finished && !connection->output.unsent_bytes))
        connection_close(connection);
    else if (can_go_on(connection) || wants_to_send(connection) || needs_restoring(connection))
        connection_make_ready(connection);
}

void connection_wind_down(struct connection *connection) {
    connection->receivable_bytes = channel_arrived_bytes(&connection->channel);
    connection->is_winding_down = connection->is_readable = true;
    connection->is_at_end |= connection->receivable_bytes == 0;
    connection_make_ready(connection);
}
