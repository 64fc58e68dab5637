#include "proto/stats/fc_stats.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>

#include "proto/fc_conn_info.h"
#include "proto/fc_operations.h"
#include "proto/fc_usage_query.h"
#include "proto/fc_value.h"
#include "proto/stats/fc_metrics.h"
#include "proto/stats/fc_stats_detail.h"
#include "util/fc_bytes.h"
#include "util/fc_text.h"
#include "util/fc_version.h"

enum {
    VALUE_BYTES = 4096,
    PAGES_PER_TURN = 32,
};

/* A reply that is under way. */
struct listing {
    struct long_reply long_reply;
    uint32_t page_number;      /* or for `stats detail dump`, the next row */
    struct conn_info bookmark; /* for `stats conns`: lies before the next socket to be listed */
};

static struct span written_in(const char *bytes, const struct reply *page) {
    return (struct span){bytes, (size_t)(page->at - bytes)};
}

static void put_line(struct reply *page, const char *prefix, const char *name, const char *value) {
    if (strlen(prefix) + strlen(name) + strlen(value) + 2 > reply_room(page))
        return;
    reply_text(page, prefix);
    reply_text(page, name);
    reply_text(page, " ");
    reply_text(page, value);
    reply_text(page, "\n");
}

static void put_number(struct reply *page, const char *prefix, const char *name, uint64_t value) {
    char digits[NUMBER_MAX_DIGITS + 1];
    digits[number_format(digits, value)] = '\0';
    put_line(page, prefix, name, digits);
}

void stats_number(struct reply *page, const char *name, uint64_t value) {
    put_number(page, "", name, value);
}

static void put_text(struct reply *page, const char *prefix, const char *name, const char *value) {
    char escaped[VALUE_BYTES];
    text_escape(escaped, sizeof escaped, value && *value ? value : "NULL", TEXT_ESCAPE_SPACES);
    put_line(page, prefix, name, escaped);
}

void stats_text(struct reply *page, const char *name, const char *value) {
    put_text(page, "", name, value);
}

static void put_key(struct reply *page, const char *prefix, const char *name, struct span key) {
    char escaped[TEXT_ESCAPED_BYTES(ITEM_MAX_KEY_BYTES)];
    text_escape_span(escaped, sizeof escaped, key, TEXT_ESCAPE_SPACES);
    put_line(page, prefix, name, escaped);
}

static void put_seconds(struct reply *page, const char *name, struct timeval time) {
    char text[48];
    snprintf(text, sizeof text, "%ld.%06ld", (long)time.tv_sec, (long)time.tv_usec);
    stats_text(page, name, text);
}

static void write_general(const struct server_state *server, struct reply *page) {
    struct metric rows[METRICS_COUNT];
    metrics_read(server, rows);
    for (size_t i = 0; i < METRICS_COUNT; i++)
        stats_number(page, rows[i].name, rows[i].value);

    struct rusage usage = {0};
    getrusage(RUSAGE_SELF, &usage);
    stats_text(page, "version", PROTOCOL_VERSION);
    stats_text(page, "fatcache_version", FATCACHE_VERSION);
    put_seconds(page, "rusage_user", usage.ru_utime);
    put_seconds(page, "rusage_system", usage.ru_stime);

    double stored_bytes = (double)rows[METRIC_PLACE_OF_stored_bytes].value;
    double written_bytes = (double)rows[METRIC_PLACE_OF_device_write_bytes].value;
    char ratio[32];
    snprintf(ratio, sizeof ratio, "%.3f", stored_bytes > 0 ? written_bytes / stored_bytes : 0);
    stats_text(page, "write_amplification", ratio);
}

#define PUT_HITS(name, kind, meaning) put_number(page, prefix, #name, hits->name);

static void write_class_slabs(const struct server_state *server, unsigned class_id,
                              const struct store_class_metrics *class, struct reply *page) {
    const struct classes *classes = store_classes(server->store);
    const struct class_hits *hits = &server->class_hits[class_id];
    uint64_t slabs = class->memory_slabs + class->device_slabs;
    uint64_t chunks = max_u64(slabs * classes->chunks_per_slab[class_id], class->items);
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
        put_number(page, prefix, rows[i].name, rows[i].value);
    CLASS_HITS(PUT_HITS)
}

static void write_slab_totals(const struct server_state *server, struct reply *page) {
    const struct classes *classes = store_classes(server->store);
    uint64_t active_count = 0, total_bytes = 0;
    for (unsigned class_id = 0; class_id < classes->count; class_id++) {
        struct store_class_metrics class;
        store_read_class_metrics(server->store, class_id, &class);
        uint64_t slabs = class.memory_slabs + class.device_slabs;
        active_count += slabs > 0;
        total_bytes += slabs * classes->slab_bytes;
    }
    stats_number(page, "active_slabs", active_count);
    stats_number(page, "total_malloced", total_bytes);
}

