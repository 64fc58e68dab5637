/* A closed-loop load generator for memcached's text protocol that checks every value it reads. It
 * talks to 127.0.0.1 only, stops by itself, and prints one line of JSON. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>

#include "util/fc_clock.h"
#include "util/fc_histogram.h"
#include "wire.h"
#include "workload.h"

enum {
    EVENTS_PER_WAIT = 256
};

struct request {
    uint64_t key, sent_ns, found;
    enum command command;
};

struct connection {
    struct wire wire;
    bool is_reader;
    struct request queue[MAX_DEPTH];
    unsigned answered, sent;
};

struct run {
    struct workload workload;
    struct clock clock;
    uint64_t issued, in_flight, deadline_ns;
    uint64_t changed, hits, misses, errors;
    struct histogram latency_ns;
};

static void queue_request(struct run *run, struct connection *connection, uint64_t key,
                          enum command command, uint64_t now_ns) {

    struct workload *workload = &run->workload;
    struct wire *wire = &connection->wire;
    wire_put_number(wire, command_start(command), key, workload->key_size - 1);
    if (command == COMMAND_SET) {
        wire_put_number(wire, " 0 0 ", workload->value, 0);
        wire_put(wire, "\r\n", 2);
        wire_put(wire, value_for(key, workload->value).bytes, workload->value);
    }
    for (uint64_t i = 1; command == COMMAND_GET && i < workload->multiget; i++)
        wire_put_number(wire, " k", workload_next_key(workload), workload->key_size - 1);
    wire_put(wire, "\r\n", 2);
    connection->queue[connection->sent++ % MAX_DEPTH] = (struct request){key, now_ns, 0, command};
    run->in_flight++;
}

static void finish_request(struct run *run, struct connection *connection, const char *line,
                           uint64_t now_ns) {
    static const char *const successes[] = {"END", "STORED", "DELETED"};
    struct request request = connection->queue[connection->answered++ % MAX_DEPTH];
    bool is_well = memcmp(line, successes[request.command], 2) == 0;
    run->errors += !is_well;
    run->in_flight--;
    if (connection->is_reader || !run->workload.readers)
        histogram_add(&run->latency_ns, now_ns - request.sent_ns);
    if (request.command != COMMAND_GET) {
        run->changed += is_well;
        return;
    }
    run->hits += request.found;
    run->misses += run->workload.multiget - request.found;
    if (run->workload.mode == MODE_ASIDE && !request.found)
        queue_request(run, connection, request.key, COMMAND_SET, now_ns);
}

static void check_value(const struct workload *workload, struct request *request,
                        const struct answer *answer) {
    struct span value = value_for(answer->key, workload->value);
    if (request->command != COMMAND_GET ||
        (workload->multiget == 1 && answer->key != request->key) ||
        answer->value.length != value.length ||
        memcmp(answer->value.bytes, value.bytes, value.length) != 0)
        die("a wrong value");
    request->found++;
}

static void receive(struct run *run, struct connection *connection) {
    for (bool may_have_more = true; may_have_more;) {
        may_have_more = wire_receive(&connection->wire);
        uint64_t now_ns = clock_read_ns(&run->clock);
        for (struct answer answer; wire_take_answer(&connection->wire, &answer);) {
            if (connection->answered == connection->sent)
                die("a reply that nothing asked for");
            struct request *request = &connection->queue[connection->answered % MAX_DEPTH];
            if (answer.value.bytes)
                check_value(&run->workload, request, &answer);
            else
                finish_request(run, connection, answer.line, now_ns);
        }
    }
}

static bool has_more(const struct run *run, uint64_t now_ns) {
    return run->issued < run->workload.ops && now_ns < run->deadline_ns;
}

static void send_more(struct run *run, struct connection *connection) {
    struct workload *workload = &run->workload;
    uint64_t now_ns = clock_read_ns(&run->clock);
    uint64_t depth = connection->is_reader ? 1 : workload->depth;
    for (; connection->sent - connection->answered < depth && has_more(run, now_ns);
         run->issued++) {
        enum command command =
            connection->is_reader ? COMMAND_GET : workload_next_command(workload);
        queue_request(run, connection, workload_next_key(workload), command, now_ns);
    }
    wire_send(&connection->wire);
}

static void connect_to(struct connection *connection, const struct workload *workload,
                       int epoll_fd) {
    struct epoll_event event = {EPOLLIN | EPOLLOUT | EPOLLET, {.ptr = connection}};
    wire_open(&connection->wire, (uint16_t)workload->port, workload->tls);
    if (epoll_ctl(epoll_fd, EPOLL_CTL_ADD, connection->wire.fd, &event) < 0)
        die("cannot watch a connection");
}

static void report(const struct run *run, uint64_t elapsed_ns) {
    printf("{\"seconds\":%f,\"changed\":%" PRIu64 ",\"hits\":%" PRIu64 ",\"misses\":%" PRIu64
           ",\"errors\":%" PRIu64 ",\"latency_ns\":[%" PRIu64 ",%" PRIu64 ",%" PRIu64 "]}\n",
           (double)elapsed_ns / (double)NS_PER_SECOND, run->changed, run->hits, run->misses,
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
        connect_to(&connections[i], &run.workload, epoll_fd);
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
