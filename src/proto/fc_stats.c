#include "proto/fc_stats.h"

#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

#include "proto/fc_commands.h"
#include "util/fc_text.h"
#include "util/fc_version.h"

enum {
    GENERAL_BYTES = 30000,
    BYTES_PER_CLASS = 1600,
    VALUE_BYTES = 4096,
};

static void put_line(struct reply *reply, const char *prefix, const char *name, const char *value) {
    if (strlen(prefix) + strlen(name) + strlen(value) + sizeof "STAT  \r\nEND\r\n" >
        reply_room(reply))
        return;
    reply_text(reply, "STAT ");
    reply_text(reply, prefix);
    reply_text(reply, name);
    reply_text(reply, " ");
    reply_line(reply, value);
}

static void put_number(struct reply *reply, const char *prefix, const char *name, uint64_t value) {
    char digits[NUMBER_MAX_DIGITS + 1];
    digits[number_format(digits, value)] = '\0';
    put_line(reply, prefix, name, digits);
}

void stats_number(struct reply *reply, const char *name, uint64_t value) {
    put_number(reply, "", name, value);
}

void stats_text(struct reply *reply, const char *name, const char *value) {
    char escaped[VALUE_BYTES];
    text_escape(escaped, sizeof escaped, value && *value ? value : "NULL", TEXT_ESCAPE_SPACES);
    put_line(reply, "", name, escaped);
}

static void put_seconds(struct reply *reply, const char *name, struct timeval time) {
    char text[48];
    snprintf(text, sizeof text, "%ld.%06ld", (long)time.tv_sec, (long)time.tv_usec);
    stats_text(reply, name, text);
}

/* Each of these expects its struct under the name that it uses. */
#define PUT_SERVICE(name, kind, meaning) stats_number(reply, #name, metrics->name);
#define PUT_HITS(name, kind, meaning) put_number(reply, prefix, #name, hits->name);
#define PUT_STORE(name, kind, meaning) stats_number(reply, #name, store.name);
#define PUT_DEVICE(name, kind, meaning) stats_number(reply, #name, device->name);
#define PUT_DERIVED(name, value, meaning) stats_number(reply, #name, (uint64_t)(value));
#define ADD_HITS(name, kind, meaning) sum.name += service->class_hits[class_id].name;

static void write_store(const struct service *service, struct reply *reply) {
    const struct device_metrics *device = store_device_metrics(service->store);
    struct store_metrics store;
    store_read_metrics(service->store, &store);
    STORE_METRICS(PUT_STORE)
    DEVICE_METRICS(PUT_DEVICE)

    char ratio[32];
    snprintf(ratio, sizeof ratio, "%.3f",
             store.stored_bytes ? (double)device->device_write_bytes / (double)store.stored_bytes
                                : 0);
    stats_text(reply, "write_amplification", ratio);
}

static void write_general(const struct service *service, struct reply *reply) {
    const struct clock *clock = service->clock;
    const struct service_metrics *metrics = &service->metrics;
    const char *prefix = "";
    struct class_hits sum = {0}, *hits = &sum;
    for (unsigned class_id = 0; class_id < CLASS_MAX_COUNT; class_id++) {
        CLASS_HITS(ADD_HITS)
    }
    struct rusage usage = {0};
    getrusage(RUSAGE_SELF, &usage);

    DERIVED_METRICS(PUT_DERIVED)
    stats_text(reply, "version", PROTOCOL_VERSION);
    stats_text(reply, "fatcache_version", FATCACHE_VERSION);
    put_seconds(reply, "rusage_user", usage.ru_utime);
    put_seconds(reply, "rusage_system", usage.ru_stime);
    SERVICE_METRICS(PUT_SERVICE)
    CLASS_HITS(PUT_HITS)
    write_store(service, reply);
}