/* Writes the listing's next page, and returns whether another page follows. */
typedef bool page_fn(const struct server_state *server, const struct listing *listing,
                     struct reply *page);

static bool page_of_general(const struct server_state *server, const struct listing *listing,
                            struct reply *page) {
    (void)listing;
    write_general(server, page);
    return false;
}

static bool page_of_settings(const struct server_state *server, const struct listing *listing,
                             struct reply *page) {
    (void)listing;
    server->write_settings(server, page);
    return false;
}

static bool page_of_nothing(const struct server_state *server, const struct listing *listing,
                            struct reply *page) {
    (void)server, (void)listing, (void)page;
    return false;
}

static bool page_of_sizes(const struct server_state *server, const struct listing *listing,
                          struct reply *page) {
    (void)server, (void)listing;
    stats_text(page, "sizes_status", "disabled");
    return false;
}

static bool page_of_slabs(const struct server_state *server, const struct listing *listing,
                          struct reply *page) {
    unsigned class_id = listing->page_number;
    if (class_id == store_classes(server->store)->count) {
        write_slab_totals(server, page);
        return false;
    }
    struct store_class_metrics class;
    store_read_class_metrics(server->store, class_id, &class);
    /* A counter that left the list would seem to have fallen to zero. */
    bool has_counts =
        class.evicted_slabs ||
        !bytes_are_zero((const uint8_t *)&server->class_hits[class_id], sizeof(struct class_hits));
    if (class.memory_slabs || class.device_slabs || has_counts)
        write_class_slabs(server, class_id, &class, page);
    return true;
}

static bool page_of_items(const struct server_state *server, const struct listing *listing,
                          struct reply *page) {
    unsigned class_id = listing->page_number;
    struct store_class_metrics class;
    store_read_class_metrics(server->store, class_id, &class);
    if (class.items || class.evicted_items || class.reclaimed) {
        char prefix[24];
        snprintf(prefix, sizeof prefix, "items:%u:", class_id + 1);
        put_number(page, prefix, "number", class.items);
        put_number(page, prefix, "age", class.age);
        put_number(page, prefix, "evicted", class.evicted_items);
        put_number(page, prefix, "evicted_time", class.evicted_age);
        put_number(page, prefix, "reclaimed", class.reclaimed);
        /* A writer waits for a chunk; it is never refused one. */
        put_number(page, prefix, "outofmemory", 0);
    }
    return class_id + 1 < store_classes(server->store)->count;
}

static void write_conn_info(const struct server_state *server, const struct conn_info *info,
                            struct reply *page) {
    static const char *const states[] = {
        [CONN_LISTENING] = "conn_listening",     [CONN_IDLE] = "conn_new_cmd",
        [CONN_READING_COMMAND] = "conn_waiting", [CONN_READING_VALUE] = "conn_nread",
        [CONN_RUNNING] = "conn_parse_cmd",       [CONN_AWAITING_DEVICE] = "conn_io_queue",
        [CONN_SENDING] = "conn_mwrite",          [CONN_CLOSING] = "conn_closing",
        [CONN_WATCHING] = "conn_watch",
    };
    struct conn_facts facts = {0};
    info->describe(info, &facts);
    char prefix[16];
    snprintf(prefix, sizeof prefix, "%d:", facts.fd);
    put_text(page, prefix, "addr", facts.address);
    if (facts.listen_address[0])
        put_text(page, prefix, "listen_addr", facts.listen_address);
    put_line(page, prefix, "state", states[facts.state]);
    put_number(page, prefix, "secs_since_last_cmd", server->clock->now - facts.last_command_at);
}

static bool page_of_conns(const struct server_state *server, const struct listing *listing,
                          struct reply *page) {
    const struct list *next = listing->bookmark.link.next;
    if (!server->conn_infos || next == server->conn_infos)
        return false;
    const struct conn_info *info = CONTAINER_OF(next, struct conn_info, link);
    if (info->describe)
        write_conn_info(server, info, page);
    return true;
}

static bool page_of_curve(const struct server_state *server, const struct listing *listing,
                          struct reply *page) {
    (void)listing;
    struct server_curve curve;
    if (!server_read_curve(server, &curve)) {
        stats_text(page, "curve_status", "too_few_samples");
        return false;
    }
    for (const struct curve_point *point = curve.points; point < curve.points + CURVE_POINTS;
         point++) {
        char size[NUMBER_MAX_DIGITS + 1], ratio[16];
        size[number_format(size, point->device_bytes)] = '\0';
        snprintf(ratio, sizeof ratio, "%.4f", point->miss_ratio);
        stats_text(page, size, ratio);
    }
    return false;
}

