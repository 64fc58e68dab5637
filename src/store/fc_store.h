/* The store: items by key, in memory and on the device. Code outside src/store includes only this
 * header.
 *
 * Every operation is synchronous and atomic. An operation that cannot be done yet changes nothing,
 * and answers what it waits for: the device, free space or transfer memory. The caller makes the
 * same call again once that wait is over. Times are cache time (util/fc_clock.h), in seconds. The
 * types are in fc_request.h and fc_store_config.h. */
#ifndef FC_STORE_H
#define FC_STORE_H

#include "device/fc_label.h"
#include "store/common/fc_context.h"
#include "store/common/fc_request.h"
#include "store/common/fc_store_config.h"
#include "store/common/fc_usage.h"
#include "store/fc_store_value.h"
#include "util/fc_memory_table.h"

enum {
    STORE_ANY_CLASS = CLASS_MAX_COUNT,
};

/* The least area that a store with slabs of this size needs. */
uint64_t store_least_area_bytes(uint64_t slab_bytes, bool keeps_room_to_save);

/* The least total_memory_bytes with which the rest of the config works. */
uint64_t store_least_memory_bytes(const struct store_config *config);

/* The device, clock and log must outlive the store. */
struct store *store_create(const struct store_config *config, struct device *device,
                           const struct clock *clock, struct log *log, struct error *error);

/* Waits for the transfers in flight. Every request must have been released. Takes NULL. */
void store_destroy(struct store *store);

/* For the start: logs a warning if the index could not fill the device even with items of 4 KB. */
void store_warn_of_small_index(const struct store *store);

/* Does a bounded step of background work and wakes those who can go on. Call it every turn.
 * Returns how many milliseconds it can do without another call, if the device stays quiet. */
int store_maintain(struct store *store);

void store_waiter_cancel(struct store_waiter *waiter);

/* Stops the waiter's timeout from counting, as it now waits for its own client to read. */
void store_waiter_pause(struct store *store, struct store_waiter *waiter);

/* The key has 1 to ITEM_MAX_KEY_BYTES bytes. */
void store_request_init(struct store *store, struct store_request *request, struct span key,
                        struct store_waiter *waiter);
void store_request_release(struct store_request *request);

/* Gives up its read, and the memory for it. The read is made afresh if it is needed. */
void store_request_withdraw(struct store_request *request, bool even_if_begun);

/* Gets ready for a request whose turn is yet to come: pulls its item towards the processor, or, if
 * it `needs_item`, starts reading it. False if the client may look no further ahead for now. */
bool store_prefetch(struct store *store, struct store_request *request, bool needs_item);

/* Whether a get of this key would now have to read the device. */
bool store_needs_read(const struct store *store, struct span key);

/* OK, MISS, TIMED_OUT, or a wait for the device or for memory. Heats nothing; a miss counts as
 * interest in the key. */
enum store_result store_get(struct store *store, struct store_request *request,
                            struct store_view *found);

/* Records that a client was served what store_get() has just found. */
void store_count_hit(struct store *store, const struct store_view *found);

/* A touch and a delete need only the index, so they never wait. Of found->item they set only
 * value.length, which for an item on the device includes its padding. */
enum store_result store_touch(struct store *store, struct store_request *request, uint32_t expiry,
                              struct store_view *found);
enum store_result store_delete(struct store *store, struct store_request *request,
                               struct store_view *found);

/* MISS is for a cas value with no item to compare it to. Of *result, class_id is always set, and
 * item.cas, item.value.length and expiry are on STORE_OK. */
enum store_result store_write(struct store *store, struct store_request *request,
                              const struct store_write *write, struct store_view *result);

/* Adds to, or takes from, a value that is a decimal number. A miss leaves *sum as it was. */
enum store_result store_add_delta(struct store *store, struct store_request *request,
                                  const struct store_delta *delta, struct store_view *result,
                                  struct store_sum *sum);

/* Writes what store_get() has just found back with the marks, cas value and expiry that the caller
 * has put in *view. A cas value of zero asks for a new one. OK, or a wait for space. */
enum store_result store_amend(struct store *store, struct store_request *request,
                              struct store_view *view);

/* Drops, at `when`, every item stored until then. Replaces a flush that is still to come. */
void store_flush(struct store *store, uint32_t when);

/* Drops every item stored so far whose key begins with the prefix, which has 1 to
 * ITEM_MAX_KEY_BYTES bytes. Their room comes back later. False, with nothing dropped, if too many
 * flushes are under way. */
bool store_flush_prefix(struct store *store, struct span prefix);

/* The most that item_size() may come to. */
uint64_t store_max_item_bytes(const struct store *store);

/* Holds the value that store_get() has just found, for sending. OK, a wait for memory, or MISS if
 * the system has none. */
enum store_result store_value_open(struct store *store, struct store_request *request,
                                   const struct store_view *found, struct store_value **value);

/* As store_value_open(), for a copy of any bytes, such as a page of statistics. */
enum store_result store_value_copy(struct store *store, struct store_waiter *waiter,
                                   struct span bytes, struct store_value **value);

/* A copy of any bytes that is let go from the start, and so takes no transfer memory. NULL if the
 * store has no room for it at once. */
struct store_value *store_value_stash(struct store *store, struct store_waiter *waiter,
                                      struct span bytes);

