#include "device/fc_label.h"

#include <errno.h>

#include "util/fc_bytes.h"
#include "util/fc_memory.h"

#define LABEL_MAGIC "fatcache label\n"
#define RECORD_SEED 0x6661746361636865
#define ORIGINAL_MAGIC 0xdeadbeef

enum {
    BLOCK_BYTES = DEVICE_MAX_SECTOR_BYTES,
    BLOCK_COUNT = LABEL_BYTES / BLOCK_BYTES,
};

/* Where a record's fields are. No later format version may move them. */
enum {
    AT_CHECKSUM = 0,
    AT_VERSION = 8,
    AT_STATE = 12,
    AT_OFFSET = 16,
    AT_BYTES = 24,
    AT_DEVICE_BYTES = 32,
    AT_ID = 40,
    AT_COUNT = 44,
    AT_MEMORY_FILE = 48,
    AT_PAYLOAD = BLOCK_BYTES - LABEL_PAYLOAD_BYTES,
};

/* Formats of whole disks. Some of their tools leave the first sector, and so our magic, alone. */
static const struct signature {
    size_t offset;
    const char *magic;
} signatures[] = {
    {0, "XFSB"},                /* XFS */
    {0, "LUKS\xba\xbe"},        /* LUKS */
    {0, "QFI\xfb"},             /* QEMU's disk images */
    {510, "\x55\xaa"},          /* MBR, GPT */
    {512, "LABELONE"},          /* LVM */
    {1024, "\x10\x20\xf5\xf2"}, /* F2FS */
    {1080, "\x53\xef"},         /* ext2, ext3, ext4 */
    {4086, "SWAPSPACE2"},       /* swap */
    {4096, "\xfc\x4e\x2b\xa9"}, /* MD RAID */
    {4120, "\xc6\x85\x73\xf6"}, /* bcache */
    {32769, "CD001"},           /* ISO 9660 */
    {65600, "_BHRfS_M"},        /* Btrfs */
};

struct share share_of(uint64_t device_bytes, uint32_t id, uint32_t count) {
    uint64_t bytes = device_bytes / count / MB * MB;
    return (struct share){.device_bytes = device_bytes,
                          .id = id,
                          .count = count,
                          .offset = id * bytes,
                          .bytes = bytes};
}

uint64_t share_data_offset(const struct share *share) {
    return max_u64(share->offset, LABEL_BYTES);
}

uint64_t share_data_bytes(const struct share *share) {
    uint64_t end = share->offset + share->bytes;
    return end - min_u64(end, share_data_offset(share));
}

bool shares_conflict(const struct share *a, const struct share *b) {
    if (a->id == b->id && a->count == b->count)
        return true;
    return a->offset <= b->offset ? b->offset - a->offset < a->bytes
                                  : a->offset - b->offset < b->bytes;
}

bool label_has_signature(const uint8_t *label) {
    for (const struct signature *s = signatures; s < signatures + COUNT_OF(signatures); s++)
        if (memcmp(label + s->offset, s->magic, strlen(s->magic)) == 0)
            return true;
    return false;
}

enum label_owner label_owner_of(const uint8_t *label) {
    if (bytes_are_zero(label, LABEL_BYTES))
        return LABEL_BLANK;
    if (label_has_signature(label))
        return LABEL_FOREIGN;
    if (memcmp(label, LABEL_MAGIC, sizeof LABEL_MAGIC) == 0)
        return LABEL_OURS;
    return bytes_load(label, 4) == ORIGINAL_MAGIC ? LABEL_ORIGINAL : LABEL_FOREIGN;
}

static uint64_t record_checksum(const uint8_t *block) {
    return bytes_checksum(block + AT_VERSION, BLOCK_BYTES - AT_VERSION, RECORD_SEED);
}

static void decode_record(const uint8_t *block, struct label_record *record) {
    uint64_t state = bytes_load(block + AT_STATE, 4);
    if (bytes_load(block + AT_CHECKSUM, 8) != record_checksum(block) || state < RECORD_RUNNING ||
        state > RECORD_DISCARDED) {
        record->state = bytes_are_zero(block, BLOCK_BYTES) ? RECORD_ABSENT : RECORD_DAMAGED;
        record->share = (struct share){0};
        return;
    }
    record->state = (enum record_state)state;
    record->version = (uint32_t)bytes_load(block + AT_VERSION, 4);
    record->share = (struct share){
        .device_bytes = bytes_load(block + AT_DEVICE_BYTES, 8),
        .id = (uint32_t)bytes_load(block + AT_ID, 4),
        .count = (uint32_t)bytes_load(block + AT_COUNT, 4),
        .offset = bytes_load(block + AT_OFFSET, 8),
        .bytes = bytes_load(block + AT_BYTES, 8),
    };
    record->memory_file_fingerprint = bytes_load(block + AT_MEMORY_FILE, 8);
    memcpy(record->payload, block + AT_PAYLOAD, LABEL_PAYLOAD_BYTES);
}