static bool page_of_hot_keys(const struct server_state *server, const struct listing *listing,
                             struct reply *page) {
    unsigned ranking = listing->page_number;
    struct hot_key keys[HOT_KEYS_LISTED];
    size_t count = hot_keys_list(&server->insight->hot_keys[ranking], keys);
    for (size_t i = 0; i < count; i++) {
        char prefix[32];
        snprintf(prefix, sizeof prefix, "%s:%zu:", insight_ranking_name(ranking), i + 1);
        put_key(page, prefix, "key", keys[i].key);
        put_number(page, prefix, "per_second", keys[i].per_second);
    }
    return ranking + 1 < INSIGHT_RANKINGS;
}

static void put_amount(struct reply *page, const char *prefix, struct store_amount amount) {
    put_number(page, prefix, "bytes", amount.bytes);
    put_number(page, prefix, "items", amount.items);
}

static void write_usage(const struct store_usage *usage, struct reply *page) {
    for (size_t i = 0; i < usage->row_count; i++) {
        char rank[24];
        snprintf(rank, sizeof rank, "%zu:", i + 1);
        put_key(page, rank, "prefix", usage->rows[i].prefix);
        put_amount(page, rank, usage->rows[i].amount);
    }
    put_amount(page, "other_", usage->other);
    put_amount(page, "total_", usage->total);
    stats_number(page, "sampled_items", usage->sampled_items);
}

static page_fn *find_group(struct span name) {
    static const struct {
        const char *name;
        page_fn *write_page;
    } groups[] = {
        {"", page_of_general},
        {"settings", page_of_settings},
        {"slabs", page_of_slabs},
        {"items", page_of_items},
        {"sizes", page_of_sizes},
        {"conns", page_of_conns},
        {"curve", page_of_curve},
        {"hotkeys", page_of_hot_keys},
        /* Tools ask for these, and read until the list ends. */
        {"sizes_enable", page_of_sizes},
        {"sizes_disable", page_of_sizes},
        {"extstore", page_of_nothing},
    };
    for (size_t i = 0; i < COUNT_OF(groups); i++)
        if (text_is(name, groups[i].name))
            return groups[i].write_page;
    return NULL;
}

static void close_listing(struct long_reply *long_reply) {
    struct listing *listing = CONTAINER_OF(long_reply, struct listing, long_reply);
    list_remove(&listing->bookmark.link);
    free(listing);
}

static struct long_reply *open_listing(struct list *conn_infos) {
    struct listing *listing = malloc(sizeof *listing);
    if (!listing)
        return NULL;
    *listing = (struct listing){.long_reply.close = close_listing};
    list_init(&listing->bookmark.link);
    if (conn_infos)
        list_prepend(conn_infos, &listing->bookmark.link);
    return &listing->long_reply;
}

static void turn_page(struct listing *listing) {
    listing->page_number++;
    if (list_is_linked(&listing->bookmark.link))
        list_prepend(listing->bookmark.link.next, &listing->bookmark.link);
}

/* Sends all of the text or none, and leaves room for the reply's ending. */
static enum run_result send_text(struct server_state *server, struct msg *msg, struct span text,
                                 struct reply *reply) {
    enum run_result result = value_secure_text(server, msg, text, reply);
    if (result == RUN_DONE)
        value_send_text(msg, text, reply);
    return result;
}

static enum run_result send_page(struct server_state *server, struct msg *msg, struct span page,
                                 const struct stats_format *format, struct reply *reply) {
    size_t most_bytes = page.length + 1;
    struct span line, name, value;
    for (struct span rest = page; text_split(rest, '\n', &line, &rest);)
        most_bytes += format->bytes_per_metric;
    char *bytes = malloc(most_bytes);
    if (!bytes)
        return RUN_CLOSE;
    struct reply framed = {.at = bytes, .end = bytes + most_bytes};
    while (text_split(page, '\n', &line, &page) && text_split(line, ' ', &name, &value))
        format->put(msg, name, value, &framed);
    enum run_result result = send_text(server, msg, written_in(bytes, &framed), reply);
    free(bytes);
    return result;
}

static enum run_result end(const struct msg *msg, const struct stats_format *format,
                           enum stats_ending ending, struct reply *reply) {
    format->end(msg, ending, reply);
    return RUN_DONE;
}

