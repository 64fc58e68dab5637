/* What every unit test includes. A TEST registers itself with Check, under its file's name. */
#ifndef TEST_UNIT_H
#define TEST_UNIT_H

#include <check.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "support/caller.h"
#include "support/client.h"
#include "support/random.h"
#include "util/fc_text.h"

void unit_register(const char *file, const TTest *test, int runs);

/* The body runs once for each `run` from 0 to runs - 1. */
#define TEST_RUNS(name, runs)                                                                      \
    static void name##_body(int run);                                                              \
    START_TEST(name) {                                                                             \
        name##_body(_i);                                                                           \
    }                                                                                              \
    END_TEST                                                                                       \
    __attribute__((constructor)) static void name##_register(void) {                               \
        unit_register(__FILE__, name, runs);                                                       \
    }                                                                                              \
    static void name##_body(int run __attribute__((unused)))

#define TEST(name) TEST_RUNS(name, 1)

/* ck_assert() makes a system call even when it passes; this is for inner loops. */
#define EXPECT(condition)                                                                          \
    do {                                                                                           \
        if (!(condition))                                                                          \
            ck_abort_msg("expected %s", #condition);                                               \
    } while (0)

#define EXPECT_REPLY(request, expected)                                                            \
    ck_assert_str_eq(client_ask(&client, "%s", request), expected)

/* The call must fail, and leave these words in world.error. */
#define EXPECT_REFUSAL(call, words)                                                                \
    do {                                                                                           \
        ck_assert(!(call));                                                                        \
        ck_assert_msg(strstr(world.error.text, words), "refused with: %s", world.error.text);      \
    } while (0)

/* Each test runs in a process of its own, with these. They are closed after it. */
extern struct world world;
extern struct client client;
extern struct caller caller;

/* world_init() with seed 1, to be followed by any changes to the config and then unit_start(). */
void unit_prepare(size_t device_slabs);
void unit_start(void);
void unit_stop(void);
void unit_kill(void);

/* Writes enough other items to push what was in memory onto the device. */
void unit_drain(void);

/* Makes a new folder the working directory. It is removed when the run ends. */
void unit_enter_empty_folder(void);
void unit_write_file(const char *path, const char *text);

/* How often the pools' allocations fail. */
extern unsigned unit_allocation_failure_per_mille;
extern uint64_t unit_secret_seed; /* of all that a start takes from getrandom() */

/* While set, a new key walk finds no memory, so flushes of prefixes stay under way. */
extern bool unit_refuses_walks;

#endif
