#include "proto/http/fc_status_page.h"

#include <inttypes.h>

#include "proto/stats/fc_metrics.h"
#include "proto/stats/fc_stats.h"
#include "util/fc_text.h"
#include "util/fc_version.h"

enum {
    SHOWN_KEYS = 8,
    RECENT_SECONDS = 60,
};

/* The Makefile rebuilds this module when a file of the page changes. */
#define INCLUDE(file) ".incbin \"src/proto/http/page/" file "\"\n"
#define EMBED(symbol, includes)                                                                    \
    __asm__(".pushsection .rodata\n.global " #symbol "\n.hidden " #symbol "\n" #symbol             \
            ":\n" includes ".byte 0\n.popsection");                                                \
    extern const char symbol[]

EMBED(status_page_html, INCLUDE("index.html"));
EMBED(status_page_style, INCLUDE("status.css"));
EMBED(status_page_script, INCLUDE("format.js") INCLUDE("charts.js") INCLUDE("verdict.js")
                              INCLUDE("prefixes.js") INCLUDE("status.js"));

void status_page_write_html(const struct server_state *server, struct body *body) {
    (void)server;
    body_put(body, text_span(status_page_html));
}

void status_page_write_style(const struct server_state *server, struct body *body) {
    (void)server;
    body_put(body, text_span(status_page_style));
}

void status_page_write_script(const struct server_state *server, struct body *body) {
    (void)server;
    body_put(body, text_span(status_page_script));
}

static void put(struct body *body, const char *text) {
    body_put(body, text_span(text));
}

static void put_number(struct body *body, const char *prefix, uint64_t number) {
    char digits[NUMBER_MAX_DIGITS];
    put(body, prefix);
    body_put(body, (struct span){digits, number_format(digits, number)});
}

/* A key is written as `stats hotkeys` writes it, so JSON has only two characters left to escape. */
static void put_key(struct body *body, struct span key) {
    char text[TEXT_ESCAPED_BYTES(ITEM_MAX_KEY_BYTES)];
    text_escape_span(text, sizeof text, key, TEXT_ESCAPE_SPACES);
    put(body, "\"");
    for (const char *at = text; *at; at++) {
        put(body, *at == '"' || *at == '\\' ? "\\" : "");
        body_put(body, (struct span){at, 1});
    }
    put(body, "\"");
}

static void write_hot_keys(const struct server_state *server, struct body *body) {
    for (unsigned ranking = 0; ranking < INSIGHT_RANKINGS; ranking++) {
        struct hot_key keys[HOT_KEYS_LISTED];
        size_t count = hot_keys_list(&server->insight->hot_keys[ranking], keys);
        body_print(body, "%s\"%s\":[", ranking ? "," : ",\"hot_keys\":{",
                   insight_ranking_name(ranking));
        for (size_t i = 0; i < min_u64(count, SHOWN_KEYS); i++) {
            put(body, i ? ",[" : "[");
            put_key(body, keys[i].key);
            put_number(body, ",", keys[i].per_second);
            put(body, "]");
        }
        put(body, "]");
    }
    put(body, "}");
}

static void put_points(struct body *body, const char *name, const struct curve_point *points,
                       size_t count) {
    body_print(body, ",\"%s\":[", name);
    for (size_t i = 0; i < count; i++)
        body_print(body, "%s[%" PRIu64 ",%.4f]", i ? "," : "", points[i].device_bytes,
                   points[i].miss_ratio);
    put(body, "]");
}

static void write_curve(const struct server_state *server, struct body *body) {
    struct server_curve curve;
    size_t count = server_read_curve(server, &curve) ? CURVE_POINTS : 0;
    put_number(body, ",\"device_bytes\":", server->insight->curve.device_bytes);
    put_points(body, "curve", curve.points, count);
    put_points(body, "curve_with_index_room", curve.with_index_room,
               curve.is_limited_by_index ? count : 0);
}