static enum run_result run_prefixes(struct server_state *server, struct msg *msg, struct span under,
                                    const struct stats_format *format, struct reply *reply) {
    static const enum stats_ending endings[] = {
        [USAGE_ESTIMATED] = STATS_LISTED,
        [USAGE_TEXT_TOO_LONG] = STATS_LONG_PREFIX,
        [USAGE_READ_TIMED_OUT] = STATS_TIMED_OUT,
        [USAGE_OUT_OF_MEMORY] = STATS_NO_MEMORY,
    };
    if (server->refuses_dumps)
        return end(msg, format, STATS_PREFIXES_FORBIDDEN, reply);
    struct store_usage usage;
    enum usage_outcome outcome;
    enum run_result result = usage_query_run(server, msg, under, "\\x", &usage, &outcome);
    if (result == RUN_DONE && outcome == USAGE_ESTIMATED) {
        char bytes[STATS_PAGE_BYTES];
        struct reply page = {.at = bytes, .end = bytes + sizeof bytes};
        write_usage(&usage, &page);
        result = send_page(server, msg, written_in(bytes, &page), format, reply);
    }
    return result == RUN_DONE ? end(msg, format, endings[outcome], reply) : result;
}

/* Sends one page a turn. */
static enum run_result dump_detail(struct server_state *server, struct msg *msg,
                                   const struct stats_format *format, struct reply *reply) {
    if (!msg->long_reply)
        msg->long_reply = open_listing(NULL);
    if (!msg->long_reply)
        return end(msg, format, STATS_NO_MEMORY, reply);
    struct listing *listing = CONTAINER_OF(msg->long_reply, struct listing, long_reply);
    char lines[STATS_PAGE_BYTES], bytes[STATS_PAGE_BYTES + STATS_DETAIL_FRAME_BYTES];
    struct reply page = {.at = lines, .end = lines + sizeof lines};
    struct reply framed = {.at = bytes, .end = bytes + sizeof bytes};
    uint32_t next_row = listing->page_number;
    bool has_more = stats_detail_write_page(server, &next_row, &page);
    format->put_detail(msg, written_in(lines, &page), &framed);
    enum run_result result = send_text(server, msg, written_in(bytes, &framed), reply);
    if (result != RUN_DONE)
        return result;
    listing->page_number = next_row;
    return has_more ? RUN_UNFINISHED : end(msg, format, STATS_LISTED, reply);
}

/* Under --disable-dumping nothing is ever counted, so the dump is empty. */
static enum run_result run_detail(struct server_state *server, struct msg *msg, struct span word,
                                  const struct stats_format *format, struct reply *reply) {
    if (text_is(word, "dump"))
        return dump_detail(server, msg, format, reply);
    bool is_on = text_is(word, "on");
    if (!is_on && !text_is(word, "off"))
        return end(msg, format, STATS_BAD_SWITCH, reply);
    if (is_on && server->refuses_dumps)
        return end(msg, format, STATS_PREFIXES_FORBIDDEN, reply);
    server->counts_prefixes = is_on;
    return end(msg, format, STATS_WERE_SWITCHED, reply);
}

enum run_result stats_run(struct server_state *server, struct msg *msg, struct span words,
                          const struct stats_format *format, struct reply *reply) {
    struct span group_name = text_next_word(&words), argument = text_next_word(&words);
    if (text_is(group_name, "prefixes"))
        return run_prefixes(server, msg, argument, format, reply);
    if (text_is(group_name, "detail"))
        return run_detail(server, msg, argument, format, reply);
    if (text_is(group_name, "reset")) {
        server_reset(server);
        return end(msg, format, STATS_WERE_RESET, reply);
    }
    page_fn *write_page = find_group(group_name);
    if (!write_page)
        return end(msg, format, STATS_UNKNOWN, reply);
    if (write_page == page_of_hot_keys && server->refuses_dumps)
        return end(msg, format, STATS_HOT_KEYS_FORBIDDEN, reply);
    if (!msg->long_reply)
        msg->long_reply = open_listing(write_page == page_of_conns ? server->conn_infos : NULL);
    if (!msg->long_reply)
        return end(msg, format, STATS_NO_MEMORY, reply);

    struct listing *listing = CONTAINER_OF(msg->long_reply, struct listing, long_reply);
    for (int done = 0; done < PAGES_PER_TURN; done++) {
        char bytes[STATS_PAGE_BYTES];
        struct reply page = {.at = bytes, .end = bytes + sizeof bytes};
        bool has_more = write_page(server, listing, &page);
        enum run_result result = send_page(server, msg, written_in(bytes, &page), format, reply);
        if (result != RUN_DONE)
            return result;
        if (!has_more)
            return end(msg, format, STATS_LISTED, reply);
        turn_page(listing);
    }
    return RUN_UNFINISHED;
}
