/* `stats conns`, over sockets that come and go while it is being written. */
#include "proto/fc_conn_info.h"
#include "unit/unit.h"

enum {
    SOCKET_COUNT = 16384
};

static struct list list;
static struct conn_info infos[SOCKET_COUNT];
static unsigned described_count;

static void describe(const struct conn_info *info, struct conn_facts *facts) {
    described_count++;
    facts->fd = (int)(info - infos);
    facts->state = facts->fd ? CONN_READING_VALUE : CONN_LISTENING;
    facts->last_command_at = world.clock.now - 7;
    snprintf(facts->address, sizeof facts->address, "unix:a b");
    snprintf(facts->listen_address, sizeof facts->listen_address, "%s", facts->fd ? "unix:c" : "");
}

static void start(unsigned count) {
    unit_prepare(128);
    unit_start();
    list_init(&list);
    for (unsigned i = 0; i < count; i++) {
        infos[i].describe = describe;
        list_init(&infos[i].link);
        list_append(&list, &infos[i].link);
    }
    world.server.conn_infos = &list;
}

TEST(a_socket_is_listed_under_memcacheds_names) {
    start(2);
    EXPECT_REPLY("stats conns|", "STAT 0:addr unix:a\\x20b|STAT 0:state conn_listening|"
                                 "STAT 0:secs_since_last_cmd 7|"
                                 "STAT 1:addr unix:a\\x20b|STAT 1:listen_addr unix:c|"
                                 "STAT 1:state conn_nread|STAT 1:secs_since_last_cmd 7|END|");
}

TEST(each_socket_that_stays_is_listed_once_and_a_few_in_a_turn) {
    static unsigned times_listed[SOCKET_COUNT];
    start(SOCKET_COUNT);
    struct client other;
    client_open(&other, &world);
    client_send(&other, text_span("stats conns\r\n"));
    client_step(&other);

    uint64_t seed = 1;
    client_send(&client, text_span("stats conns\r\n"));
    do {
        described_count = 0;
        client.refuses_room = random_below(&seed, 4) == 0;
        client_step(&client);
        EXPECT(described_count <= 32);
        /* Odd ones close, and their descriptors are used again. */
        list_prepend(&list, &infos[random_below(&seed, SOCKET_COUNT) | 1].link);
        const char *at = client_take_output(&client).bytes;
        while ((at = strstr(at, "STAT "))) {
            char *name;
            unsigned long fd = strtoul(at + strlen("STAT "), &name, 10);
            times_listed[fd] += strncmp(name, ":state", strlen(":state")) == 0;
            at = name;
        }
    } while (client.status != RUN_NEEDS_INPUT);
    for (unsigned fd = 0; fd < SOCKET_COUNT; fd++)
        EXPECT(times_listed[fd] == 1 || (fd % 2 && times_listed[fd] == 0));

    client_close(&other);
    LIST_FOR_EACH (link, &list)
        EXPECT(CONTAINER_OF(link, struct conn_info, link)->describe);
}
