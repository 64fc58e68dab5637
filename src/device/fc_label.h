/* The label: the first MB of the device, which holds no slabs. It marks the device as ours, and
 * has one record for each share that runs with --warm-restart.
 *
 * The records stand together, rather than each in its share, because shares move when -s or the
 * device's size changes. An instance must find every saved cache that it is about to outdate.
 * docs/format.md gives the layout. The caller holds the disk's label lock around every call. */
#ifndef FC_LABEL_H
#define FC_LABEL_H

#include "device/fc_device.h"

#define LABEL_BYTES MB

enum {
    LABEL_FORMAT_VERSION = 4,
    LABEL_PAYLOAD_BYTES = 4032,
};

/* The part of the device that one instance uses: the `id`-th of `count` equal ones. */
struct share {
    uint64_t device_bytes;
    uint32_t id, count;
    uint64_t offset, bytes;
};

enum label_owner {
    LABEL_BLANK,
    LABEL_OURS,
    LABEL_ORIGINAL, /* Twitter's fatcache */
    LABEL_FOREIGN,
};

/* The states that have a number are stored on the device. */
enum record_state {
    RECORD_RUNNING = 1,   /* in use, or its instance died; the payload describes the run */
    RECORD_SAVED = 2,     /* the share holds a whole cache, which the payload describes */
    RECORD_DISCARDED = 3, /* a run without --warm-restart, or on another share, outdated it */
    RECORD_ABSENT,
    RECORD_DAMAGED,
};

struct label_record {
    enum record_state state;
    uint32_t version;
    struct share share;
    uint8_t payload[LABEL_PAYLOAD_BYTES];
    uint64_t memory_file_fingerprint; /* of memcached's -e file at the run's start; or zero */
};

struct share share_of(uint64_t device_bytes, uint32_t id, uint32_t count);

/* Whether two shares overlap, or have the same -s. The same -s on a device of another size is the
 * same instance, wherever its share has moved. */
bool shares_conflict(const struct share *a, const struct share *b);

/* Where the share's slabs begin: past the label, for the share that contains it. */
uint64_t share_data_offset(const struct share *share);
uint64_t share_data_bytes(const struct share *share);

/* Who wrote `label`, which is the device's first LABEL_BYTES. */
enum label_owner label_owner_of(const uint8_t *label);

/* Whether `label` has the signature of a filesystem, a partition table or the like. */
bool label_has_signature(const uint8_t *label);

/* The functions below return zero or an errno value. A record with the same -s counts as
 * overlapping. */

/* Says whose the device is, and finds the record that overlaps `share`, preferring a saved one. */
int label_inspect(struct device *device, const struct share *share, enum label_owner *owner,
                  struct label_record *record);

/* Durably discards every record that overlaps `share`. Labels the device if it is not ours yet
 * and the label lies in that share. */
int label_discard(struct device *device, const struct share *share);

/* Durably makes `record` the only live one that overlaps its share. EUSERS if the label is full. */
int label_put(struct device *device, const struct label_record *record);

#endif
