#include <sys/eventfd.h>

#include "fc_core.h"
#include "fc_process.h"
#include "unit/unit.h"

TEST(the_loop_takes_the_signals_and_returns_on_a_stop) {
    static struct core core;
    struct listener no_sockets = {0};
    unit_prepare(8);
    unit_start();
    world.fake.engine.event_fd = eventfd(0, 0);
    process_prepare();
    ck_assert(
        core_init(&core, &world.service, &world.device, &world.clock, &no_sockets, &world.error));
    raise(SIGTTIN);
    raise(SIGUSR2);
    raise(SIGINT);
    core_run(&core);
    core_close(&core);
    ck_assert_int_eq(world.log.level, LOG_INFO + 1);
    ck_assert(world_logged(&world, "stopping on SIGINT"));
}
