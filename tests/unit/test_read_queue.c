/* The read queue and its window, on disks whose pace is simulated. */
#include "unit/unit.h"

#define STEP_NS (100 * NS_PER_US)

enum {
    MOST_KEYS = 128,
    MOST_USERS = 4000,
};

/* A read takes `latency_ns`, and the disk starts at most `cap` a second: evenly, or as a cgroup
 * lets it, in a burst every 100 ms. */
static struct paced_disk {
    struct engine engine;
    uint64_t latency_ns, cap;
    bool is_bursty;
    uint64_t next_start_ns;
    size_t count, most_count;
    struct device_io *reads[ENGINE_DEPTH];
    uint64_t ends_ns[ENGINE_DEPTH];
} disk;

static struct clock fake_clock;
static struct device device;
static _Alignas(512) char sector[512];

/* A client that asks for some keys, and waits for all of them or gives up. */
static struct reader {
    struct read_client client;
    struct key_read {
        struct device_io io;
        struct reader *user;
    } reads[MOST_KEYS];
    size_t key_count, left_count;
    uint64_t asked_ns;
    bool is_waiting;
} users[MOST_USERS];

static uint64_t answered_keys, longest_wait_ns;

static ssize_t paced_submit(struct engine *engine, struct device_io **ios, size_t count) {
    (void)engine;
    uint64_t now_ns = fake_clock.now_ns, grain_ns = disk.is_bursty ? 100 * NS_PER_MS : 1;
    for (size_t i = 0; i < count; i++) {
        uint64_t start_ns = max_u64(disk.next_start_ns, now_ns / grain_ns * grain_ns);
        disk.next_start_ns = start_ns + NS_PER_SECOND / disk.cap;
        disk.reads[disk.count] = ios[i];
        disk.ends_ns[disk.count++] =
            max_u64(start_ns / grain_ns * grain_ns, now_ns) + disk.latency_ns;
    }
    disk.most_count = max_u64(disk.most_count, disk.count);
    return (ssize_t)count;
}

static size_t paced_reap(struct engine *engine, struct engine_result *results, bool wait) {
    (void)engine, (void)wait;
    size_t count = 0;
    for (; count < disk.count && disk.ends_ns[count] <= fake_clock.now_ns; count++)
        results[count] = (struct engine_result){disk.reads[count], sizeof sector};
    disk.count -= count;
    memmove(disk.reads, disk.reads + count, disk.count * sizeof(void *));
    memmove(disk.ends_ns, disk.ends_ns + count, disk.count * sizeof *disk.ends_ns);
    return count;
}

static void start(uint64_t cap, uint64_t latency_us, bool is_bursty) {
    disk = (struct paced_disk){.engine = {.submit = paced_submit, .reap = paced_reap},
                               .latency_ns = latency_us * NS_PER_US,
                               .cap = cap,
                               .is_bursty = is_bursty};
    fake_clock.now_ns = 1000 * NS_PER_SECOND;
    device_init(&device, &disk.engine, sizeof sector, &fake_clock);
}

static void key_done(struct device_io *io, int error) {
    struct reader *user = CONTAINER_OF(io, struct key_read, io)->user;
    user->is_waiting &= !error;
    if (--user->left_count || !user->is_waiting)
        return;
    user->is_waiting = false;
    answered_keys += user->key_count;
    longest_wait_ns = max_u64(longest_wait_ns, fake_clock.now_ns - user->asked_ns);
}

static void ask(struct reader *user, size_t key_count, uint64_t wanted_for_ns) {
    EXPECT(!user->left_count);
    read_client_init(&user->client);
    user->key_count = user->left_count = key_count;
    user->asked_ns = fake_clock.now_ns;
    user->is_waiting = true;
    for (size_t i = 0; i < key_count; i++) {
        user->reads[i] = (struct key_read){{.buffer = sector,
                                            .length = sizeof sector,
                                            .client = &user->client,
                                            .wanted_for_ns = wanted_for_ns,
                                            .done = key_done},
                                           user};
        device_queue(&device, &user->reads[i].io);
    }
}

static void give_up(struct reader *user) {
    for (size_t i = 0; user->is_waiting && i < user->key_count; i++)
        user->left_count -= device_cancel(&device, &user->reads[i].io);
    user->is_waiting = false;
}

static void step(void) {
    device_submit(&device);
    fake_clock.now_ns += STEP_NS;
    device_reap(&device);
}

struct load {
    uint64_t percent_of_cap, keys, patience_ms;
    bool has_timeout; /* so the device knows the patience */
};

/* Requests arrive at random. Returns the keys answered in time, in percent of the cap. */
static uint64_t offer(struct load load, uint64_t seconds) {
    static uint64_t random, asked_count, expired_count;
    uint64_t patience_ns = load.patience_ms * NS_PER_MS;
    answered_keys = 0;
    for (uint64_t ns = 0; ns < seconds * NS_PER_SECOND; ns += STEP_NS) {
        if (random_below(&random, load.keys * 100 * NS_PER_SECOND / STEP_NS) <
            load.percent_of_cap * disk.cap)
            ask(&users[asked_count++ % MOST_USERS], load.keys, load.has_timeout ? patience_ns : 0);
        while (expired_count < asked_count &&
               fake_clock.now_ns - users[expired_count % MOST_USERS].asked_ns >= patience_ns)
            give_up(&users[expired_count++ % MOST_USERS]);
        step();
    }
    return answered_keys * 100 / (seconds * disk.cap);
}

