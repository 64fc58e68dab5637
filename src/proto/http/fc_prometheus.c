#include "proto/http/fc_prometheus.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>

#include "proto/stats/fc_metrics.h"
#include "util/fc_version.h"

enum {
    /* The buckets end at powers of two microseconds, as a histogram's bins do, and so are exact. */
    FIRST_BUCKET_LOG2_US = 5,
    LAST_BUCKET_LOG2_US = 24,
};

static void describe(struct body *body, const char *name, const char *type, const char *help) {
    body_print(body, "# HELP fatcache_%s %s\n# TYPE fatcache_%s %s\n", name, help, name, type);
}

/* Prometheus wants seconds, and a counter's name to end in _total. */
static void write_metric(struct body *body, const struct metric *metric) {
    size_t length = strlen(metric->name);
    bool is_us = length > 3 && strcmp(metric->name + length - 3, "_us") == 0;
    bool is_counter = metric->kind == METRIC_COUNTER;
    char name[96], help[192];
    snprintf(name, sizeof name, "%.*s%s%s", (int)(is_us ? length - 3 : length), metric->name,
             is_us ? "_seconds" : "", is_counter ? "_total" : "");
    const char *micro = is_us ? strstr(metric->meaning, "microseconds") : NULL;
    if (micro)
        snprintf(help, sizeof help, "%.*s%s", (int)(micro - metric->meaning), metric->meaning,
                 micro + strlen("micro"));
    describe(body, name, is_counter ? "counter" : "gauge", micro ? help : metric->meaning);
    if (is_us)
        body_print(body, "fatcache_%s %.6f\n", name, (double)metric->value / 1e6);
    else
        body_print(body, "fatcache_%s %" PRIu64 "\n", name, metric->value);
}

static void write_histogram(struct body *body, const char *name, const char *help,
                            const struct histogram *us) {
    describe(body, name, "histogram", help);
    for (unsigned log2 = FIRST_BUCKET_LOG2_US; log2 <= LAST_BUCKET_LOG2_US; log2++) {
        uint64_t bound = (uint64_t)1 << log2;
        body_print(body, "fatcache_%s_bucket{le=\"%.9g\"} %" PRIu64 "\n", name, (double)bound / 1e6,
                   histogram_count_below(us, bound));
    }
    body_print(body, "fatcache_%s_bucket{le=\"+Inf\"} %" PRIu64 "\n", name, us->total);
    body_print(body, "fatcache_%s_sum %.6f\n", name, (double)us->sum / 1e6);
    body_print(body, "fatcache_%s_count %" PRIu64 "\n", name, us->total);
}

static void write_points(struct body *body, const char *name, const char *help,
                         const struct curve_point points[CURVE_POINTS], uint64_t device_bytes) {
    describe(body, name, "gauge", help);
    for (const struct curve_point *point = points; point < points + CURVE_POINTS; point++)
        body_print(body, "fatcache_%s{size=\"%.4g\"} %.4f\n", name,
                   (double)point->device_bytes / (double)device_bytes, point->miss_ratio);
}

static void write_curve(const struct server_state *server, struct body *body) {
    struct server_curve curve;
    if (!server_read_curve(server, &curve))
        return;
    uint64_t device_bytes = server->insight->curve.device_bytes;
    write_points(
        body, "curve_miss_ratio",
        "the miss ratio that the recent load would have on a device of this many times the size",
        curve.points, device_bytes);
    write_points(
        body, "curve_with_index_room_miss_ratio",
        "the miss ratio on a device of this many times the size, if the index held every item",
        curve.with_index_room, device_bytes);
}

void prometheus_write(const struct server_state *server, struct body *body) {
    describe(body, "build_info", "gauge", "always 1, with the release as a label");
    body_print(body, "fatcache_build_info{version=\"" FATCACHE_VERSION "\"} 1\n");
    struct timespec cpu = {0};
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &cpu);
    describe(body, "cpu_seconds_total", "counter", "CPU time, in user and system mode together");
    body_print(body, "fatcache_cpu_seconds_total %ld.%06ld\n", (long)cpu.tv_sec,
               cpu.tv_nsec / 1000);

    struct metric metrics[METRICS_COUNT];
    metrics_read(server, metrics);
    for (size_t i = 0; i < METRICS_COUNT; i++)
        write_metric(body, &metrics[i]);

    write_histogram(body, "request_seconds",
                    "how long commands on keys take, from parsing to reply",
                    &server->insight->request_timer.latency_us);
    const struct device_metrics *device = store_device_metrics(server->store);
    write_histogram(body, "device_read_seconds", "how long device reads take, queueing included",
                    &device->read_latency_us);
    write_histogram(body, "device_write_seconds", "how long device writes take, queueing included",
                    &device->write_latency_us);
    write_histogram(body, "turn_seconds", "how long the turns of the event loop take",
                    &server->turn_us);
    write_curve(server, body);
}
