/* `watch`, on a fake clock. */
#include "unit/unit.h"

static struct client watcher;

static void start(const char *command) {
    unit_prepare(128);
    unit_start();
    client.session.client = 7;
    client_open(&watcher, &world);
    ck_assert_str_eq(client_ask(&watcher, "%s", command), "OK|");
}

/* The new lines, each from its "type=" on. */
static const char *seen(void) {
    static char lines[4096];
    size_t length = 0;
    client_finish(&watcher);
    struct span rest = client_take_output(&watcher), line;
    while (text_split(rest, '\n', &line, &rest)) {
        const char *type = strstr(line.bytes, "type=") + strlen("type=");
        length += (size_t)snprintf(lines + length, sizeof lines - length, "%.*s|",
                                   (int)(line.bytes + line.length - type), type);
    }
    lines[length] = '\0';
    return lines;
}

TEST(a_line_has_the_time_and_a_number) {
    start("watch|version|");
    world.clock.now_ns = WORLD_START_TIME * NS_PER_SECOND + 42000;
    client_ask(&client, "get a,b|");
    ck_assert_str_eq(client_ask(&watcher, "get ignored|"),
                     "ts=1800000000.000042 gid=1 type=item_get key=a%2Cb status=not_found clsid=0 "
                     "cfd=7 size=0\n");
    client_close(&watcher);
}

TEST(fetchers_see_every_look_up) {
    start("watch fetchers|");
    client_ask(&client, "set a 0 0 2|10|set e 0 1 1|x|");
    world.clock.now++;
    client_ask(&client, "get e|mg a v|touch a 0|incr a 90|mg AAo8 b|");
    ck_assert_str_eq(seen(), "item_get key=e status=expired clsid=0 cfd=7 size=0|"
                             "item_get key=a status=found clsid=1 cfd=7 size=2|"
                             "item_get key=a status=found clsid=1 cfd=7 size=2|"
                             "item_get key=a status=found clsid=1 cfd=7 size=3|"
                             "item_get key=%00%0A%3C status=not_found clsid=0 cfd=7 size=0|");
    client_close(&watcher);
}

TEST(mutations_and_deletions_have_their_outcomes) {
    start("watch mutations deletions|");
    client_ask(&client, "set a 0 100 1|x|append a 0 0 2|yz|add a 0 0 1|x|cas a 0 0 1 999|x|"
                        "cas b 0 0 1 1|x|delete a|delete a|ms m 1|x|md m|set big 0 0 99999|");
    ck_assert_str_eq(seen(),
                     "item_store key=a status=stored cmd=set ttl=100 clsid=1 cfd=7 size=1|"
                     "item_store key=a status=stored cmd=append ttl=100 clsid=1 cfd=7 size=3|"
                     "item_store key=a status=not_stored cmd=add ttl=0 clsid=1 cfd=7 size=1|"
                     "item_store key=a status=exists cmd=cas ttl=0 clsid=1 cfd=7 size=1|"
                     "item_store key=b status=not_found cmd=cas ttl=0 clsid=1 cfd=7 size=1|"
                     "deleted key=a cmd=delete clsid=1 size=3|"
                     "item_store key=m status=stored cmd=set ttl=0 clsid=1 cfd=7 size=1|"
                     "deleted key=m cmd=md clsid=1 size=1|"
                     "item_store key=big status=too_large cmd=set ttl=0 clsid=0 cfd=7 size=99999|");
    client_close(&watcher);
}

TEST(a_watcher_that_falls_behind_is_told_how_many_of_its_own_lines_it_lost) {
    start("watch fetchers|");
    struct client other;
    client_open(&other, &world);
    ck_assert_str_eq(client_ask(&other, "watch mutations|"), "OK|");
    client_fill(&client, 0, 2000, 10);
    ck_assert_uint_eq(client_count(&client, 0, 2000, 10), 2000);

    client_finish(&watcher);
    struct span rest = client_take_output(&watcher), line;
    ck_assert(text_split(rest, '\n', &line, &rest) && strncmp(line.bytes, "skipped=", 8) == 0);
    unsigned long lost = strtoul(line.bytes + 8, NULL, 10), next = lost;
    for (; text_split(rest, '\n', &line, &rest); next++)
        EXPECT(strtoul(strstr(line.bytes, "key=k") + 5, NULL, 10) == next);
    ck_assert(lost > 1000 && lost < 2000 && next == 2000);
    ck_assert_str_eq(client_ask(&other, "%s", ""), "skipped=2000\n");
    ck_assert_uint_eq(world.server.metrics.log_watcher_skipped, lost + 2000);
    ck_assert_uint_eq(world.server.metrics.log_watcher_sent, 2000 - lost);
    client_close(&other);
    client_close(&watcher);
    ck_assert(!world.server.metrics.log_watchers && !world.server.insight->watch.wanted_types);
}

TEST(what_cannot_be_watched_is_refused_and_the_connection_goes_on) {
    static struct client more[WATCH_MAX_WATCHERS - 1];
    start("watch connevents|");
    EXPECT_REPLY("watch fetchers evictions|watch nonsense|mn|",
                 "ERROR cannot watch evictions: fatcache evicts items without reading their keys|"
                 "ERROR|MN|");
    world.server.refuses_dumps = true;
    EXPECT_REPLY("watch connevents deletions|", "CLIENT_ERROR watching keys not allowed|");
    for (size_t i = 0; i < COUNT_OF(more); i++) {
        client_open(&more[i], &world);
        ck_assert_str_eq(client_ask(&more[i], "watch connevents|"), "OK|");
    }
    EXPECT_REPLY("watch connevents|", "WATCHER_TOO_MANY log watcher limit reached|");
    world.server.refuses_watch = true;
    EXPECT_REPLY("watch connevents|", "CLIENT_ERROR watch commands not allowed|");
    for (size_t i = 0; i < COUNT_OF(more); i++)
        client_close(&more[i]);
    client_close(&watcher);
}
