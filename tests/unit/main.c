#include <ftw.h>
#include <limits.h>
#include <unistd.h>

#include "store/index/fc_itemx.h"
#include "unit/unit.h"

struct world world;
struct client client;
struct caller caller;
unsigned unit_allocation_failure_per_mille;
uint64_t unit_secret_seed;
bool unit_refuses_walks;

static Suite *suite;
static char scratch[PATH_MAX];

/* The linker's --wrap sends the modules' calls here. NOLINTBEGIN(*-reserved-identifier) */
void *__real_aligned_alloc(size_t alignment, size_t size);
void *__wrap_aligned_alloc(size_t alignment, size_t size);
ssize_t __wrap_getrandom(void *bytes, size_t length, unsigned flags);
bool __real_itemx_walk_begin(struct itemx *index, struct itemx_walk *walk);
bool __wrap_itemx_walk_begin(struct itemx *index, struct itemx_walk *walk);

bool __wrap_itemx_walk_begin(struct itemx *index, struct itemx_walk *walk) {
    return !unit_refuses_walks && __real_itemx_walk_begin(index, walk);
}

void *__wrap_aligned_alloc(size_t alignment, size_t size) {
    static uint64_t random;
    bool fails = random_chance(&random, unit_allocation_failure_per_mille);
    return fails ? NULL : __real_aligned_alloc(alignment, size);
}

ssize_t __wrap_getrandom(void *bytes, size_t length, unsigned flags) {
    (void)flags;
    for (size_t i = 0; i < length; i++)
        ((uint8_t *)bytes)[i] = (uint8_t)random_below(&unit_secret_seed, 256);
    return (ssize_t)length;
}
/* NOLINTEND(*-reserved-identifier) */

static void close_client(void) {
    if (client.world)
        client_close(&client);
    client.world = NULL;
}

static void tear_down(void) {
    close_client();
    if (world.fake.bytes)
        world_free(&world);
    world.fake.bytes = NULL;
}

void unit_prepare(size_t device_slabs) {
    tear_down();
    world_init(&world, device_slabs, 1);
}

void unit_start(void) {
    ck_assert_msg(world_start(&world), "%s", world.error.text);
    client_open(&client, &world);
    caller_open(&caller, &world);
}

void unit_stop(void) {
    close_client();
    ck_assert_msg(world_stop(&world), "%s", world.error.text);
}

void unit_kill(void) {
    close_client();
    world_kill(&world);
}

void unit_drain(void) {
    static unsigned next = 1000000;
    unsigned small = 127, medium = 15, large = 3 * 20; /* a slab, a slab, and more than -m */
    client_fill(&client, next, small, 10);
    client_fill(&client, next + small, medium, 900);
    client_fill(&client, next + small + medium, large, 4000);
    next += small + medium + large;
    world_settle(&world);
}

void unit_enter_empty_folder(void) {
    char name[] = "XXXXXX";
    ck_assert(chdir(scratch) == 0 && mkdtemp(name) && chdir(name) == 0);
}

void unit_write_file(const char *path, const char *text) {
    FILE *file = fopen(path, "w");
    ck_assert(file && fputs(text, file) >= 0 && fclose(file) == 0);
}

void unit_register(const char *file, const TTest *test, int runs) {
    static const char *last_file;
    static TCase *group;
    if (!suite)
        suite = suite_create("fatcache");
    if (!last_file || strcmp(last_file, file) != 0) {
        group = tcase_create(strrchr(file, '/') + 1);
        tcase_set_timeout(group, 300);
        tcase_add_checked_fixture(group, NULL, tear_down);
        suite_add_tcase(suite, group);
        last_file = file;
    }
    tcase_add_loop_test(group, test, 0, runs);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *where) {
    (void)status, (void)type, (void)where;
    return remove(path);
}

int main(void) {
    /* /tmp is often memory, which has no O_DIRECT. */
    const char *parent = getenv("TMPDIR");
    snprintf(scratch, sizeof scratch, "%s/fatcache-unit.XXXXXX",
             parent && *parent == '/' ? parent : "/var/tmp");
    if (!mkdtemp(scratch)) {
        fprintf(stderr, "cannot create %s: %s; set TMPDIR\n", scratch, strerror(errno));
        return EXIT_FAILURE;
    }
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_ENV);
    int failed = srunner_ntests_failed(runner);
    srunner_free(runner);
    nftw(scratch, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
    return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
