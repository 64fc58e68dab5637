/* A closed-loop load generator for memcached's text protocol that checks every value it reads. It
 * talks to 127.0.0.1 only, stops by itself, and prints one line of JSON. */
#include <arpa/inet.h>
#include <errno.h>
#include <inttypes.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "util/fc_clock.h"
#include "util/fc_histogram.h"
#include "workload.h"

enum {
    READ_BYTES = 65536,
    STALL_MS = 15000,
    EVENTS_PER_WAIT = 256
};

struct buffer {
    char *bytes;
    size_t start, end, size;
};

struct request {
    uint64_t key, sent_ns, found;
    bool is_set;
};

struct connection {
    int fd;
    bool is_reader;
    struct buffer in, out;
    struct request queue[MAX_DEPTH];
    unsigned answered, sent;
};

struct run {
    struct workload workload;
    struct clock clock;
    uint64_t issued, in_flight, deadline_ns;
    uint64_t stored, hits, misses, errors;
    struct histogram latency_ns;
};

static char *reserve(struct buffer *buffer, size_t bytes) {
    if (buffer->start && (buffer->start == buffer->end || buffer->end + bytes > buffer->size)) {
        memmove(buffer->bytes, buffer->bytes + buffer->start, buffer->end - buffer->start);
        buffer->end -= buffer->start;
        buffer->start = 0;
    }
    if (buffer->end + bytes > buffer->size) {
        buffer->size = 2 * (buffer->end + bytes);
        buffer->bytes = realloc(buffer->bytes, buffer->size);
    }
    if (!buffer->bytes)
        die("out of memory");
    return buffer->bytes + buffer->end;
}

static void put(struct buffer *buffer, const void *bytes, size_t length) {
    memcpy(reserve(buffer, length), bytes, length);
    buffer->end += length;
}

static void put_number(struct buffer *buffer, const char *prefix, uint64_t number, size_t width) {
    char text[256], *end = text + sizeof text, *digit = end;
    for (; number || digit == end || digit > end - width; number /= 10)
        *--digit = (char)('0' + number % 10);
    put(buffer, prefix, strlen(prefix));
    put(buffer, digit, (size_t)(end - digit));
}

static void queue_request(struct run *run, struct connection *connection, uint64_t key, bool is_set,
                          uint64_t now_ns) {
    struct workload *workload = &run->workload;
    struct buffer *out = &connection->out;
    put_number(out, is_set ? "set k" : "get k", key, workload->key_size - 1);
    if (is_set) {
        struct span value = workload_value(workload, key);
        put_number(out, " 0 0 ", value.length, 0);
        put(out, "\r\n", 2);
        put(out, value.bytes, value.length);
    }
    for (uint64_t i = 1; !is_set && i < workload->multiget; i++)
        put_number(out, " k", workload_next_key(workload), workload->key_size - 1);
    put(out, "\r\n", 2);
    connection->queue[connection->sent++ % MAX_DEPTH] = (struct request){key, now_ns, 0, is_set};
    run->in_flight++;
}

static void finish_request(struct run *run, struct connection *connection, const char *line,
                           uint64_t now_ns) {
    struct request request = connection->queue[connection->answered++ % MAX_DEPTH];
    bool is_well = request.is_set ? line[0] == 'S' && line[1] == 'T' : line[1] == 'N';
    run->errors += !is_well;
    run->in_flight--;
    if (connection->is_reader || !run->workload.readers)
        histogram_add(&run->latency_ns, now_ns - request.sent_ns);
    if (request.is_set) {
        run->stored += is_well;
        return;
    }
    run->hits += request.found;
    run->misses += run->workload.multiget - request.found;
    if (run->workload.mode == MODE_ASIDE && !request.found)
        queue_request(run, connection, request.key, true, now_ns);
}

static uint64_t read_number(const char **text) {
    uint64_t number = 0;
    while (**text > ' ')
        number = number * 10 + (uint64_t)(*(*text)++ - '0');
    return number;
}

/* Returns where the value ends, or NULL if it has not all arrived. */
static const char *check_value(struct run *run, struct request *request, const char *line,
                               const char *body, const char *end) {
    const char *field = line + strlen("VALUE k");
    uint64_t key = read_number(&field);
    field += strlen(" 0 ");
    uint64_t length = read_number(&field);
    if (length + 2 > (uint64_t)(end - body))
        return NULL;
    struct span value = workload_value(&run->workload, key);
    if (request->is_set || (run->workload.multiget == 1 && key != request->key) ||
        length != value.length || memcmp(body, value.bytes, length) != 0)
        die("a wrong value");
    request->found++;
    return body + length + 2;
}