static int write_record(struct device *device, uint8_t *label, size_t number,
                        const struct label_record *record) {
    uint8_t *block = label + number * BLOCK_BYTES;
    memset(block, 0, BLOCK_BYTES);
    if (record->state != RECORD_ABSENT) {
        bytes_store(block + AT_VERSION, 4, record->version);
        bytes_store(block + AT_STATE, 4, record->state);
        bytes_store(block + AT_OFFSET, 8, record->share.offset);
        bytes_store(block + AT_BYTES, 8, record->share.bytes);
        bytes_store(block + AT_DEVICE_BYTES, 8, record->share.device_bytes);
        bytes_store(block + AT_ID, 4, record->share.id);
        bytes_store(block + AT_COUNT, 4, record->share.count);
        bytes_store(block + AT_MEMORY_FILE, 8, record->memory_file_fingerprint);
        if (record->state != RECORD_DISCARDED)
            memcpy(block + AT_PAYLOAD, record->payload, LABEL_PAYLOAD_BYTES);
        bytes_store(block + AT_CHECKSUM, 8, record_checksum(block));
    }
    return device_write(device, block, BLOCK_BYTES, number * BLOCK_BYTES);
}

/* The caller unmaps *label, whether or not the read worked. */
static int read_label(struct device *device, uint8_t **label) {
    *label = memory_map(LABEL_BYTES);
    return *label ? device_read(device, *label, LABEL_BYTES, 0) : ENOMEM;
}

/* How much a record says about why a share is, or is not, warm. */
static int relevance(enum record_state state) {
    static const int ranks[] = {
        [RECORD_ABSENT] = 0,  [RECORD_DAMAGED] = 1, [RECORD_DISCARDED] = 2,
        [RECORD_RUNNING] = 3, [RECORD_SAVED] = 4,
    };
    return ranks[state];
}

int label_inspect(struct device *device, const struct share *share, enum label_owner *owner,
                  struct label_record *record) {
    uint8_t *label;
    int error = read_label(device, &label);
    *owner = error ? LABEL_FOREIGN : label_owner_of(label);
    record->state = RECORD_ABSENT;
    for (size_t number = 1; *owner == LABEL_OURS && number < BLOCK_COUNT; number++) {
        struct label_record found;
        decode_record(label + number * BLOCK_BYTES, &found);
        if (relevance(found.state) > relevance(record->state) &&
            (found.state == RECORD_DAMAGED || shares_conflict(&found.share, share)))
            *record = found;
    }
    memory_unmap(label, LABEL_BYTES);
    return error;
}

/* The magic goes on last, so that no power cut can pair it with records of an earlier life. */
static int format_label(struct device *device, uint8_t *label) {
    int error = 0;
    if (!bytes_are_zero(label + BLOCK_BYTES, LABEL_BYTES - BLOCK_BYTES)) {
        memset(label, 0, LABEL_BYTES);
        error = device_write(device, label + BLOCK_BYTES, LABEL_BYTES - BLOCK_BYTES, BLOCK_BYTES);
        error = error ? error : device_sync(device);
    }
    memset(label, 0, BLOCK_BYTES);
    memcpy(label, LABEL_MAGIC, sizeof LABEL_MAGIC);
    return error ? error : device_write(device, label, BLOCK_BYTES, 0);
}

/* The block for a share's record: one that it outdates, else an empty one, else a spent one. */
static size_t choose_block(const uint8_t *label, const struct share *share) {
    size_t empty = 0, spent = 0;
    for (size_t number = 1; number < BLOCK_COUNT; number++) {
        struct label_record found;
        decode_record(label + number * BLOCK_BYTES, &found);
        if (found.state == RECORD_ABSENT || found.state == RECORD_DAMAGED)
            empty = empty ? empty : number;
        else if (shares_conflict(&found.share, share))
            return number;
        else if (found.state == RECORD_DISCARDED)
            spent = number;
    }
    return empty ? empty : spent;
}

/* A damaged record is wiped too: it might read back whole another day. */
static int discard_records(struct device *device, uint8_t *label, const struct share *share,
                           size_t spared_number) {
    int error = 0;
    for (size_t number = 1; number < BLOCK_COUNT && !error; number++) {
        struct label_record found;
        decode_record(label + number * BLOCK_BYTES, &found);
        bool is_live = found.state == RECORD_RUNNING || found.state == RECORD_SAVED;
        bool is_outdated =
            is_live ? shares_conflict(&found.share, share) : found.state == RECORD_DAMAGED;
        if (is_outdated && number != spared_number) {
            found.state = is_live ? RECORD_DISCARDED : RECORD_ABSENT;
            error = write_record(device, label, number, &found);
        }
    }
    return error;
}

static int rewrite(struct device *device, uint8_t *label, const struct share *share,
                   const struct label_record *record) {
    if (label_owner_of(label) != LABEL_OURS) {
        if (!record && share->offset > 0)
            return 0;
        int error = format_label(device, label);
        if (error)
            return error;
    }
    size_t number = record ? choose_block(label, share) : 0;
    if (record && !number)
        return EUSERS;
    int error = discard_records(device, label, share, number);
    if (!error && record)
        error = write_record(device, label, number, record);
    return error ? error : device_sync(device);
}

static int update(struct device *device, const struct share *share,
                  const struct label_record *record) {
    uint8_t *label;
    int error = read_label(device, &label);
    if (!error)
        error = rewrite(device, label, share, record);
    memory_unmap(label, LABEL_BYTES);
    return error;
}

int label_discard(struct device *device, const struct share *share) {
    return update(device, share, NULL);
}

int label_put(struct device *device, const struct label_record *record) {
    struct share share = record->share;
    return update(device, &share, record);
}