static void write_class_slabs(const struct service *service, unsigned class_id,
                              const struct store_class_metrics *class, struct reply *reply) {
    const struct classes *classes = store_classes(service->store);
    const struct class_hits *hits = &service->class_hits[class_id];
    uint64_t slabs = class->memory_slabs + class->device_slabs;
    uint64_t chunks = slabs * classes->chunks_per_slab[class_id];
    const struct {
        const char *name;
        uint64_t value;
    } rows[] = {
        {"chunk_size", classes->chunk_bytes[class_id]},
        {"chunks_per_page", classes->chunks_per_slab[class_id]},
        {"total_pages", slabs},
        {"total_chunks", chunks},
        {"used_chunks", class->items},
        {"free_chunks", chunks - class->items},
        {"cmd_set", hits->cmd_set},
        /* The original's names: */
        {"chunks_per_slab", classes->chunks_per_slab[class_id]},
        {"slack", class->slack_bytes},
        {"total_mem_slab", class->memory_slabs},
        {"total_disk_slab", class->device_slabs},
        {"total_evict_time", class->evicted_slabs},
        {"cmd_get", hits->get_hits},
        {"cmd_del", hits->delete_hits},
        {"cmd_incr", hits->incr_hits},
        {"cmd_decr", hits->decr_hits},
        {"cmd_cas", hits->cas_hits + hits->cas_badval},
    };
    char prefix[16];
    snprintf(prefix, sizeof prefix, "%u:", class_id + 1);
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        put_number(reply, prefix, rows[i].name, rows[i].value);
    CLASS_HITS(PUT_HITS)
}

static void write_slabs(const struct service *service, struct reply *reply) {
    const struct classes *classes = store_classes(service->store);
    uint64_t active_count = 0, total_bytes = 0;
    for (unsigned class_id = 0; class_id < classes->count; class_id++) {
        struct store_class_metrics class;
        store_read_class_metrics(service->store, class_id, &class);
        uint64_t slabs = class.memory_slabs + class.device_slabs;
        if (slabs || service->class_hits[class_id].cmd_set)
            write_class_slabs(service, class_id, &class, reply);
        uint64_t used =
            (uint64_t)classes->chunk_bytes[class_id] * classes->chunks_per_slab[class_id];
        active_count += slabs > 0;
        total_bytes += slabs * (SLAB_HEADER_BYTES + used + class.slack_bytes);
    }
    stats_number(reply, "active_slabs", active_count);
    stats_number(reply, "total_malloced", total_bytes);
}

static void write_items(const struct service *service, struct reply *reply) {
    for (unsigned class_id = 0; class_id < store_classes(service->store)->count; class_id++) {
        struct store_class_metrics class;
        store_read_class_metrics(service->store, class_id, &class);
        if (!class.items && !class.evicted_items)
            continue;
        char prefix[24];
        snprintf(prefix, sizeof prefix, "items:%u:", class_id + 1);
        put_number(reply, prefix, "number", class.items);
        put_number(reply, prefix, "age", class.age);
        put_number(reply, prefix, "evicted", class.evicted_items);
        put_number(reply, prefix, "evicted_time", class.evicted_age);
        put_number(reply, prefix, "reclaimed", class.reclaimed);
        /* A writer waits for a chunk; it is never refused one. */
        put_number(reply, prefix, "outofmemory", 0);
    }
}

static void reset(struct service *service) {
    struct service_metrics *metrics = &service->metrics;
    SERVICE_METRICS(METRIC_RESET)
    memset(service->class_hits, 0, sizeof service->class_hits);
    store_reset_metrics(service->store);
}

enum run_result run_stats(struct service *service, struct msg *msg, struct reply *reply) {
    struct span group = msg->args.value;
    bool is_by_class = text_is(group, "slabs") || text_is(group, "items");
    size_t class_count = store_classes(service->store)->count;
    if (!reply_reserve(reply, is_by_class ? (class_count + 1) * BYTES_PER_CLASS : GENERAL_BYTES))
        return RUN_NO_ROOM;

    const char *last_line = "END";
    if (group.length == 0) {
        write_general(service, reply);
    } else if (text_is(group, "settings")) {
        service->write_settings(service, reply);
    } else if (text_is(group, "slabs")) {
        write_slabs(service, reply);
    } else if (text_is(group, "items")) {
        write_items(service, reply);
    } else if (text_is(group, "sizes")) {
        stats_text(reply, "sizes_status", "disabled");
    } else if (text_is(group, "reset")) {
        reset(service);
        last_line = "RESET";
    } else {
        last_line = ERROR_UNKNOWN;
    }
    reply_line(reply, last_line);
    return RUN_DONE;
}
