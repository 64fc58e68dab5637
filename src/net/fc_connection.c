#include "net/fc_connection.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "net/fc_buffers.h"

/* Not worth a system call, while a command is waiting anyway. */
enum {
    LEAST_EARLY_RECEIVE_BYTES = 256
};

/* The start of a multiget's reply is held back, to save sends, until it is this long. */
#define HELD_REPLY_BYTES (64 * KB)

static void make_ready(struct connection *connection) {
    if (!list_is_linked(&connection->ready_link))
        list_append(&connection->set->ready, &connection->ready_link);
}

static void on_socket_event(struct watch *watch, uint32_t events) {
    struct connection *connection = CONTAINER_OF(watch, struct connection, watch);
    connection->has_hung_up |= (events & (EPOLLRDHUP | EPOLLHUP | EPOLLERR)) != 0;
    connection->is_readable |= (events & EPOLLIN) || connection->has_hung_up;
    connection->is_writable |= (events & (EPOLLOUT | EPOLLHUP | EPOLLERR)) != 0;
    make_ready(connection);
}

static void on_store_ready(struct store_waiter *waiter) {
    struct connection *connection = CONTAINER_OF(waiter, struct connection, session.waiter);
    if (connection->status == SESSION_WAITING)
        connection->status = SESSION_YIELDED;
    make_ready(connection);
}

static void on_budget_ready(struct account *account) {
    make_ready(CONTAINER_OF(account, struct connection, account));
}

static bool is_blocked_on_output(const struct connection *connection) {
    return connection->output_bytes && !connection->is_writable;
}

/* One that is waiting for the device, or for its turn in the loop, is not. */
static bool is_to_blame(const struct connection *connection) {
    return account_is_waiting(&connection->account) || is_blocked_on_output(connection) ||
           connection->status == SESSION_NEEDS_INPUT;
}

static bool reclaim(struct account *account) {
    static const char farewell[] = "SERVER_ERROR out of memory reading request\r\n";
    struct connection *connection = CONTAINER_OF(account, struct connection, account);
    struct service *service = connection->set->service;
    if (!is_to_blame(connection))
        return false;
    service->metrics.buffer_reclaims++;
    log_limited(service->log, &connection->set->log_limit, service->clock->now,
                "buffer memory is short: took %zu KB from a client that had stalled",
                account->held_bytes / 1024);

    bool is_between_replies =
        connection->status == SESSION_NEEDS_INPUT && !connection->output_bytes;
    if (is_between_replies && session_refuse_value(&connection->session)) {
        budget_stop_waiting(&connection->set->budget, account);
        connection_run(connection);
        make_ready(connection);
        return true;
    }
    if (is_between_replies)
        send(connection->fd, farewell, sizeof farewell - 1, MSG_DONTWAIT | MSG_NOSIGNAL);
    connection_close(connection);
    return true;
}

void connections_init(struct connections *set, struct service *service) {
    *set = (struct connections){.service = service,
                                .budget = {.wake = on_budget_ready, .reclaim = reclaim}};
    budget_init(&set->budget, service->clock, classes_largest_chunk(store_classes(service->store)));
    list_init(&set->all);
    list_init(&set->ready);
}

bool connection_open(struct connections *set, int fd, int epoll_fd) {
    struct connection *connection = malloc(sizeof *connection);
    if (!connection ||
        !watch_add(epoll_fd, fd, EPOLLIN | EPOLLOUT | EPOLLRDHUP | EPOLLET, &connection->watch)) {
        free(connection);
        close(fd);
        return false;
    }
    *connection = (struct connection){
        .set = set,
        .watch.on_event = on_socket_event,
        .fd = fd,
        .status = SESSION_NEEDS_INPUT,
        .reply.grow = output_grow,
        .input_hint = MBUF_SMALL_BYTES,
        .output_hint = MBUF_SMALL_BYTES,
        .receivable_bytes = SIZE_MAX,
    };
    session_init(&connection->session, set->service, on_store_ready);
    account_init(&connection->account);
    list_init(&connection->ready_link);
    list_init(&connection->all_link);
    list_append(&set->all, &connection->all_link);
    set->service->metrics.curr_connections++;
    set->service->metrics.total_connections++;
    log_write(set->service->log, LOG_CONNECTIONS, "connection %d opened", fd);
    return true;
}

void connection_close(struct connection *connection) {
    struct service *service = connection->set->service;
    log_write(service->log, LOG_CONNECTIONS, "connection %d closed", connection->fd);
    service->metrics.curr_connections--;
    session_close(&connection->session);
    buffers_free(connection);
    budget_stop_waiting(&connection->set->budget, &connection->account);
    list_remove(&connection->ready_link);
    list_remove(&connection->all_link);
    /* Closing with unread input resets the connection, which drops replies still on their way. */
    if (!connection->has_failed && (!connection->is_at_end || !connection->receivable_bytes))
        recv(connection->fd, NULL, INT32_MAX, MSG_DONTWAIT | MSG_TRUNC);
    close(connection->fd);
    free(connection);
}

