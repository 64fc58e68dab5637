#include "support/fake_disk.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "support/random.h"

static struct fake_disk *disk_of(struct engine *engine) {
    return CONTAINER_OF(engine, struct fake_disk, engine);
}

static void *copy_of(const void *bytes, size_t length) {
    void *copy = malloc(length);
    assert(copy);
    return memcpy(copy, bytes, length);
}

static bool spend_power(struct fake_disk *disk) {
    if (disk->power_left == 0)
        return false;
    disk->power_left -= disk->power_left > 0;
    return true;
}

static int64_t do_write(struct fake_disk *disk, const struct device_io *io) {
    if (!spend_power(disk) || random_chance(&disk->random, disk->write_error_per_mille))
        return -EIO;
    if (disk->write_error && io->offset >= disk->bad_from && io->offset < disk->bad_to)
        return -disk->write_error;
    if (!random_chance(&disk->random, disk->lost_write_per_mille))
        memcpy(disk->bytes + io->offset, io->buffer, io->length);
    if (disk->durable) {
        disk->unsynced = realloc(disk->unsynced, ++disk->unsynced_count * sizeof *disk->unsynced);
        assert(disk->unsynced);
        disk->unsynced[disk->unsynced_count - 1] =
            (struct unsynced_write){io->offset, io->length, copy_of(io->buffer, io->length)};
    }
    return (int64_t)io->length;
}

static int64_t do_read(struct fake_disk *disk, const struct device_io *io) {
    if (disk->power_left == 0)
        return -EIO;
    if (random_chance(&disk->random, disk->read_error_per_mille))
        return random_chance(&disk->random, 500) ? -EIO : (int64_t)io->length - 512;
    uint8_t *buffer = memcpy(io->buffer, disk->bytes + io->offset, io->length);
    if (random_chance(&disk->random, disk->garble_per_mille))
        for (int i = 0; i < 8; i++)
            buffer[random_below(&disk->random, io->length)] ^= 1 << random_below(&disk->random, 8);
    return (int64_t)io->length;
}

static void note_run(struct fake_disk *disk, const struct device_io *io) {
    size_t run = 0;
    while (run < FAKE_DISK_RUNS - 1 && disk->run_ends[run] != io->offset)
        run++;
    disk->following_writes += disk->run_ends[run] == io->offset;
    memmove(disk->run_ends + 1, disk->run_ends, run * sizeof *disk->run_ends);
    disk->run_ends[0] = io->offset + io->length;
}

static ssize_t fake_submit(struct engine *engine, struct device_io **ios, size_t count) {
    struct fake_disk *disk = disk_of(engine);
    int error = disk->submit_error;
    disk->submit_error = 0;
    if (error)
        return -error;
    for (size_t i = 0; i < count; i++) {
        assert(disk->pending_count < ENGINE_DEPTH);
        assert(ios[i]->offset + ios[i]->length <= disk->size);
        if (ios[i]->is_write)
            note_run(disk, ios[i]);
        disk->pending[disk->pending_count++] = ios[i];
    }
    return (ssize_t)count;
}

/* A transfer takes effect only now, so a late read sees whatever has been written since. */
static size_t fake_reap(struct engine *engine, struct engine_result *results, bool wait) {
    struct fake_disk *disk = disk_of(engine);
    size_t count = 0, kept = 0;
    for (size_t i = 0; i < disk->pending_count; i++) {
        struct device_io *io = disk->pending[i];
        bool is_held = io->is_write ? disk->holds_writes : disk->holds_reads;
        if (!wait && (is_held || random_chance(&disk->random, disk->delay_per_mille)))
            disk->pending[kept++] = io;
        else
            results[count++] =
                (struct engine_result){io, io->is_write ? do_write(disk, io) : do_read(disk, io)};
    }
    disk->pending_count = kept;
    return count;
}

static void forget_unsynced(struct fake_disk *disk) {
    while (disk->unsynced_count)
        free(disk->unsynced[--disk->unsynced_count].bytes);
}

static int fake_sync(struct engine *engine) {
    struct fake_disk *disk = disk_of(engine);
    if (!spend_power(disk))
        return EIO;
    if (disk->durable)
        memcpy(disk->durable, disk->bytes, disk->size);
    forget_unsynced(disk);
    return 0;
}

static void fake_destroy(struct engine *engine) {
    assert(disk_of(engine)->pending_count == 0);
}

void fake_disk_init(struct fake_disk *disk, size_t size, uint64_t seed) {
    *disk = (struct fake_disk){
        .bad_to = UINT64_MAX,
        .power_left = -1,
        .engine = {.name = "fake",
                   .event_fd = -1,
                   .submit = fake_submit,
                   .reap = fake_reap,
                   .sync = fake_sync,
                   .destroy = fake_destroy},
        .bytes = mmap(NULL, size, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0),
        .size = size,
        .random = seed,
    };
    assert(disk->bytes != MAP_FAILED);
}

void fake_disk_free(struct fake_disk *disk) {
    forget_unsynced(disk);
    free(disk->unsynced);
    free(disk->durable);
    munmap(disk->bytes, disk->size);
}

void fake_disk_plan_cut(struct fake_disk *disk, int64_t operations) {
    forget_unsynced(disk);
    free(disk->durable);
    disk->durable = copy_of(disk->bytes, disk->size);
    disk->power_left = operations;
}

void fake_disk_reboot(struct fake_disk *disk) {
    while (disk->unsynced_count) {
        struct unsynced_write *pick =
            &disk->unsynced[random_below(&disk->random, disk->unsynced_count)];
        static const unsigned fates[] = {0, 500, 1000, 1000};
        unsigned kept_per_mille = fates[random_below(&disk->random, COUNT_OF(fates))];
        for (size_t at = 0; at < pick->length; at += 512)
            if (random_chance(&disk->random, kept_per_mille))
                memcpy(disk->durable + pick->offset + at, pick->bytes + at, 512);
        free(pick->bytes);
        *pick = disk->unsynced[--disk->unsynced_count];
    }
    memcpy(disk->bytes, disk->durable, disk->size);
    disk->power_left = -1;
}