TEST_RUNS(an_overloaded_disk_spends_four_fifths_on_requests_answered_in_time_and_recovers, 16) {
    static const struct {
        uint64_t cap;
        struct load load;
    } cases[] = {
        {200, {150, 1, 450, false}},  {200, {500, 1, 450, false}},   {200, {200, 10, 450, false}},
        {3000, {150, 1, 450, false}}, {3000, {200, 50, 450, false}}, {3000, {120, 1, 450, false}},
        {1000, {200, 1, 150, false}}, {1000, {200, 1, 150, true}},
    };
    struct load load = cases[run / 2].load, calm = load;
    calm.percent_of_cap = 50;
    start(cases[run / 2].cap, 500, run % 2);
    offer(calm, 1);
    ck_assert(!device.metrics.device_overloaded);
    offer(load, 1);
    ck_assert_uint_ge(offer(load, 10), 80);
    ck_assert(device.metrics.device_overloaded && device.metrics.device_reads_dropped);
    offer(calm, 1);
    uint64_t dropped = device.metrics.device_reads_dropped;
    offer(calm, 3);
    ck_assert(device.metrics.device_reads_dropped == dropped && !device.metrics.device_overloaded);
}

static bool background_is_done;

static void background_done(struct device_io *io, int error) {
    (void)io;
    background_is_done = !error;
}

TEST(neither_a_patient_client_nor_background_work_starves) {
    static struct reader patient;
    struct load load = {300, 1, 450, false};
    struct device_io read = {.buffer = sector, .length = sizeof sector, .done = background_done};
    start(500, 500, false);
    offer(load, 1);
    ask(&patient, 5, 0);
    device_queue(&device, &read);
    offer(load, 1);
    ck_assert(background_is_done);
    offer(load, 3);
    ck_assert(!patient.is_waiting);
}

TEST(a_multiget_that_the_disk_cannot_do_in_time_holds_up_no_single_get) {
    static struct reader bulk;
    start(200, 500, false);
    offer((struct load){150, 1, 450, false}, 1);
    offer((struct load){0, 1, 450, false}, 3);
    ask(&bulk, MOST_KEYS, 0);
    for (int i = 0; i < 10; i++) {
        ask(&users[i], 1, 0);
        while (users[i].is_waiting)
            step();
        EXPECT(fake_clock.now_ns - users[i].asked_ns < 50 * NS_PER_MS);
    }
    ck_assert(bulk.is_waiting);
}

/* Each of the users asks again as soon as it is answered. Returns the keys answered. */
static uint64_t keep_busy(size_t user_count, size_t keys, uint64_t ms) {
    answered_keys = longest_wait_ns = 0;
    for (uint64_t ns = 0; ns < ms * NS_PER_MS; ns += STEP_NS) {
        for (size_t i = 0; i < user_count; i++)
            if (!users[i].is_waiting)
                ask(&users[i], keys, 0);
        step();
    }
    return answered_keys;
}

TEST(a_pool_that_the_disk_keeps_up_with_is_served_evenly_again_after_a_pause) {
    start(500, 500, false);
    keep_busy(50, 1, 1000);
    disk.next_start_ns += NS_PER_SECOND;
    keep_busy(50, 1, 4000);
    keep_busy(50, 1, 1000);
    ck_assert_uint_le(longest_wait_ns, 110 * NS_PER_MS);
}

TEST_RUNS(the_window_opens_wide_for_a_fast_disk_and_for_a_distant_one, 2) {
    uint64_t latency_us = run ? 60000 : 1000;
    start(100, 500, false);
    keep_busy(8, 64, 3000);
    ck_assert_uint_le(device.metrics.device_read_window, 4);
    disk.cap = 1000000;
    disk.latency_ns = latency_us * NS_PER_US;
    keep_busy(8, 64, run ? 5000 : 1000);
    ck_assert_uint_ge(keep_busy(8, 64, 2000), 2000000 / latency_us * ENGINE_DEPTH * 9 / 10);
}

TEST(a_quiet_disk_is_given_no_more_than_a_burst) {
    start(200, 500, true);
    for (size_t i = 0; i < 200; i++)
        ask(&users[i], 100, 0);
    device_submit(&device);
    ck_assert_uint_eq(disk.most_count, READ_WINDOW_BURST);
}

TEST_RUNS(a_client_is_fresh_for_at_most_125_ms_however_patient_others_were, 2) {
    struct read_queue queue;
    struct read_client clients[2];
    struct device_io reads[2], given_up = {0};
    uint64_t now_ns = 10 * NS_PER_SECOND;
    read_queue_init(&queue);
    ck_assert(read_queue_note_given_up(&queue, &given_up, now_ns));
    for (int i = 0; i < 2; i++) {
        uint64_t waited_ns = i ? 0 : (124 + run) * NS_PER_MS;
        read_client_init(&clients[i]);
        reads[i] =
            (struct device_io){.client = &clients[i], .progress.queued_ns = now_ns - waited_ns};
        list_init(&reads[i].link);
        read_queue_add(&queue, &reads[i]);
    }
    ck_assert_ptr_eq(read_queue_next(&queue, 0, now_ns), &reads[run]);
}