bool connection_prepare_receive(struct connection *connection, struct transfer *transfer) {
    if (!connection->is_readable || connection->is_at_end)
        return false;
    if (connection->status == SESSION_NEEDS_INPUT) {
        if (account_is_waiting(&connection->account) || !input_make_room(connection))
            return false;
    } else if (!connection->input || mbuf_room(connection->input) < LEAST_EARLY_RECEIVE_BYTES) {
        return false;
    }
    struct mbuf *input = connection->input;
    transfer->fd = connection->fd;
    transfer->part_count = 1;
    transfer->parts[0] = (struct iovec){input->bytes + input->end,
                                        min_u64(mbuf_room(input), connection->receivable_bytes)};
    return true;
}

void connection_received(struct connection *connection, const struct transfer *transfer) {
    if (transfer->result <= 0) {
        connection->is_readable = transfer->result == -EINTR;
        /* After an error too, the requests that did arrive are run: some may be deletes. */
        connection->is_at_end = transfer->result != -EAGAIN && transfer->result != -EINTR;
        return;
    }
    size_t bytes = (size_t)transfer->result;
    bool was_full = bytes == transfer->parts[0].iov_len;
    connection->input->end += bytes;
    connection->is_readable = was_full || connection->has_hung_up;
    connection->receivable_bytes -= bytes;
    connection->is_at_end = connection->receivable_bytes == 0;
    connection->set->service->metrics.bytes_read += bytes;
    input_note_receive(connection, bytes, was_full);
    budget_note_progress(&connection->set->budget, &connection->account, bytes);
    if (connection->status == SESSION_NEEDS_INPUT)
        session_parse(&connection->session, input_span(connection));
    else if (connection->status == SESSION_WAITING)
        session_look_ahead(&connection->session, input_span(connection));
}

void connection_run(struct connection *connection) {
    if (connection->status == SESSION_ENDED || connection->status == SESSION_WAITING ||
        connection->has_failed)
        return;
    if (connection->status == SESSION_NEEDS_ROOM &&
        (account_is_waiting(&connection->account) || is_blocked_on_output(connection)))
        return;
    output_begin(connection);
    connection->status =
        session_run(&connection->session, input_span(connection), &connection->reply);
    output_end(connection);
    input_trim(connection);
}

static bool wants_to_send(const struct connection *connection) {
    bool is_held_back = connection->status == SESSION_WAITING &&
                        connection->output_bytes < HELD_REPLY_BYTES &&
                        session_is_within_reply(&connection->session);
    return connection->output_bytes && connection->is_writable && !is_held_back;
}

bool connection_prepare_send(struct connection *connection, struct transfer *transfer) {
    if (!wants_to_send(connection))
        return false;
    transfer->fd = connection->fd;
    transfer->part_count = 0;
    for (struct mbuf *mbuf = connection->first_output;
         mbuf && transfer->part_count < TRANSFER_MAX_PARTS; mbuf = mbuf->next)
        transfer->parts[transfer->part_count++] =
            (struct iovec){mbuf->bytes + mbuf->start, mbuf_length(mbuf)};
    return true;
}

void connection_sent(struct connection *connection, const struct transfer *transfer) {
    if (transfer->result < 0) {
        connection->is_writable = transfer->result == -EINTR;
        connection->has_failed |= transfer->result != -EAGAIN && transfer->result != -EINTR;
        return;
    }
    size_t bytes = (size_t)transfer->result, offered = 0;
    for (size_t i = 0; i < transfer->part_count; i++)
        offered += transfer->parts[i].iov_len;
    connection->is_writable = bytes == offered;
    connection->set->service->metrics.bytes_written += bytes;
    output_drop_sent(connection, bytes);
    budget_note_progress(&connection->set->budget, &connection->account,
                         connection->output_bytes ? bytes : BUDGET_PROGRESS_BYTES);
}

static bool can_go_on(const struct connection *connection) {
    bool awaits_budget = account_is_waiting(&connection->account);
    switch (connection->status) {
    case SESSION_NEEDS_INPUT:
        return connection->is_readable && !connection->is_at_end && !awaits_budget;
    case SESSION_NEEDS_ROOM:
        return !awaits_budget && !is_blocked_on_output(connection);
    case SESSION_YIELDED:
        return true;
    default:
        return false;
    }
}

void connection_settle(struct connection *connection) {
    /* A reply keeps its promised room while its item is read again. */
    if (connection->status != SESSION_WAITING)
        budget_end_turn(&connection->set->budget, &connection->account);
    bool is_finished = connection->status == SESSION_ENDED ||
                       (connection->status == SESSION_NEEDS_INPUT && connection->is_at_end);
    if (connection->has_failed || (is_finished && !connection->output_bytes))
        connection_close(connection);
    else if (can_go_on(connection) || wants_to_send(connection))
        make_ready(connection);
    else if (connection->status == SESSION_NEEDS_ROOM)
        session_park(&connection->session);
    else if (connection->status == SESSION_ENDED)
        session_close(&connection->session);
}

void connection_wind_down(struct connection *connection) {
    int arrived = 0;
    ioctl(connection->fd, FIONREAD, &arrived);
    connection->receivable_bytes = (size_t)arrived;
    connection->is_readable = true;
    connection->is_at_end |= arrived == 0;
    make_ready(connection);
}