static void take_replies(struct run *run, struct connection *connection, uint64_t now_ns) {
    struct buffer *in = &connection->in;
    for (;;) {
        const char *line = in->bytes + in->start, *end = in->bytes + in->end;
        const char *next = memchr(line, '\n', (size_t)(end - line));
        if (!next++)
            return;
        if (connection->answered == connection->sent)
            die("a reply that nothing asked for");
        struct request *request = &connection->queue[connection->answered % MAX_DEPTH];
        if (line[0] != 'V')
            finish_request(run, connection, line, now_ns);
        else if (!(next = check_value(run, request, line, next, end)))
            return;
        in->start = (size_t)(next - in->bytes);
    }
}

static void receive(struct run *run, struct connection *connection) {
    for (ssize_t count = READ_BYTES; count == READ_BYTES;) {
        count = read(connection->fd, reserve(&connection->in, READ_BYTES), READ_BYTES);
        if (count == 0 || (count < 0 && errno != EAGAIN))
            die("the server closed a connection");
        connection->in.end += count > 0 ? (size_t)count : 0;
        take_replies(run, connection, clock_read_ns(&run->clock));
    }
}

static bool has_more(const struct run *run, uint64_t now_ns) {
    return run->issued < run->workload.ops && now_ns < run->deadline_ns;
}

static void send_more(struct run *run, struct connection *connection) {
    struct workload *workload = &run->workload;
    uint64_t now_ns = clock_read_ns(&run->clock);
    uint64_t depth = connection->is_reader ? 1 : workload->depth;
    bool sets =
        (workload->mode == MODE_FILL || workload->mode == MODE_SET) && !connection->is_reader;
    for (; connection->sent - connection->answered < depth && has_more(run, now_ns); run->issued++)
        queue_request(run, connection, workload_next_key(workload), sets, now_ns);
    for (struct buffer *out = &connection->out; out->start < out->end;) {
        ssize_t count =
            send(connection->fd, out->bytes + out->start, out->end - out->start, MSG_NOSIGNAL);
        if (count < 0 && errno == EAGAIN)
            return;
        if (count < 0)
            die("the server closed a connection");
        out->start += (size_t)count;
    }
}

static void connect_to(struct connection *connection, uint16_t port, int epoll_fd) {
    struct sockaddr_in address = {
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    struct epoll_event event = {EPOLLIN | EPOLLOUT | EPOLLET, {.ptr = connection}};
    connection->fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
    setsockopt(connection->fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if ((connect(connection->fd, (struct sockaddr *)&address, sizeof address) < 0 &&
         errno != EINPROGRESS) ||
        epoll_ctl(epoll_fd, EPOLL_CTL_ADD, connection->fd, &event) < 0)
        die("cannot connect");
}

static void report(const struct run *run, uint64_t elapsed_ns) {
    printf("{\"seconds\":%f,\"stored\":%" PRIu64 ",\"hits\":%" PRIu64 ",\"misses\":%" PRIu64
           ",\"errors\":%" PRIu64 ",\"latency_ns\":[%" PRIu64 ",%" PRIu64 ",%" PRIu64 "]}\n",
           (double)elapsed_ns / (double)NS_PER_SECOND, run->stored, run->hits, run->misses,
           run->errors, histogram_percentile(&run->latency_ns, 500),
           histogram_percentile(&run->latency_ns, 990),
           histogram_percentile(&run->latency_ns, 999));
}

int main(int argc, char **argv) {
    static struct run run;
    workload_init(&run.workload, argc, argv);
    int epoll_fd = epoll_create1(0);
    uint64_t count = run.workload.conns + run.workload.readers;
    struct connection *connections = calloc(count, sizeof *connections);
    if (!connections)
        die("out of memory");
    for (uint64_t i = 0; i < count; i++) {
        connections[i].is_reader = i >= run.workload.conns;
        connect_to(&connections[i], (uint16_t)run.workload.port, epoll_fd);
    }

    clock_init(&run.clock);
    run.deadline_ns = run.clock.now_ns + run.workload.seconds * NS_PER_SECOND;
    while (run.in_flight || has_more(&run, clock_read_ns(&run.clock))) {
        struct epoll_event events[EVENTS_PER_WAIT];
        int ready = epoll_wait(epoll_fd, events, EVENTS_PER_WAIT, STALL_MS);
        if (ready == 0)
            die("the server stopped answering");
        for (int i = 0; i < ready; i++) {
            if (events[i].events & ~EPOLLOUT)
                receive(&run, events[i].data.ptr);
            send_more(&run, events[i].data.ptr);
        }
    }
    report(&run, clock_read_ns(&run.clock) - run.clock.now_ns);
    free(connections);
    return EXIT_SUCCESS;
}
