#include <sys/eventfd.h>

#include "config/fc_process.h"
#include "fc_core.h"
#include "unit/unit.h"

TEST(the_loop_takes_the_signals_and_returns_on_a_stop) {
    static struct core core;
    struct listener no_sockets = {0};
    unit_prepare(8);
    unit_start();
    world.fake.engine.event_fd = eventfd(0, 0);
    process_prepare();
    struct core_config config = {.net = {.listener = &no_sockets, .transfer_bytes = MB}};
    ck_assert(core_init(&core, &world.server, &world.device, &world.clock, config, &world.error));
    raise(SIGTTIN);
    raise(SIGUSR1);
    raise(SIGUSR2);
    raise(SIGINT);
    core_run(&core, &world.cache);
    core_close(&core);
    ck_assert_int_eq(world.log.level, LOG_INFO + 1);
    ck_assert(world_logged(&world, "stopping on SIGINT"));
}

/* The thousandths of a second that the loop spends polling, while each of the clients has one read
 * after another. */
static uint64_t awake_per_mille(struct busy_poll *busy_poll, uint64_t *now_ns, size_t clients,
                                uint64_t read_us) {
    const uint64_t step_ns = 5 * NS_PER_US, gap_ns = read_us * NS_PER_US / clients;
    uint64_t awake_ns = 0;
    for (uint64_t reads = 0; reads < NS_PER_SECOND / gap_ns; reads++) {
        uint64_t done_ns = *now_ns + gap_ns;
        for (; *now_ns < done_ns && busy_poll_continues(busy_poll, clients, *now_ns);
             *now_ns += step_ns)
            awake_ns += step_ns;
        busy_poll_note_finished(busy_poll, 1, *now_ns = done_ns);
    }
    return awake_ns / NS_PER_MS;
}

TEST(the_loop_polls_for_a_quick_device_and_not_for_a_slow_or_an_idle_one) {
    struct busy_poll busy_poll = {0};
    uint64_t now_ns = NS_PER_SECOND;
    ck_assert(!busy_poll_continues(&busy_poll, 0, now_ns));
    ck_assert_uint_eq(awake_per_mille(&busy_poll, &now_ns, 1, 100), 1000);
    ck_assert_uint_eq(awake_per_mille(&busy_poll, &now_ns, 8, 200), 1000);
    ck_assert_uint_le(awake_per_mille(&busy_poll, &now_ns, 1, 1000), 15);
    ck_assert_uint_le(awake_per_mille(&busy_poll, &now_ns, 50, 5000), 15);
    ck_assert_uint_le(awake_per_mille(&busy_poll, &now_ns, 1, 1000000), 1);
    ck_assert_uint_ge(awake_per_mille(&busy_poll, &now_ns, 1, 100), 940);
}
