/* What the label says of a run with --warm-restart=always, so that the next start can tell whether
 * the image that it finds is that run's. docs/format.md has the bytes. */
#ifndef FC_RUN_RECORD_H
#define FC_RUN_RECORD_H

#include "device/fc_label.h"

enum {
    RUN_BOOT_ID_BYTES = 36
};

struct run {
    uint64_t id; /* random; zero for a run that leaves no image */
    uint64_t clock_base_ns;
    char boot_id[RUN_BOOT_ID_BYTES]; /* zeroed where the kernel's cannot be read */
};

/* Describes a run that begins now. */
struct run run_describe(uint64_t id, const struct clock *clock);

void run_encode(uint8_t payload[LABEL_PAYLOAD_BYTES], const struct run *run);
struct run run_decode(const uint8_t payload[LABEL_PAYLOAD_BYTES]);

bool run_is_of_this_boot(const struct run *run);

/* Sets the clock to go on from the clock of `run`, because the image holds that clock's times.
 * `wall_offset` is the last one that the run saw. */
void run_resume_clock(const struct run *run, int64_t wall_offset, struct clock *clock);

#endif