/* The rows of `stats settings` that the verdict depends on. Each is a number or a word of ours. */
static void write_settings(const struct server_state *server, struct body *body) {
    static const char *const wanted[] = {"command_line",   "eviction",        "item_size_max",
                                         "max_write_rate", "request_timeout", "total_memory"};
    char bytes[STATS_PAGE_BYTES];
    struct reply page = {.at = bytes, .end = bytes + sizeof bytes};
    server->write_settings(server, &page);
    put(body, ",\"settings\":{");
    const char *comma = "";
    struct span rest = {bytes, (size_t)(page.at - bytes)}, line, name, value;
    while (text_split(rest, '\n', &line, &rest) && text_split(line, ' ', &name, &value)) {
        for (size_t i = 0; i < COUNT_OF(wanted); i++) {
            if (!text_is(name, wanted[i]))
                continue;
            const char *quote = isdigit((unsigned char)value.bytes[0]) ? "" : "\"";
            body_print(body, "%s\"%s\":%s%.*s%s", comma, wanted[i], quote, (int)value.length,
                       value.bytes, quote);
            comma = ",";
        }
    }
    put(body, "}");
}

/* Each step is a list of its age in milliseconds and `row`. showHistory() in status.js reads it. */
static void write_history(const struct server_state *server, struct body *body) {
    put(body, ",\"history\":[");
    const struct history_step *step;
    for (size_t age = 0; (step = history_step(&server->insight->history, age)); age++) {
        const struct history_counts *counts = &step->counts;
        const uint64_t row[] = {
            counts->elapsed_ns / NS_PER_MS,
            counts->keys,
            counts->hits_memory + counts->hits_hot + counts->hits_device,
            counts->misses,
            counts->sets,
            step->p99_us[HISTORY_REQUESTS],
            step->p50_us[HISTORY_DEVICE_READS],
            step->p99_us[HISTORY_DEVICE_READS],
        };
        put_number(body, age ? ",[" : "[", (server->clock->now_ns - step->ended_ns) / NS_PER_MS);
        for (size_t i = 0; i < COUNT_OF(row); i++)
            put_number(body, ",", row[i]);
        put(body, "]");
    }
    put(body, "]");
}

#define PUT_RECENT(name) put_number(body, ",\"" #name "\":", recent.name);

static void write_figures(const struct server_state *server, struct body *body) {
    struct metric metrics[METRICS_COUNT];
    metrics_read(server, metrics);
    put(body, "{\"version\":\"" FATCACHE_VERSION "\",\"stats\":{");
    for (size_t i = 0; i < METRICS_COUNT; i++)
        body_print(body, "%s\"%s\":%" PRIu64, i ? "," : "", metrics[i].name, metrics[i].value);
    struct history_counts recent = server_recent(server, RECENT_SECONDS);
    put_number(body, "},\"recent\":{\"most_seconds\":", RECENT_SECONDS);
    HISTORY_COUNTS(PUT_RECENT)
    put_number(body, "},\"transfer_bytes\":", server->transfer_bytes);
    write_settings(server, body);
    write_curve(server, body);
    write_history(server, body);
}

static void put_amount(struct body *body, const char *opening, struct store_amount amount) {
    put_number(body, opening, amount.bytes);
    put_number(body, ",\"items\":", amount.items);
    put(body, "}");
}

void status_page_write_usage(const struct store_usage *usage, struct body *body) {
    put(body, "{\"prefixes\":[");
    for (size_t i = 0; i < usage->row_count; i++) {
        put(body, i ? ",{\"prefix\":" : "{\"prefix\":");
        put_key(body, usage->rows[i].prefix);
        put_amount(body, ",\"bytes\":", usage->rows[i].amount);
    }
    put_amount(body, "],\"other\":{\"bytes\":", usage->other);
    put_amount(body, ",\"total\":{\"bytes\":", usage->total);
    put_number(body, ",\"sampled_items\":", usage->sampled_items);
    put(body, "}\n");
}

void status_page_write_figures(const struct server_state *server, struct body *body) {
    write_figures(server, body);
    write_hot_keys(server, body);
    put(body, "}\n");
}

void status_page_write_figures_without_keys(const struct server_state *server, struct body *body) {
    write_figures(server, body);
    body_print(body, ",\"keys_hidden_by\":\"%s\"}\n", server->refuses_dumps ? "flag" : "host");
}
