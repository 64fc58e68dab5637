/* The settings in force, as the operator sees them: in -S, in the log and in `stats settings`. */
#ifndef FC_REPORT_H
#define FC_REPORT_H

#include "config/fc_options.h"
#include "config/fc_total_memory.h"
#include "device/fc_disk_open.h"
#include "net/fc_listener.h"
#include "proto/fc_server_state.h"

struct settings {
    const struct options *options;
    const struct disk *disk;
    const struct device *device;
    const struct listener *listener;
    const struct memory_shares *memory;
};

/* Prints what -S shows. */
void report_sizes(const struct options *options, const struct classes *classes, FILE *out);

/* Logs the start, with warnings about the settings in server->settings. */
void report_start(const struct server_state *server);

/* Writes the reply to `stats settings`, from server->settings. */
void report_settings(const struct server_state *server, struct reply *reply);

#endif
