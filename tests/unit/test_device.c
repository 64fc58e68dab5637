#include "unit/unit.h"

static _Alignas(4096) uint8_t buffer[4096];
static int done_count, last_error;

static void note_done(struct device_io *io, int error) {
    (void)io;
    done_count++;
    last_error = error;
}

TEST(transfers_past_the_engines_depth_wait_and_writes_go_first) {
    static struct device_io ios[2 * ENGINE_DEPTH];
    unit_prepare(8);
    for (size_t i = 0; i < COUNT_OF(ios); i++) {
        bool is_last = i + 1 == COUNT_OF(ios);
        ios[i] = (struct device_io){
            .is_write = is_last, .buffer = buffer, .length = 512, .done = note_done};
        device_queue(&world.device, &ios[i]);
    }
    device_submit(&world.device);
    ck_assert_uint_eq(world.fake.pending_count, ENGINE_DEPTH);
    ck_assert(world.fake.pending[0]->is_write);
    while (!device_is_idle(&world.device))
        device_wait(&world.device);
    ck_assert_int_eq(done_count, COUNT_OF(ios));
    ck_assert_uint_eq(world.device.metrics.device_read_bytes, 512 * (COUNT_OF(ios) - 1));
}

TEST(only_a_queued_transfer_can_be_withdrawn) {
    unit_prepare(8);
    struct device_io first = {.buffer = buffer, .length = 512, .done = note_done}, second = first;
    device_queue(&world.device, &first);
    device_submit(&world.device);
    device_queue(&world.device, &second);
    ck_assert(!device_cancel(&world.device, &first) && device_cancel(&world.device, &second));
    ck_assert_uint_eq(world.device.reads_in_flight, 1);
    device_wait(&world.device);
    ck_assert(device_is_idle(&world.device) && !world.device.reads_in_flight && done_count == 1);
}

TEST(a_refused_submission_fails_that_transfer) {
    unit_prepare(8);
    struct device_io io = {.buffer = buffer, .length = 512, .done = note_done};
    world.fake.submit_error = EFBIG;
    device_queue(&world.device, &io);
    ck_assert(device_submit(&world.device));
    ck_assert_int_eq(last_error, EFBIG);
    ck_assert(device_is_idle(&world.device));
}

TEST(a_short_read_is_an_error) {
    unit_prepare(8);
    world.fake.read_error_per_mille = 1000;
    for (int i = 0; i < 20; i++)
        ck_assert_int_ne(device_read(&world.device, buffer, sizeof buffer, 0), 0);
    ck_assert_uint_eq(world.device.metrics.device_read_errors, 20);
}

static enum label_owner owner(void) {
    enum label_owner found;
    struct label_record record;
    ck_assert_int_eq(label_inspect(&world.device, &world.disk.share, &found, &record), 0);
    return found;
}

static enum record_state state_of(struct share share) {
    enum label_owner found;
    struct label_record record;
    ck_assert_int_eq(label_inspect(&world.device, &share, &found, &record), 0);
    return record.state;
}

static int put_saved(struct share share) {
    return label_put(&world.device, &(struct label_record){.state = RECORD_SAVED,
                                                           .version = LABEL_FORMAT_VERSION,
                                                           .share = share});
}

TEST(the_label_tells_whose_device_it_is) {
    unit_prepare(8);
    ck_assert_int_eq(owner(), LABEL_BLANK);
    world.fake.bytes[LABEL_BYTES - 1] = 1;
    ck_assert_int_eq(owner(), LABEL_FOREIGN);
    bytes_store(world.fake.bytes, 4, 0xdeadbeef);
    ck_assert_int_eq(owner(), LABEL_ORIGINAL);
    ck_assert_int_eq(label_discard(&world.device, &world.disk.share), 0);
    ck_assert_int_eq(owner(), LABEL_OURS);
    bytes_store(world.fake.bytes + 4096, 4, 0xa92b4efc); /* RAID leaves the first sector alone */
    ck_assert_int_eq(owner(), LABEL_FOREIGN);
}

TEST(a_share_without_a_record_leaves_the_label_alone) {
    unit_prepare(8);
    struct share second = share_of(GB, 1, 2);
    ck_assert_int_eq(label_discard(&world.device, &second), 0);
    ck_assert_uint_eq(world.device.metrics.device_writes, 0);
}

TEST(a_start_outdates_just_the_saved_caches_that_it_overlaps) {
    unit_prepare(8);
    for (uint32_t id = 0; id < 4; id++)
        ck_assert_int_eq(put_saved(share_of(GB, id, 4)), 0);
    struct share half = share_of(GB, 1, 2);
    ck_assert_int_eq(label_discard(&world.device, &half), 0);
    for (uint32_t id = 0; id < 4; id++)
        ck_assert_int_eq(state_of(share_of(GB, id, 4)), id < 2 ? RECORD_SAVED : RECORD_DISCARDED);
}

TEST(a_share_is_found_after_the_device_has_grown) {
    unit_prepare(8);
    ck_assert_int_eq(put_saved(share_of(GB, 1, 2)), 0);
    struct share moved = share_of(4 * GB, 1, 2);
    ck_assert_int_eq(state_of(moved), RECORD_SAVED);
    ck_assert_int_eq(label_discard(&world.device, &moved), 0);
    ck_assert_int_eq(state_of(share_of(GB, 1, 2)), RECORD_DISCARDED);
}

TEST(the_label_holds_255_records) {
    unit_prepare(8);
    for (uint32_t id = 0; id < 256; id++)
        ck_assert_int_eq(put_saved(share_of(TB, id, 256)), id < 255 ? 0 : EUSERS);
}
