/* What is written to the device, what is kept there, and what leaves it. A policy is told what has
 * happened and reads the usage counters. It does no I/O, changes nothing but itself, and knows a
 * key only by its tag.
 *
 * fc_price_policy.h is --eviction=clock, and fc_fifo_policy.h is --eviction=fifo. */
#ifndef FC_POLICY_H
#define FC_POLICY_H

#include "store/flash/fc_slab_table.h"

enum {
    /* The sweep ages the heat, and a policy learns, so many times in a lap. */
    POLICY_PERIODS_PER_LAP = 8
};

enum policy_request {
    POLICY_HIT, /* of a get, or of any command that needs the item to be there */
    POLICY_MISS,
    POLICY_WRITE,
    POLICY_DELETE,
};

struct policy_item {
    uint64_t tag;
    uint64_t size;
    struct itemx_entry entry;
    const struct region *region; /* that it lies in; NULL if it is in memory */
    bool has_reader; /* a client is in the middle of its value, so that no price is too high for it
                      */
};

/* What a policy cannot see in the slab table. */
struct policy_facts {
    bool holds_little;          /* live data is under STORE_KEPT_PERCENT of the device */
    uint32_t swept_until;       /* no item that had expired by then is still counted as live */
    uint64_t movable_bytes;     /* the room that there is to move items into */
    uint64_t spare_index_bytes; /* memory that the index is allowed, and does not need */
};

/* What becomes of the live items of a victim's slab. */
enum policy_verdict {
    POLICY_MOVE_ALL,
    POLICY_MOVE_SOME, /* those for which `keeps` is true */
    POLICY_MOVE_NONE, /* so the slab need not be read */
};

struct policy_config {
    const struct slabs *slabs;
    const struct regions *regions;
    struct context *context;
    unsigned stream_count;
    size_t most_spare_index_bytes;
    uint64_t write_rate; /* bytes a second; zero for any */
};

/* The part of its state that every policy has. */
struct policy {
    const struct policy_type *type;
    /* The policy's clock: the bytes that have left memory, written or not, over those of the
     * device. */
    double laps;
    uint64_t grace_bytes; /* how much of the device new items may take whatever they are worth */
};

struct policy_type {
    unsigned most_streams; /* with just one, no item is ever moved */
    size_t memory_bytes;   /* the most that it takes, besides what the index can spare */
    bool ignores_reads;    /* reads must not change what is kept, in any part of the store */

    /* Returns NULL if there is no memory. */
    struct policy *(*create)(const struct policy_config *config);
    void (*destroy)(struct policy *policy);

    /* Does a bounded step of the policy's own work. It is called every turn, first once any saved
     * cache has been loaded, and again before each slab is judged. */
    void (*step)(struct policy *policy, const struct policy_facts *facts);

    /* Starts what the policy knows of a key on its way into the processor's cache. */
    void (*prefetch)(const struct policy *policy, uint64_t tag);

    /* A client has used a key. `entry` is the key's live entry, or NULL. Returns the key's heat. */
    uint8_t (*note_request)(struct policy *policy, enum policy_request request, uint64_t tag,
                            const struct itemx_entry *entry);

    /* Whether an item that leaves memory is written, and if so to which stream. Changes nothing. */
    bool (*admits)(const struct policy *policy, const struct policy_item *item,
                   enum stream_id *stream);

    /* An item has been drained or moved to `to`, or turned away if that is NULL. */
    void (*note_placed)(struct policy *policy, const struct policy_item *item,
                        const struct device_location *to);

    /* The sweep has passed an item on the device that a get has asked for. */
    void (*note_swept)(struct policy *policy, const struct policy_item *item);

    /* The queued region to reclaim next. NULL if none can be reclaimed yet. */
    struct region *(*choose_victim)(struct policy *policy);

    /* Call this before each slab of the victim. `keeps` then holds to it for that slab's items. */
    enum policy_verdict (*judge_slab)(struct policy *policy, uint32_t slab_id);
    bool (*keeps)(const struct policy *policy, const struct policy_item *item);
};

#endif