/* Keeps bytes for a client without charge, to be read back once and in order. They must stay in
 * place until the spool is filled. NULL at the limit for copies, or if the system has no memory. It
 * must be closed before its waiter goes, and may be at any point. */
struct store_spool *store_spool_open(struct store *store, struct store_waiter *waiter,
                                     struct span bytes);
void store_spool_close(struct store_spool *spool);

/* OK, or a wait for space. The waiter may have no write under way. */
enum store_result store_spool_fill(struct store_spool *spool);

/* *window is what the caller has not used of the last one, and is shorter than
 * STORE_SPOOL_WINDOW_BYTES. This makes it longer by some of the bytes that are left, of which there
 * must be some. It holds until the next read. The results are those of store_value_restore(), or
 * TIMED_OUT as for a request with that mark. */
enum store_result store_spool_read(struct store_spool *spool, struct span *window,
                                   uint64_t wait_mark_ns);
void store_spool_let_go(struct store_spool *spool);

/* For copies of values that have been let go and have then died in memory, and for the bookkeeping
 * of spools and stashed values. It starts at zero. */
void store_limit_copies(struct store *store, size_t bytes);

/* Pins room to receive a value into. OK, or a wait for memory with nothing pinned. */
enum store_result store_pin_room(struct store *store, struct store_waiter *waiter,
                                 size_t key_length, size_t value_length, struct store_pin *pin);
void store_pin_release(struct store_pin *pin);

/* The most that one read or one pin asks of `reserve`. */
size_t store_largest_reservation(const struct store *store);

/* Lists keys: each that stays live from the opening to the end once, and no key twice. It heats
 * nothing. NULL if STORE_MAX_DUMPS are open, or there is no memory. */
struct store_dump *store_dump_open(struct store *store, struct store_waiter *waiter,
                                   unsigned class_id);

/* OK, UNFINISHED, a wait for the device, TIMED_OUT, or MISS at the end. Of the value, *found has
 * only the length. */
enum store_result store_dump_next(struct store_dump *dump, struct store_view *found);
void store_dump_close(struct store_dump *dump);

/* Asks for an estimate of the space by prefix. Its sample is drawn after the latest flush, and is
 * at most STORE_USAGE_REUSE_SECONDS old. It heats nothing. Close the query before its waiter goes.
 */
void store_usage_open(struct store *store, struct store_usage_query *query,
                      struct store_waiter *waiter);
void store_usage_close(struct store_usage_query *query);

/* Groups the keys that begin with `under` by their text up to the next delimiter. OK, a wait for
 * the device, TIMED_OUT, or MISS if the system has no memory for the sample. */
enum store_result store_usage_read(struct store *store, struct store_usage_query *query,
                                   struct span under, char delimiter, struct store_usage *usage);

/* The memory for each slab of the device. */
size_t store_slab_info_bytes(void);

const struct classes *store_classes(const struct store *store);
void store_read_metrics(const struct store *store, struct store_metrics *metrics);

/* The store's rows of the memory table. The other rows are zero. */
struct memory_table store_memory_table(const struct store *store);

void store_read_class_metrics(struct store *store, unsigned class_id,
                              struct store_class_metrics *metrics);
uint64_t store_stored_bytes(const struct store *store); /* that one metric, cheaply */
const struct device_metrics *store_device_metrics(const struct store *store);
void store_reset_metrics(struct store *store);

/* For tests: counts every usage counter afresh from the index. If one is wrong, returns false and
 * names it in the error. */
bool store_recount(struct store *store, struct error *error);

/* Warm restart. All of these block, and none touches the label: the caller keeps `summary` there.
 */

/* Writes what is in memory, and the index, to the device and syncs it. The store is good only for
 * store_destroy() afterwards. */
bool store_save(struct store *store, uint8_t summary[LABEL_PAYLOAD_BYTES], struct error *error);

/* The oldest format that can hold what store_save() has saved. The label is to name that one, so
 * that an earlier release can open the cache whenever it could do so safely. */
uint32_t store_saved_version(const uint8_t summary[LABEL_PAYLOAD_BYTES]);

/* Sets config->origin, so that a store with this config can load what was saved in an area of that
 * size. */
void store_prepare_load(struct store_config *config, const uint8_t summary[LABEL_PAYLOAD_BYTES],
                        uint64_t saved_area_bytes);

/* Fills a store that is new from a save in any format, and writes nothing. After any other result
 * than STORE_LOADED, the store is good only for store_destroy(). `is_interrupted` is polled between
 * reads. */
enum store_load_result store_load(struct store *store, uint32_t version,
                                  const uint8_t summary[LABEL_PAYLOAD_BYTES],
                                  bool (*is_interrupted)(void), struct error *error);

/* How large config->image must be. Zero, with the reason, if no store can have this config. */
size_t store_image_bytes(const struct store_config *config, struct error *error);

/* Makes a store of the image that a dead process has left, which must be config->image. If the
 * image has another shape than the config asks for, *is_reshaped is set, and the store is good only
 * for store_save(). A death during this leaves the image as good as it was. */
enum store_load_result store_recover(const struct store_config *config, struct device *device,
                                     const struct clock *clock, struct log *log,
                                     struct store **store, bool *is_reshaped, struct error *error);

#endif
